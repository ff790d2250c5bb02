"""One power flow."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from matbridge.api.arguments import Matpower, engine_for, settings_of
from matbridge.grid import columns as c
from matbridge.grid.load import CaseSource, load_case
from matbridge.powerflow.engine import solve_case


@dataclass(frozen=True)
class PowerFlow:
    """Rows keep the order of the case. If the flow diverged, the tables are empty."""

    engine: str
    converged: bool
    iterations: int
    loss_mw: float | None
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame


def power_flow(case: CaseSource, *, engine: str = "auto", matpower: Matpower = None) -> PowerFlow:
    """Solve a MATPOWER case: a name, a .m or .mat file, or a PYPOWER-style dict."""
    settings = settings_of(matpower)
    loaded = load_case(case, settings)
    with engine_for(engine, settings) as opened:
        flows = solve_case(opened, loaded)
    converged = bool(flows.converged[0])

    def table(labels: dict[str, np.ndarray], quantities: str) -> pd.DataFrame:
        frame = pd.DataFrame(labels, dtype=int).assign(
            **{q: flows[q][:, 0] for q in quantities.split()}
        )
        return frame if converged else frame.iloc[:0]

    ends = {"from_bus": loaded.branch[:, c.F_BUS], "to_bus": loaded.branch[:, c.T_BUS]}
    return PowerFlow(
        opened.name,
        converged,
        int(flows.iterations[0]),
        float(flows.loss()[0]) if converged else None,
        table({"bus": loaded.bus_numbers}, "vm va"),
        table({"bus": loaded.gen[:, c.GEN_BUS]}, "pg qg"),
        table({"branch": np.arange(1, len(loaded.branch) + 1), **ends}, "pf qf pt qt"),
    )
