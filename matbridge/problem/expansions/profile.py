"""The key `profile`: a load profile. Each hour is a period with a decision of its own."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from matbridge.files.models import Number, Whole, as_list, key_error
from matbridge.files.tables import read_table
from matbridge.files.yaml_reader import Document
from matbridge.grid import columns as c
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.base.context import Context
from matbridge.problem.base.keys import find_data_file
from matbridge.problem.base.kinds import ExpansionSpec
from matbridge.problem.base.operating_points import OperatingPoint

MAX_HOURS = 168


def _without_per_cent_sign(value: Any) -> Any:
    return value.removesuffix("%").strip() if isinstance(value, str) else value


class Profile(ExpansionSpec):
    """A load for each hour. The objective is the sum of the hours' costs."""

    load_percent: list[Annotated[Number, BeforeValidator(_without_per_cent_sign)]]
    """The scale of both Pd and Qd in each hour, as a list or as a CSV file with this column."""
    hours: Annotated[Whole, Field(ge=2, le=MAX_HOURS)] = 24

    @model_validator(mode="after")
    def _one_for_each_hour(self) -> Self:
        if (count := len(self.load_percent)) != self.hours:
            remedy = f", or write 'hours: {count}'" if 2 <= count <= MAX_HOURS else ""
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

    @classmethod
    def with_files_read(cls, given: Any, document: Document) -> Any:
        """Accept the loads alone in place of the mapping, and a file in place of the loads."""
        keys = dict(given) if isinstance(given, Mapping) else {"load_percent": given}
        loads = keys.get("load_percent")
        if not isinstance(loads, str | Path):
            return keys
        if re.fullmatch(r"[-+0-9.%\s]+(,[-+0-9.%\s]+)+", str(loads)):
            return keys | {"load_percent": as_list(loads)}
        path = find_data_file(document, ("profile", "load_percent"), str(loads))
        return keys | {"load_percent": read_profile(path)}

    def expand(self, context: Context) -> list[OperatingPoint]:
        demand = {
            CaseEntry(name, row): load
            for name, column in (("pd", c.PD), ("qd", c.QD))
            for row, load in enumerate(context.case.bus[:, column].tolist())
            if load
        }
        return [
            OperatingPoint(
                label=f"in hour {hour + 1}",
                tag=f"h{hour + 1}",
                period=hour,
                decision=hour,
                changes={entry: load * percent / 100 for entry, load in demand.items()},
            )
            for hour, percent in enumerate(self.load_percent)
        ]


def read_profile(path: Path) -> list[float]:
    """Return the loads, in the order of the column `hour` if there is one. It starts at 0 or 1."""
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
