"""Certified lower bounds on the cost, and the test of a claimed cost against them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from decimal import ROUND_FLOOR, Context, Decimal
from typing import Annotated

import pandas as pd
from pydantic import Field

from matbridge.api.arguments import Matpower, check_arguments, settings_of
from matbridge.errors import InputError, notice
from matbridge.files.models import Number, SpecModel, Whole
from matbridge.powerflow.engine import NewtonOptions
from matbridge.problem.base.keys import errors_located_at
from matbridge.problem.expansions.outages import Outages
from matbridge.problem.opf import OpfProblem
from matbridge.problem.reader import ProblemSource, choose, problem_document, read_problem
from matbridge.relaxation.branching import lower_bound
from matbridge.relaxation.program import NoRelaxationError

_ROUNDED_DOWN = Context(prec=7, rounding=ROUND_FLOOR)
# runopf may end about this fraction below the optimum, because it accepts a small mismatch.
_SOLVER_TOLERANCE = 1e-5


class _BoundArguments(SpecModel):
    claim: Number | None = None
    solves: Annotated[Whole, Field(ge=1, le=100_000)] | None = None


def bound(
    problem: ProblemSource,
    objective: str | None = None,
    scenario: int | None = None,
    *,
    claim: float | None = None,
    solves: int | None = None,
    matpower: Matpower = None,
) -> pd.DataFrame:
    """Prove a lower bound on the cost of every feasible point. This needs the extra `bound`.

    Args:
        problem: A shipped name, a problem or experiment file, or a mapping of a problem's keys.
        objective: One of its objectives, or a sum of terms. Default: its first.
        scenario: A scenario's number. Default: all scenarios. A claim needs a single scenario.
        claim: A cost to test, such as a published one.
        solves: The largest number of relaxations to solve per scenario, for a non-convex cost.
            Default: 100 up to 30 buses, and fewer for larger problems.
        matpower: The keys of an experiment's `matpower` section.

    Returns:
        A row per scenario, with `objective`, `scenario`, `lower_bound`, `best_known`,
        `gap_percent` and `remarks`. A claim adds `claim` and `impossible`. The bound is rounded
        down, and is infinite if no point is feasible. If a default setting restricts the problem
        more than runopf does, the bound holds for both problems, and `remarks` says so.

    Example:
        >>> row = matbridge.bound({"case": "case9"}, claim=5290).iloc[0]
        >>> print(int(row["lower_bound"]), row["impossible"])
        5296 True
    """
    arguments = check_arguments(_BoundArguments, claim=claim, solves=solves)
    document = problem_document(problem)
    settings = settings_of(matpower)
    definition = read_problem(document, settings)
    name = definition.name
    mismatch_tolerance = NewtonOptions.from_mpoption(settings.options).tolerance
    if not isinstance(definition, OpfProblem):
        raise InputError(
            f"{name} is a function of yours, which has no relaxation. A lower bound needs a "
            "problem with a 'case'."
        )
    all_scenarios = scenario is None and arguments.claim is None
    objective, scenarios = choose(
        definition, objective, list(definition.scenarios) if all_scenarios else [scenario]
    )
    best_known = {
        reference.scenario: reference.cost
        for reference in definition.references
        if (reference.statistic, reference.objective) == ("best_known", objective.lower())
    }
    definition, option_remarks = _apply_opf_options(definition, settings.options)
    rows = []
    for number in scenarios:
        with errors_located_at(document, (), ()):
            formulation = definition.formulate([objective], number)
        try:
            value, remarks = lower_bound(formulation, arguments.solves, mismatch_tolerance)
        except NoRelaxationError as error:
            raise InputError(f"{name} has no lower bound for {objective}: {error}") from None
        value = float(_ROUNDED_DOWN.plus(Decimal(value)))
        best = best_known.get(number, math.nan)
        assert best is not None
        if best < value:
            notice(f"The best known cost of {best} is below the bound: rounded, or not feasible.")
        gap = round(100 * (best - value) / abs(value), 5) if value else math.nan
        row = {"objective": objective, "scenario": number, "lower_bound": value}
        row |= {"best_known": best, "gap_percent": gap}
        if arguments.claim is not None:
            row |= {"claim": arguments.claim, "impossible": arguments.claim < value}
            if 0 < value - arguments.claim < _SOLVER_TOLERANCE * abs(arguments.claim):
                remarks.append("the claim is below the bound only by about runopf's tolerance")
        rows.append(row | {"remarks": "; ".join(option_remarks + remarks)})
    return pd.DataFrame(rows)


def _apply_opf_options(
    definition: OpfProblem, options: Mapping[str, float | str]
) -> tuple[OpfProblem, list[str]]:
    """Drop the constraints that these mpoptions relax for runopf, and return remarks on that."""
    remarks = []
    narrower = "the problem is narrower than runopf's: it does not follow"
    if options.get("opf.ignore_angle_lim"):
        definition = definition.ignoring([*definition.spec.ignore, "angle_limits"])
        remarks.append(f"{narrower} opf.ignore_angle_lim, so the bound leaves out the angle limits")
    if str(options.get("opf.flow_lim", "S")).upper()[:1] != "S":
        spec = definition.spec
        no_ratings: dict[str, object] = {
            "ratings": [0.0] * len(definition.original.branch),
            "branches": {
                row: keys.model_copy(update={"rating": None}) for row, keys in spec.branches.items()
            },
        }
        for outages in (each for each in spec.expansions if isinstance(each, Outages)):
            no_ratings["outages"] = outages.model_copy(update={"rating": "rateA"})
        definition = replace(definition, spec=spec.model_copy(update=no_ratings))
        remarks.append(f"{narrower} opf.flow_lim, so the bound leaves out the ratings")
    return definition, remarks
