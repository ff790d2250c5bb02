"""`profile`: hours, each with its own load and its own set of controls."""

from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from matbridge.files.csv_reader import read_table
from matbridge.files.models import Number, SpecModel, Whole, key_error
from matbridge.grid import columns as c
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.context import Context
from matbridge.problem.states.state import OperatingPoint

MAX_HOURS = 168


def _without_signs(value: Any) -> Any:
    return value.removesuffix("%").strip() if isinstance(value, str) else value


class Profile(SpecModel):
    """Hours of one hour each. The objective is their sum."""

    load_percent: list[Annotated[Number, BeforeValidator(_without_signs)]]
    """Scales both Pd and Qd in each hour. A list, or a CSV file with this column."""
    hours: Annotated[Whole, Field(ge=2, le=MAX_HOURS)] = 24

    @model_validator(mode="after")
    def _one_for_each_hour(self) -> Self:
        if (count := len(self.load_percent)) != self.hours:
            remedy = f", or write 'hours: {count}'" * (2 <= count <= MAX_HOURS)
            message = f"{count} values for {self.hours} hours. Give one for each{remedy}."
            raise key_error("load_percent", message)
        for hour, load in enumerate(self.load_percent, 1):
            if load <= 2:
                message = f"hour {hour} has {load:g}, but this is in per cent. Write 70, not 0.7."
                raise key_error("load_percent", message)
        return self

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> Any:
        own = handler(schema)
        keys = handler.resolve_ref_schema(own)["properties"]
        keys["load_percent"] = {"anyOf": [{"type": "string"}, keys["load_percent"]]}
        return own


def read_profile(path: Path) -> list[float]:
    """In the order of its `hour` column, if it has one, which may count from 0 or from 1."""
    table = read_table(path, ["load_percent"], ["hour"])
    table.announce_unused()
    loads = table.numbers("load_percent", percent=1.0)
    if "hour" not in table.cells:
        return list(loads.tolist())
    hours = table.whole_numbers("hour")
    order = np.argsort(hours, kind="stable").tolist()
    for expected, row in enumerate(order, min(*hours, 1)):
        if hours[row] != expected:
            raise table.error(row, "hour", f"expected hour {expected}. List each hour once.")
    return list(loads[order].tolist())


def each_hour(context: Context, states: list[OperatingPoint]) -> list[OperatingPoint]:
    if context.spec.profile is None:
        return states
    demand = {
        CaseEntry(name, row): load
        for name, column in (("pd", c.PD), ("qd", c.QD))
        for row, load in enumerate(context.case.bus[:, column].tolist())
        if load
    }
    return [
        OperatingPoint(f"in hour {hour + 1}", f"h{hour + 1}", hour)._replace(
            changes={slot: load * percent / 100 for slot, load in demand.items()}
        )
        for hour, percent in enumerate(context.spec.profile.load_percent)
    ]
