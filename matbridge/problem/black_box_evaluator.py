"""Evaluating a user's objective [f, g, h] = cost(x), with the constraints g ≤ 0 and h = 0.

A candidate is feasible if g ≤ tolerance and |h| ≤ equality_tolerance. Its penalty is the exact
penalty of Nocedal and Wright (2006), section 17.2: a weight times the sum of the violations.
"""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from matbridge.arrays import Floats, Ints
from matbridge.bridge.settings import MatpowerSettings
from matbridge.bridge.user_session import UserCodeError
from matbridge.grid import columns as c
from matbridge.grid.case import TABLES, Case
from matbridge.grid.topology import Topology
from matbridge.optimization import Fitness, SmoothFunctions
from matbridge.powerflow.compare import PER_UNIT_TOLERANCE
from matbridge.powerflow.engine import Engine
from matbridge.powerflow.runpf_server import RunpfServer
from matbridge.problem.base.rounding import STEP_TOLERANCE, DiscreteVariables, repaired_copy
from matbridge.problem.base.variables import Variable
from matbridge.problem.base.violations import Violation
from matbridge.problem.evaluator import (
    DIVERGED_PENALTY,
    ConstraintHandling,
    Evaluation,
    Evaluator,
    missing_cost,
)
from matbridge.usercode.functions import Outputs, UserFunction

# A user's cost may have any size, so these are far larger than their values for a network.
_ABOVE_ANY_COST = 1e100
_WITHOUT_COST = float(np.finfo(float).max ** 0.5)
_PROBES = 8


@dataclass(frozen=True)
class BlackBox:
    """A user's function, with the meaning of its argument and its outputs."""

    function: UserFunction
    variables: list[Variable]
    outputs: list[str]
    """The name of each element of f."""
    equality_tolerance: float
    penalty: float


@dataclass
class _BlackBoxEvaluation(Evaluation):
    largest: Floats

    @property
    def max_violation(self) -> Floats:
        return self.largest


class BlackBoxEvaluator(Evaluator):
    flows_per_candidate = 1
    evaluations_per_candidate = 1
    batch = 100
    has_continuous_relaxation = False

    def __init__(
        self,
        box: BlackBox,
        objectives: dict[str, dict[str, float]],
        engine: Engine | None,
        settings: MatpowerSettings,
        handling: ConstraintHandling | None,
    ) -> None:
        """Prepare the evaluation.

        Args:
            box: The function.
            objectives: For each objective, the weight of each element of f that it has.
            engine: The engine that answers the function's calls of runpf, or None for MATPOWER.
            settings: The Octave and the MATPOWER that run a .m file.
            handling: The rule by which candidates are compared.
        """
        self.box = box
        self.handling = handling or self.handling
        self.names = tuple(variable.name for variable in box.variables)
        self.objectives = tuple(objectives)
        ranges = [(variable.lower, variable.upper, variable.step) for variable in box.variables]
        self.lower, self.upper, self.steps = np.array(ranges, dtype=float).T.copy()
        self.choices = {}
        self.zoned_outputs = []
        self._sums = [
            [(box.outputs.index(name), weight) for name, weight in weights.items()]
            for weights in objectives.values()
        ]
        self._repairs = DiscreteVariables(self.lower, self.upper, self.steps).repairs(False)
        self._engine = engine
        self._settings = settings
        self._threads = threading.local()
        self._lengths = [0, 0]
        """The numbers of elements that g and h have had."""
        self._lengths_are_fixed = False

    @property
    def runpf(self) -> RunpfServer | None:
        """Return this thread's server of power flows, or None if the real runpf is used."""
        if self._engine and not hasattr(self._threads, "server"):
            self._threads.server = RunpfServer(self._engine.name, self.box.function.name)
        return getattr(self._threads, "server", None)

    def versions(self) -> dict[str, str]:
        of_engine = self._engine.versions() if self._engine else {}
        return of_engine | self.box.function.versions(self._settings, self.runpf)

    def _outputs(self, points: Floats) -> list[Outputs]:
        """Call the function on each point, and check the sizes of what it returns."""
        function = self.box.function
        outputs = []
        for batch in self.batches(points):
            outputs += function.on_vectors(batch, self._settings, self.runpf)
        for f, *constraints in outputs:
            # A function that gives up early may return one Inf or NaN for all its objectives.
            if len(f) != len(self.box.outputs) and (len(f) != 1 or np.isfinite(f[0])):
                raise UserCodeError(self._wrong_number_of_costs(len(f)))
            for k, values in enumerate(constraints):
                if len(values) != self._lengths[k] and len(values):
                    self._note_length(k, len(values))
        return outputs

    def _wrong_number_of_costs(self, count: int) -> str:
        function = self.box.function
        returned = f"{function.name} returns {count} number{'' if count == 1 else 's'} in f"
        if len(self.box.outputs) > 1:
            return (
                f"{returned}, but 'objectives' names {len(self.box.outputs)}. {function.advice()}"
            )
        if count == 0:
            return f"{returned}. Make it return the one to minimise. {function.advice()}"
        names = ", ".join(f"f{k + 1}" for k in range(min(count, 31)))
        return (
            f"{returned}. If they are objectives, name them in the problem, as in objectives: "
            f"[{names}]. Otherwise choose the one to minimise. {function.advice('f = f(1)')}"
        )

    def _note_length(self, k: int, length: int) -> None:
        """Remember the length of g or h. One number may stand for all, as after a divergence."""
        known = self._lengths[k]
        if length == 1 and known:
            return
        if known > 1 or self._lengths_are_fixed:
            name = "gh"[k]
            remedy = self.box.function.advice(f"{name} = max([{name}(:); 0])" if k == 0 else "")
            raise UserCodeError(
                f"{self.box.function.name} returns {known} numbers in {name} for one vector, and "
                f"{length} for another. Make it return equally many each time. {remedy}"
            )
        self._lengths[k] = length

    def _excesses(self, outputs: Outputs) -> Floats:
        """Return by how much each element of g, and then of h, exceeds its tolerance."""
        _, g, h = outputs
        return np.append(g - self.handling.tolerance, np.abs(h) - self.box.equality_tolerance)

    def _costs_and_violations(self, outputs: Sequence[Outputs]) -> tuple[Floats, Floats]:
        """Return the costs, with shape (objectives, candidates), and each sum of violations.

        Both are NaN for a candidate with a cost that is not finite, or with NaN in a constraint.
        """
        f = np.empty((len(outputs), len(self.box.outputs)))
        violation = np.zeros(len(outputs))
        for k, each in enumerate(outputs):
            f[k] = each[0]
            if len(each[1]) or len(each[2]):
                violation[k] = np.maximum(self._excesses(each), 0).sum()
        with np.errstate(over="ignore", invalid="ignore"):
            cost = np.array([sum(weight * f[:, k] for k, weight in terms) for terms in self._sums])
        failed = ~np.isfinite(cost).all(axis=0) | np.isnan(violation)
        cost[:, failed] = np.nan
        violation[failed] = np.nan
        return cost, violation

    def _constraint_rows(self, outputs: Sequence[Outputs]) -> tuple[Floats, Floats]:
        """Return g and h, each with a column for each candidate and the same rows in each call."""
        if not self._lengths_are_fixed:
            self._probe_lengths(outputs)
        g, h = (np.zeros((length, len(outputs))) for length in self._lengths)
        for k, (_, *constraints) in enumerate(outputs):
            for rows, values in zip((g, h), constraints, strict=True):
                if len(values):
                    rows[:, k] = values
        return g, h

    def _probe_lengths(self, outputs: Sequence[Outputs]) -> None:
        """Fix the lengths of g and h. If all outputs may be early exits, try more points first."""
        _, violation = self._costs_and_violations(outputs)
        if max(self._lengths) <= 1 and not (violation == 0).any():
            shares = np.random.default_rng(0).random((_PROBES, len(self.names)))
            shares[0] = 0.5
            self._outputs(self.repaired(self.lower + shares * (self.upper - self.lower)))
        self._lengths_are_fixed = True

    def repaired(self, points: Floats) -> Floats:
        return repaired_copy(self._repairs, points.copy())

    def evaluate(self, points: Floats, with_constraints: bool = False) -> Fitness:
        points = repaired_copy(self._repairs, points)
        outputs = self._outputs(points)
        cost, violation = self._costs_and_violations(outputs)
        feasible = violation == 0
        penalty = self.box.penalty * np.minimum(violation, _ABOVE_ANY_COST)
        if self.handling.constraints == "feasibility":
            fitness = np.where(feasible, cost, _ABOVE_ANY_COST * (1 + np.sqrt(violation)))
        else:
            fitness = cost + penalty
        failed = np.isnan(violation)
        fitness = np.where(failed | np.isinf(fitness), _WITHOUT_COST, fitness)
        batch = Fitness(
            points, cost, fitness, np.where(failed, DIVERGED_PENALTY, penalty), feasible
        )
        if with_constraints:
            g, h = self._constraint_rows(outputs)
            allowed = self.box.equality_tolerance
            batch.constraints = np.vstack([g - self.handling.tolerance, np.abs(h) - allowed])
        return batch

    def evaluate_smooth(self, points: Floats) -> SmoothFunctions:
        outputs = self._outputs(points)
        g, h = self._constraint_rows(outputs)
        allowed = self.box.equality_tolerance
        cost = self._costs_and_violations(outputs)[0][0]
        values = np.vstack([cost, self.handling.tolerance - g, allowed - h, allowed + h])
        return _NoStructure(points, values).recombined(points)

    def evaluate_detailed(self, points: Floats) -> Evaluation:
        outputs = self._outputs(points)
        cost, violation = self._costs_and_violations(outputs)
        violations = []
        largest = []
        for k, point in enumerate(points):
            found = [*self._variable_violations(point), *_broken("g", outputs[k][1], 0)]
            equalities = list(_broken("h", np.abs(outputs[k][2]), self.box.equality_tolerance))
            violations.append(found + equalities + missing_cost(cost[:, k]))
            # An equality has its own tolerance, so any violation of it must exceed the other one.
            sizes = [each.size + self.handling.tolerance for each in equalities]
            largest.append(max([0.0, *sizes, *(each.size for each in violations[-1])]))
        penalties = {"penalty": self.box.penalty * violation}
        no_slack = np.full(len(points), np.nan)
        has_cost = np.isfinite(cost[0])
        return _BlackBoxEvaluation(
            cost, penalties, has_cost, no_slack, violations, np.array(largest)
        )

    def _variable_violations(self, point: Floats) -> Iterator[Violation]:
        inside = point.clip(self.lower, self.upper)
        off_step = np.abs(self.repaired(inside[None])[0] - inside)
        for k, name in enumerate(self.names):
            if size := abs(point[k] - inside[k]):
                yield Violation(name, "", "outside its bounds", size=size)
            elif off_step[k] > STEP_TOLERANCE:
                yield Violation(name, "", f"off its steps of {self.steps[k]:g}", size=off_step[k])

    def case_violations(self, point: Floats) -> str | None:
        results = self.box.function.last_case(point, self._settings, self.runpf)
        if not results:
            return None
        if not results["success"].item():
            return "the power flow diverges"
        return "; ".join(map(str, _violated_case_limits(results)))


def _broken(name: str, values: Floats, allowed: float) -> Iterator[Violation]:
    for k in np.flatnonzero(values > allowed).tolist():
        quantity = f"{name}({k + 1})" if name == "g" else f"|{name}({k + 1})|"
        yield Violation(quantity, "", f"above {allowed:g}", size=values[k] - allowed)


def _violated_case_limits(results: dict[str, Any]) -> Iterator[Violation]:
    """Yield the limits in the tables of runpf's results that its solution violates."""
    case = Case("", results["baseMVA"].item(), *(np.real(results[table]) for table in TABLES))
    topology = Topology(case)
    bus = np.pad(case.bus, [(0, 0), (0, 4)], constant_values=np.nan).T
    gen = np.pad(case.gen, [(0, 0), (0, 2)], constant_values=np.nan).T
    pf, qf, pt, qt = case.branch.T[c.ANGMAX + 1 : c.ANGMAX + 5]
    mva = np.maximum(np.hypot(pf, qf), np.hypot(pt, qt))
    rating = np.where(case.branch[:, c.RATE_A] > 0, case.branch[:, c.RATE_A], np.inf)
    for name, table, unit, values, lower, upper in (
        ("Vm", "bus", "p.u.", bus[c.VM], bus[c.VMIN], bus[c.VMAX]),
        ("Pg", "gen", "MW", gen[c.PG], gen[c.PMIN], gen[c.PMAX]),
        ("Qg", "gen", "MVAr", gen[c.QG], gen[c.QMIN], gen[c.QMAX]),
        ("the flow", "branch", "MVA", mva, np.zeros(len(mva)), rating),
    ):
        base = 1 if table == "bus" else case.base_mva
        in_service = getattr(topology, f"{table}_on")
        for side, limits, excess in (
            ("above", upper, values - upper),
            ("below", lower, lower - values),
        ):
            for row in np.flatnonzero(in_service & (excess > PER_UNIT_TOLERANCE * base)).tolist():
                bound = f"{side} {limits[row]:g}"
                yield Violation(name, case.label(table, row), bound, "", excess[row], unit, base)


@dataclass
class _NoStructure:
    """The `ProblemStructure` of a function of which only the values are known."""

    points: Floats
    values: Floats
    """The cost and then the constraint values, with a column for each point."""

    @property
    def column_colours(self) -> Ints:
        return np.arange(self.points.shape[1])

    def recombined(self, points: Floats) -> SmoothFunctions:
        columns = {point.tobytes(): k for k, point in enumerate(self.points)}
        values = self.values[:, [columns[point.tobytes()] for point in points]]
        return SmoothFunctions(values[0], [], values[1:], values[:0], _NoStructure(points, values))

    def gauss_newton_residuals(self) -> Floats:
        return np.empty((0, len(self.points)))

    def warm_starts(self) -> Floats:
        return self.points[:1].copy()
