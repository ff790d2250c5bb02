"""The key `outages`: preventive N-1 security against the loss of single branches.

Each contingency keeps the period and the decision of its base case, and has the weight 0.
"""

import re
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, model_validator

from matbridge.errors import listed, notice
from matbridge.files.models import Positive, Selection
from matbridge.grid import columns as c
from matbridge.grid.graph import Graph
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.base.context import Context
from matbridge.problem.base.keys import IMPLAUSIBLE_FACTOR, SpecError, per_cent_error
from matbridge.problem.base.kinds import ExpansionSpec
from matbridge.problem.base.operating_points import CaseChanges

MAX_OPERATING_POINTS = 2000
RATING_COLUMNS = {"rateA": c.RATE_A, "rateB": c.RATE_B, "rateC": c.RATE_C}
# A rating factor in this range must be in per cent. A larger one stands for no limit.
_FACTOR_PER_CENT = (20, 500)


def _as_heading(value: Any) -> Any:
    """Accept RATE_B, rateb and B for rateB."""
    letter = re.fullmatch(r"(?:rate[ _-]?)?([abc])", str(value).strip().lower())
    return f"rate{letter[1].upper()}" if letter else value


class Outages(ExpansionSpec):
    """The same controls must meet the limits after each outage. Only the base case has a cost."""

    branches: Selection = None
    """The rows of the branch table, from 1; or all, which skips those that island a bus."""
    rating: Annotated[Literal["rateA", "rateB", "rateC"], BeforeValidator(_as_heading)] = "rateA"
    """The column of the branch table that holds the ratings after an outage."""
    rating_factor: Positive = 1
    """A factor on those ratings, such as 1.1."""

    @model_validator(mode="before")
    @classmethod
    def _bare_branches(cls, data: Any) -> Any:
        return data if isinstance(data, dict | cls) else {"branches": data}

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> Any:
        return {"anyOf": [{"type": ["string", "integer", "array"]}, handler(schema)]}

    def expand(self, context: Context) -> Context:
        case = context.case
        points = context.operating_points
        key_path = ("outages", "branches")
        islanding = set(bridges(context))
        context.require_branches(self.branches or (), key_path)
        for number in sorted(islanding.intersection(self.branches or ())):
            graph = Graph(context.topology)
            buses = case.bus_numbers[
                graph.connectivity(graph.closed_without([number - 1])).unsupplied
            ]
            raise SpecError(
                key_path,
                f"losing {case.label('branch', number - 1)} islands bus {listed(buses)}, so no "
                "dispatch can be secure. Remove it, or write all, which skips such branches.",
            )
        in_service = (np.flatnonzero(context.topology.branch_on) + 1).tolist()
        numbers = self.branches or [number for number in in_service if number not in islanding]
        if not numbers:
            message = "the network is radial, so every outage islands a bus. Remove this."
            raise SpecError(key_path, message)
        if (count := len(points) * (1 + len(numbers))) > MAX_OPERATING_POINTS:
            raise SpecError(
                key_path,
                f"a candidate would take {count:,} power flows, and the limit is "
                f"{MAX_OPERATING_POINTS:,}. List fewer.",
            )
        contingencies = [
            point._replace(
                label=f"{point.label} without {case.label('branch', number - 1)}".strip(),
                tag=f"{point.tag} out{number}".strip(),
                weight=0,
                is_base_case=False,
                changes=CaseChanges(
                    (*point.changes.entries, CaseEntry("status", number - 1)),
                    (*point.changes.values, 0),
                ),
                rating_factor=self.rating_factor,
                rating_column=RATING_COLUMNS[self.rating],
            )
            for number in numbers
            for point in points
        ]
        return replace(context, operating_points=[*points, *contingencies])

    def refuse_impossible(self, context: Context) -> None:
        factor = self.rating_factor
        if _FACTOR_PER_CENT[0] <= factor < _FACTOR_PER_CENT[1]:
            meant = f"{factor / 100:g} (or 1000 for no limit)"
            raise per_cent_error(("outages", "rating_factor"), factor, "a factor", meant)
        ratings = context.case.branch[context.topology.branch_on, RATING_COLUMNS[self.rating]]
        if self.rating != "rateA" and not ratings.any():
            raise SpecError(
                ("outages", "rating"),
                f"{self.rating} is 0 for every branch of the case, so no flow would have a limit "
                "after an outage. Fill in that column, or use 'rating_factor' instead.",
            )

    def announce(self, context: Context) -> None:
        """Say which branches the outages skip, and what is doubtful about their ratings."""
        factor = self.rating_factor
        if IMPLAUSIBLE_FACTOR < factor < _FACTOR_PER_CENT[0]:
            notice(
                f"outages.rating_factor allows {factor:g} times each rating. For {factor:g} % "
                f"more, write {1 + factor / 100:g}."
            )
        if not self.branches and (skipped := bridges(context)):
            notice(f"The outages skip the branches whose loss islands a bus: {listed(skipped)}.")
        if "rating" not in self.model_fields_set and (unused := emergency_ratings(context)):
            notice(
                f"The case has emergency ratings ({listed(unused)}), but the outages use rateA. "
                f"Add 'rating: {unused[0]}' to 'outages' to use them, or 'rating: rateA' to keep "
                "this."
            )
        normal = context.case.branch[:, c.RATE_A]
        after = np.abs(context.case.branch[:, RATING_COLUMNS[self.rating]])
        for doubtful, remark in (
            ((after == 0) & (normal > 0), "is 0, so these branches have no limit after an outage"),
            ((after > 0) & (after < normal), "is below the normal rating of these branches"),
        ):
            if len(rows := np.flatnonzero(doubtful & context.topology.branch_on)):
                notice(f"The case's {self.rating} {remark}: {listed(rows + 1)}.")


def bridges(context: Context) -> list[int]:
    """Return the rows, from 1, of the branches whose loss cuts a bus off."""
    graph = Graph(context.topology)
    in_a_loop = np.array(list(map(bool, graph.fundamental_loops())))
    return list((np.flatnonzero(graph.closed & ~in_a_loop) + 1).tolist())


def emergency_ratings(context: Context) -> list[str]:
    """Return those of rateB and rateC that give a branch in service another rating than rateA."""
    branch = np.abs(context.case.branch[context.topology.branch_on])
    return [
        name
        for name, column in RATING_COLUMNS.items()
        if ((branch[:, column] > 0) & (branch[:, column] != branch[:, c.RATE_A])).any()
    ]
