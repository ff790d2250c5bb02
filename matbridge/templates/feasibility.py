"""Making sure that a new experiment can end at a feasible point.

A short search shows whether a draft is feasible. Many published feeders can never meet their own
limits, so the draft of such a case gets wider limits.
"""

import copy
import math

import numpy as np

from matbridge.algorithms.memetic.memetic import Memetic
from matbridge.algorithms.search import Budget, Search
from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import listed, notice
from matbridge.grid import columns as c
from matbridge.powerflow.engine import solve_case
from matbridge.powerflow.results import PowerFlowResults
from matbridge.powerflow.select import has_numba, open_engine
from matbridge.problem.base.violations import Violation
from matbridge.problem.evaluator import ConstraintHandling, OpfEvaluator
from matbridge.problem.opf import OpfProblem
from matbridge.templates.dispatch import PLAUSIBLE_VOLTAGES, add_voltage_controls, output_ceiling
from matbridge.templates.draft import CommentedValue, Draft, rounded

# The budget of a trial grows with the number of variables, within these limits.
_CANDIDATES_PER_VARIABLE = 400
_CANDIDATE_RANGE = (5000, 100_000)
_MAX_POWER_FLOWS = 1_200_000
# With more variables than this, a search takes too long for a command that writes a file.
_MAX_SEARCH_VARIABLES = 250


def fastest_engine() -> str:
    return "numba" if has_numba() else "scipy"


def evaluation_budget(problem: OpfProblem) -> int:
    """Return the number of power flows for each trial of a new experiment."""
    candidates = np.clip(_CANDIDATES_PER_VARIABLE * len(problem.names), *_CANDIDATE_RANGE)
    flows = problem.flows_per_candidate
    return int(min(candidates, _MAX_POWER_FLOWS // flows)) * flows


def is_quick_to_search(draft: Draft) -> bool:
    return len(draft.as_problem().names) <= _MAX_SEARCH_VARIABLES


def violations_after_search(draft: Draft) -> list[Violation]:
    """Run `memetic` on a quarter of the budget, and return the violations of its best point."""
    problem = draft.as_problem()
    formulation = problem.formulate([next(iter(problem.objectives))], 1)
    engine = open_engine(fastest_engine(), MatpowerSettings())
    evaluator = OpfEvaluator(formulation, engine, ConstraintHandling(constraints="feasibility"))
    budget = Budget(50, None, evaluation_budget(problem) // 4)
    search = Search(evaluator, budget, [np.random.default_rng(1)])
    Memetic(patience=0).run(search)
    return evaluator.evaluate_detailed(search.best.point).violations[0]


def initial_power_flow(draft: Draft) -> PowerFlowResults:
    """Solve the case as it stands, with each voltage setpoint moved within its bus's limits."""
    case = draft.case.copy()
    limits = case.bus[draft.topology.gen_bus][:, [c.VMIN, c.VMAX]]
    case.gen[:, c.VG] = np.clip(case.gen[:, c.VG], *limits.T)
    return solve_case(open_engine("scipy", MatpowerSettings()), case)


def widen_limits(draft: Draft, search_first: bool = True) -> None:
    """Widen the limits until the initial power flow meets them.

    This is done only for a feeder, or for a case whose generators cannot cover its load. With
    `search_first`, the limits stay if a short search can meet them with the draft's controls.
    """
    capacity = draft.case.gen[draft.topology.gen_on, c.PMAX].sum()
    demand = draft.case.bus[draft.topology.bus_on, c.PD].sum()
    if not draft.is_feeder and capacity >= demand:
        return
    flows = initial_power_flow(draft)
    if not flows.converged[0]:
        return
    widened = copy.deepcopy(draft)
    changes = _widen_slack_limits(widened, flows)
    changes += _widen_voltage_limits(widened, flows)
    changes += _widen_ratings(widened, flows)
    search_first = search_first and is_quick_to_search(draft)
    if not changes or (search_first and not violations_after_search(draft)):
        return
    draft.controls = widened.controls
    draft.generators = widened.generators
    draft.keys = widened.keys
    notice(
        f"{draft.case.name} breaks its own limits on {listed(dict.fromkeys(changes))}, so the "
        "experiment widens them. Its comments say where."
    )


# Each of these functions returns the names of the limits that it has widened, for the notice.


def _widen_slack_limits(draft: Draft, flows: PowerFlowResults) -> list[str]:
    changes = []
    ceiling = output_ceiling(draft)
    for key, columns, unit in (("p", [c.PMIN, c.PMAX], "MW"), ("q", [c.QMIN, c.QMAX], "MVAr")):
        for row in draft.topology.slack_gens.tolist():
            lower, upper = draft.case.gen[row, columns]
            output = flows[f"{key}g"][row, 0]
            if not lower <= output <= upper:
                # The new limit is generous, because a study may move load between the sources.
                new = [lower if lower < output else -ceiling, upper if upper > output else ceiling]
                limits = {key: np.clip(new, -ceiling, ceiling).tolist()}
                comment = f"the case's {lower:g} to {upper:g} {unit} leaves out its {output:.4g}"
                draft.change_generator(draft.labels[row], comment, **limits)
                changes.append(f"the slack's {key.upper()}")
    return changes


def _widen_voltage_limits(draft: Draft, flows: PowerFlowResults) -> list[str]:
    vm = flows["vm"][draft.topology.pq, 0]
    v_min, v_max = draft.case.bus[draft.topology.pq][:, [c.VMIN, c.VMAX]].T
    if ((v_min <= vm) & (vm <= v_max)).all():
        return []
    lower = min(float(v_min.min()), math.floor(100 * vm.min()) / 100)
    upper = max(float(v_max.max()), math.ceil(100 * vm.max()) / 100)
    limits = np.clip([lower, upper], 0, PLAUSIBLE_VOLTAGES[1]).tolist()
    comment = f"As it stands, the case breaks its own {v_min.max():g} to {v_max.min():g} p.u."
    draft.keys["load_voltage"] = CommentedValue(limits, f"{comment} Delete this to ask for those.")
    if draft.plants:  # The voltage control of a new plant follows the new limits.
        draft.controls = [control for control in draft.controls if control.value["kind"] != "vg"]
        add_voltage_controls(draft)
    return ["the load voltages"]


def _widen_ratings(draft: Draft, flows: PowerFlowResults) -> list[str]:
    ratings = draft.case.branch[:, c.RATE_A]
    mva = flows["mva"][:, 0]
    overloaded = np.flatnonzero((ratings > 0) & (mva > ratings)).tolist()
    if not overloaded:
        return []
    new = {row + 1: {"rating": rounded(1.1 * mva[row], 3)} for row in overloaded}
    draft.keys["branches"] = CommentedValue(new, "As it stands, the case overloads these, in MVA.")
    return ["the branch flows"]
