"""Certified lower bounds, and what they say of a claimed cost."""

import math
from decimal import ROUND_FLOOR, Context, Decimal
from typing import Annotated

import pandas as pd
from pydantic import Field

from matbridge.api.arguments import Matpower, settings_of
from matbridge.errors import InputError, notice
from matbridge.files.models import Model, Number, Whole, validate
from matbridge.files.yaml_reader import Document
from matbridge.powerflow.options import NewtonOptions
from matbridge.problem.reading.reader import (
    ProblemSource,
    blamed_on,
    choose,
    problem_document,
    read_problem,
)
from matbridge.relaxation.branching import lower_bound
from matbridge.relaxation.program import NoRelaxationError

_ROUNDED_DOWN = Context(prec=7, rounding=ROUND_FLOOR)


class _Arguments(Model):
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
    """Prove a cost that no feasible point is below. It needs the extra `bound`.

    Args:
        problem: A shipped name, a problem or experiment file, or a mapping of a problem's keys.
        objective: One of its objectives, or a sum of terms. Default: its first.
        scenario: Default: each of them. A claim needs one.
        claim: A cost to test, such as a published one.
        solves: The most relaxations to solve per scenario, for costs that are not convex.
            Default: 100 up to 30 buses, and fewer for larger problems.
        matpower: The keys of an experiment's `matpower` section.

    Returns:
        A row per scenario, with `objective`, `scenario`, `lower_bound`, `best_known`,
        `gap_percent` and `remarks`. A claim adds `claim` and `impossible`. The bound is rounded
        down, and is infinite where no point is feasible.

    Example:
        >>> row = matbridge.bound({"case": "case9"}, claim=5290).iloc[0]
        >>> print(int(row["lower_bound"]), row["impossible"])
        5296 True
    """
    given = validate(_Arguments, Document.of({"claim": claim, "solves": solves}, "argument"))
    document, settings = problem_document(problem), settings_of(matpower)
    definition = read_problem(document, settings)
    name, mismatch = definition.spec.name, NewtonOptions.of(settings.options).tolerance
    if definition.original is None:
        raise InputError(
            f"{name} is a function of yours, which has no relaxation. A lower bound needs a "
            "problem with a 'case'."
        )
    every = scenario is None and given.claim is None
    objective, scenarios = choose(
        definition, objective, list(definition.scenarios) if every else [scenario]
    )
    known = {
        reference.scenario: reference.cost
        for reference in definition.references
        if (reference.statistic, reference.objective) == ("best_known", objective.lower())
    }
    rows = []
    for number in scenarios:
        with blamed_on(document, (), ()):
            formulation = definition.formulate([objective], number)
        try:
            value, remarks = lower_bound(formulation, given.solves, mismatch)
        except NoRelaxationError as error:
            raise InputError(f"{name} has no lower bound for {objective}: {error}") from None
        value, best = float(_ROUNDED_DOWN.plus(Decimal(value))), known.get(number, math.nan)
        assert best is not None
        if best < value:
            notice(f"The best known cost of {best} is below the bound: rounded, or not feasible.")
        gap = round(100 * (best - value) / abs(value), 5) if value else math.nan
        row = {"objective": objective, "scenario": number, "lower_bound": value}
        row |= {"best_known": best, "gap_percent": gap}
        if given.claim is not None:
            row |= {"claim": given.claim, "impossible": given.claim < value}
        rows.append(row | {"remarks": "; ".join(remarks)})
    return pd.DataFrame(rows)
