"""The answers to a batch of power flows."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from matbridge.arrays import Bools, Complexes, Floats, Ints, column_sums
from matbridge.grid.case import Case


class Layout:
    """Which rows of the table hold what. The quantities that have limits come first."""

    def __init__(self, case: Case, monitored_only: bool = False) -> None:
        gens = len(case.gen)
        buses = len(case.bus)
        branches = len(case.branch)
        heights = (gens, gens, buses, branches, buses, buses, *[branches] * 4)
        self.starts = tuple(accumulate(heights, initial=0))
        rows = list(map(slice, self.starts, self.starts[1:]))
        self.pg, self.qg, self.vm, self.mva = rows[:4]
        self.monitored = slice(0, self.mva.stop)
        self.height = self.mva.stop if monitored_only else self.starts[-1]
        if not monitored_only:
            self.v_real, self.v_imag, self.pf, self.qf, self.pt, self.qt = rows[4:]


@dataclass(slots=True)
class PowerFlowResults:
    """A column per candidate, in MW, MVAr and p.u. A diverged column is all NaN."""

    layout: Layout
    table: Floats
    converged: Bools
    iterations: Ints
    islanded: Bools
    """A bus has no path to a reference. Such a candidate does not converge."""

    @classmethod
    def assemble(
        cls,
        layout: Layout,
        generation: Complexes,
        voltage: Complexes,
        magnitude: Floats,
        sent: tuple[Complexes, Complexes],
        converged: Bools,
        iterations: Ints,
        islanded: Bools,
    ) -> "PowerFlowResults":
        """`sent` is the power into each branch at its from end and at its to end."""
        parts = [generation.real, generation.imag, magnitude, np.maximum(*map(np.abs, sent))]
        for quantity in (voltage, *sent):
            parts += [quantity.real, quantity.imag]
        table = np.concatenate(parts)
        converged = converged & ~islanded & np.isfinite(table).all(axis=0)
        table[:, ~converged] = np.nan
        return cls(layout, table, converged, iterations, islanded)

    @classmethod
    def join(cls, parts: list["PowerFlowResults"]) -> "PowerFlowResults":
        return cls(
            parts[0].layout,
            np.concatenate([part.table for part in parts], axis=1),
            np.concatenate([part.converged for part in parts]),
            np.concatenate([part.iterations for part in parts]),
            np.concatenate([part.islanded for part in parts]),
        )

    def __getitem__(self, quantity: str) -> Floats:
        """One of the layout's quantities, or `va` in degrees."""
        if quantity == "va":
            return np.degrees(np.arctan2(self["v_imag"], self["v_real"]))
        return self.table[getattr(self.layout, quantity)]

    def loss(self) -> Floats:
        return column_sums(self["pf"] + self["pt"])

    def replace(self, columns: Ints, others: "PowerFlowResults") -> None:
        self.table[:, columns] = others.table[: self.layout.height]
        self.converged[columns] = others.converged
        self.iterations[columns] = others.iterations
        self.islanded[columns] = others.islanded
