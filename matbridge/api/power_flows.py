"""The solution of a single power flow, and the reason if it does not converge."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from matbridge.api.arguments import Matpower, engine_for, settings_of
from matbridge.bridge.settings import MatpowerSettings
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.load import CaseSource, load_case
from matbridge.powerflow.engine import NewtonOptions, solve_case
from matbridge.powerflow.scipy_engine import ScipyEngine

# A power flow that failed is tried again with this many iterations, to find the reason.
_RETRY_ITERATIONS = 30


@dataclass(frozen=True)
class PowerFlow:
    """The result of a power flow.

    The rows of the tables keep the order of the case. After divergence, the tables are empty.

    Example:
        >>> flow = matbridge.power_flow("case9", engine="scipy")
        >>> flow.converged, list(flow.gen)
        (True, ['bus', 'pg', 'qg'])
    """

    engine: str
    converged: bool
    iterations: int
    loss_mw: float | None
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame


def power_flow(case: CaseSource, *, engine: str = "auto", matpower: Matpower = None) -> PowerFlow:
    """Solve one power flow.

    Args:
        case: A name such as "case118", a network's file or folder, a PYPOWER-style dict, or a
            feeder's table as {"feeder": "lines.csv", "kv": 12.66}.
        engine: "auto", "matpower", "scipy" or "numba".
        matpower: The `matpower` section of an experiment, as a dict.

    Returns:
        A `PowerFlow`. Check `converged` before you read its tables.

    Example:
        >>> round(power_flow("case14", engine="scipy").loss_mw, 3)
        13.393
    """
    return solve_and_explain(case, engine, matpower)[0]


def solve_and_explain(
    case: CaseSource, engine: str, matpower: Matpower
) -> tuple[PowerFlow, Callable[[], str]]:
    """Return the power flow, and a function that finds out why it has no solution."""
    settings = settings_of(matpower)
    loaded = load_case(case, settings)
    with engine_for(engine, settings) as solver:
        flows = solve_case(solver, loaded)
    converged = bool(flows.converged[0])

    def table(labels: dict[str, np.ndarray], quantities: str) -> pd.DataFrame:
        values = {name: flows[name][:, 0] for name in quantities.split()}
        frame = pd.DataFrame(labels, dtype=int).assign(**values)
        return frame if converged else frame.iloc[:0]

    ends = {"from_bus": loaded.branch[:, c.F_BUS], "to_bus": loaded.branch[:, c.T_BUS]}
    flow = PowerFlow(
        engine=solver.name,
        converged=converged,
        iterations=int(flows.iterations[0]),
        loss_mw=float(flows.loss()[0]) if converged else None,
        bus=table({"bus": loaded.bus_numbers}, "vm va"),
        gen=table({"bus": loaded.gen[:, c.GEN_BUS]}, "pg qg"),
        branch=table({"branch": np.arange(1, len(loaded.branch) + 1), **ends}, "pf qf pt qt"),
    )
    return flow, lambda: _explain_failure(loaded, settings, flow.iterations)


def _explain_failure(case: Case, settings: MatpowerSettings, iterations: int) -> str:
    options = NewtonOptions.from_mpoption(settings.options)
    retry = replace(options, max_iterations=max(options.max_iterations, _RETRY_ITERATIONS))

    def solvable(q_limits: int) -> bool:
        return bool(solve_case(ScipyEngine(replace(retry, q_limits=q_limits)), case).converged[0])

    if options.q_limits and solvable(q_limits=0) and not solvable(options.q_limits):
        return (
            "the power flow converges without Q limits, but has no solution with the generators "
            "held within them. Widen Qmin and Qmax, add reactive support, or leave out "
            "pf.enforce_q_lims."
        )
    advice = "Check the load"
    if options.max_iterations < _RETRY_ITERATIONS:
        advice += f", or try --mpoption pf.nr.max_it={_RETRY_ITERATIONS}"
    return (
        f"the power flow did not converge in {iterations} iterations, so there is no solution to "
        f"show. {advice}."
    )
