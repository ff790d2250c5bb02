"""The results of a batch of power flows."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from matbridge.arrays import Bools, Complexes, Floats, Ints, column_sums
from matbridge.grid.case import Case


class ResultLayout:
    """The rows of the table of results, as a slice for each quantity.

        pg, qg            the output of each generator, in MW and MVAr
        vm                the voltage magnitude of each bus, in p.u.
        mva               the apparent power of each branch at its more loaded end, in MVA
        v_real, v_imag    the complex voltage of each bus, in p.u.
        pf, qf, pt, qt    the power into each branch at its from and to ends, in MW and MVAr

    The first four quantities have limits. `monitored` is the slice of all their rows.
    """

    def __init__(self, case: Case, monitored_only: bool = False) -> None:
        gens = len(case.gen)
        buses = len(case.bus)
        branches = len(case.branch)
        heights = (
            gens,
            gens,
            buses,
            branches,
            buses,
            buses,
            branches,
            branches,
            branches,
            branches,
        )
        rows = [slice(start, stop) for start, stop in pairwise(accumulate(heights, initial=0))]
        self.pg, self.qg, self.vm, self.mva = rows[:4]
        self.monitored = slice(0, self.mva.stop)
        self.height = self.mva.stop if monitored_only else rows[-1].stop
        if not monitored_only:
            self.v_real, self.v_imag, self.pf, self.qf, self.pt, self.qt = rows[4:]


@dataclass(slots=True)
class PowerFlowResults:
    """A table with the rows of `layout`, and a column for each candidate.

    The column of a candidate that has not converged is all NaN.
    """

    layout: ResultLayout
    table: Floats
    converged: Bools
    iterations: Ints
    islanded: Bools
    """True where a bus has no path to a reference bus. Such a candidate does not converge."""

    @classmethod
    def assemble(
        cls,
        layout: ResultLayout,
        generation: Complexes,
        voltage: Complexes,
        vm: Floats,
        end_flows: tuple[Complexes, Complexes],
        converged: Bools,
        iterations: Ints,
        islanded: Bools,
    ) -> "PowerFlowResults":
        """Build the table from arrays with shape (elements, candidates).

        `end_flows` holds the power into each branch at its from end and at its to end.
        """
        parts = [generation.real, generation.imag, vm, np.maximum(*map(np.abs, end_flows))]
        for quantity in (voltage, *end_flows):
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
        """Return a quantity of the layout, or "va" in degrees, as (elements, candidates)."""
        if quantity == "va":
            return np.degrees(np.arctan2(self["v_imag"], self["v_real"]))
        return self.table[getattr(self.layout, quantity)]

    def loss(self) -> Floats:
        """Return each candidate's total active loss in the branches, in MW."""
        return column_sums(self["pf"] + self["pt"])

    def replace(self, columns: Ints, others: "PowerFlowResults") -> None:
        """Overwrite these columns with the columns of `others`."""
        self.table[:, columns] = others.table[: self.layout.height]
        self.converged[columns] = others.converged
        self.iterations[columns] = others.iterations
        self.islanded[columns] = others.islanded
