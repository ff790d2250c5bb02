"""The network, stored as MATPOWER's matrices."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from matbridge.arrays import Floats, Ints
from matbridge.grid.columns import BUS_I, F_BUS, GEN_BUS, T_BUS

TABLES = ("bus", "gen", "branch")


@dataclass(frozen=True, eq=False)
class Case:
    """A MATPOWER case, built and checked by `validate.build_case`. Rows keep the file's order."""

    name: str
    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats | None = None
    opf_extensions: tuple[str, ...] = ()
    """The names of the case's other data that runopf would use, and that runpf does not use."""
    given_fingerprint: str = ""
    """The fingerprint of the tables as given, if reading changed them. Stored results use it."""
    assumptions: tuple[str, ...] = ()
    """Sentences that say what was added or left out when another format was read."""

    def copy(self) -> "Case":
        gencost = None if self.gencost is None else self.gencost.copy()
        tables = {table: getattr(self, table).copy() for table in TABLES}
        return replace(self, gencost=gencost, given_fingerprint="", **tables)

    @property
    def bus_numbers(self) -> Ints:
        return self.bus[:, BUS_I].astype(np.intp)

    def bus_rows(self, numbers: Any) -> Ints:
        """Return the rows of these buses. Bus numbers may have gaps and be in any order.

        Every number must exist in the case.
        """
        order = np.argsort(self.bus[:, BUS_I])
        return order[np.searchsorted(self.bus[order, BUS_I], numbers)]

    def label(self, table: str, row: int) -> str:
        """Return an element's name for messages, such as "branch 3 (2-4)"."""
        if table == "bus":
            return f"bus {self.bus[row, BUS_I]:.0f}"
        if table == "gen":
            return f"generator {row + 1} at bus {self.gen[row, GEN_BUS]:.0f}"
        return f"branch {row + 1} ({self.branch[row, F_BUS]:.0f}-{self.branch[row, T_BUS]:.0f})"

    def as_mpc(self) -> dict[str, Any]:
        costs = {} if self.gencost is None else {"gencost": self.gencost}
        tables = {table: getattr(self, table) for table in TABLES}
        return {"version": "2", "baseMVA": self.base_mva, **tables, **costs}

    def fingerprint(self) -> str:
        """Return a SHA-256 hash of baseMVA and the tables."""
        if self.given_fingerprint:
            return self.given_fingerprint
        digest = hashlib.sha256(repr(self.base_mva).encode())
        for table in (self.bus, self.gen, self.branch, self.gencost):
            if table is not None:
                digest.update(repr(table.shape).encode() + (table + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()
