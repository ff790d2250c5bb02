"""The terms that depend on the devices alone: investment and capacity. Each is counted once."""

from typing import Any, ClassVar

import numpy as np

from matbridge.arrays import Floats, column_sums
from matbridge.problem.base.context import Context
from matbridge.problem.base.keys import SpecError
from matbridge.problem.base.kinds import PiecewiseSmoothCost, Term
from matbridge.problem.base.operating_points import BatchSolution
from matbridge.problem.base.variables import Price, VariableSet


class _DeviceTerm(Term):
    reads_only_monitored = True
    is_counted_once: ClassVar[bool] = True

    @staticmethod
    def _nan_if_diverged(solution: BatchSolution) -> Floats:
        return 0 * column_sums(solution.by_candidate(solution.flows["vm"][0]))


class Investment(_DeviceTerm):
    """The sum of the devices' prices. A switched device is priced at its largest setting."""

    def __init__(self, context: Context, controls: VariableSet) -> None:
        super().__init__(context, controls)
        self.devices = controls.prices()
        if not self.devices:
            message = (
                "investment adds up the devices' prices, and none has any. Add 'prices' or 'cost'."
            )
            raise SpecError(("controls",), message)
        self.jumps_at_zero = [
            int(columns[0])
            for columns, price in self.devices
            if price.fixed and len(columns) == 1 and columns[0] not in controls.choices
        ]

    def cost(self, solution: BatchSolution) -> PiecewiseSmoothCost:
        smooth = self._nan_if_diverged(solution)
        maxima = []
        for columns, price in self.devices:
            settings = solution.points.T[columns]
            if price.sizes:
                smooth += _listed_price(settings, price)
                continue
            smooth += price.fixed * settings.any(axis=0)
            if len(columns) == 1 and self.controls.lower[columns[0]] >= 0:
                smooth += price.per_unit * np.abs(settings[0])
            else:
                maxima.append(price.per_unit * np.vstack([settings, -settings]))
        return PiecewiseSmoothCost(smooth, maxima=maxima)

    def as_matlab(self) -> dict[str, Any]:
        return {
            "devices": [
                {key: np.array(value, dtype=float) for key, value in price._asdict().items()}
                | {"variable": columns + 1}
                for columns, price in self.devices
            ]
        }


def _listed_price(settings: Floats, price: Price) -> Floats:
    """Return the price of the setting of largest magnitude, interpolated between two sizes."""
    largest = np.take_along_axis(settings, np.abs(settings).argmax(axis=0)[None], axis=0)[0]
    return np.interp(largest, price.sizes, price.prices)


class Capacity(_DeviceTerm):
    """The sum of the sizes of the `dg` units. A unit that is dispatched has its largest output."""

    unit: ClassVar[str] = "MW"

    def __init__(self, context: Context, controls: VariableSet) -> None:
        super().__init__(context, controls)
        self.units = [
            np.unique(columns[:, size])
            for control, columns in controls.parts
            for size in control.sized
            if control.variables[size].kind == "dg"
        ]
        """The columns that hold the size of each unit."""
        if not self.units:
            message = (
                "capacity adds up the sizes of the dg units, and there is none. Add {kind: dg}."
            )
            raise SpecError(("controls",), message)

    def cost(self, solution: BatchSolution) -> PiecewiseSmoothCost:
        sizes = [solution.points.T[columns] for columns in self.units]
        smooth = sum((rows[0] for rows in sizes if len(rows) == 1), self._nan_if_diverged(solution))
        return PiecewiseSmoothCost(smooth, maxima=[rows for rows in sizes if len(rows) > 1])

    def as_matlab(self) -> dict[str, Any]:
        return {"units": [columns + 1 for columns in self.units]}
