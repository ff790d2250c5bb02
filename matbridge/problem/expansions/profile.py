"""The key `profile`: a table of states, such as the hours of a day, or weighted load and weather.

Each state is a base case with a decision of its own.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from matbridge.errors import notice, suggest
from matbridge.files.models import NonNegative, Number, Text, Whole, as_list, key_error
from matbridge.files.tables import CsvTable, TableFile, column_key, is_number, read_table
from matbridge.files.yaml_reader import Document
from matbridge.grid import columns as c
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.base.context import Context
from matbridge.problem.base.keys import SpecError, find_data_file
from matbridge.problem.base.kinds import ExpansionSpec
from matbridge.problem.base.operating_points import CaseChanges, OperatingPoint, States
from matbridge.scenarios.scenario_file import refuse_values

MAX_STATES = 100_000
# One candidate's power flows are in memory together. This many buses in all take about 2 GB.
MAX_BUSES_IN_ALL_STATES = 3_000_000
# Rounded probabilities add up to 1 within this.
_SUM_TOLERANCE = 5e-3
# A load of at most this many per cent must be a fraction.
_LARGEST_FRACTION = 2
# A weight in a column with such a name is a probability, or a duration, whatever the sum is.
_PROBABILITY = re.compile("p|prob.*")
_DURATION = re.compile("hours|hrs|duration.*|length.*")


def _without_per_cent_sign(value: Any) -> Any:
    return value.removesuffix("%").strip() if isinstance(value, str) else value


def _keyed_by_column(value: Any) -> Any:
    return {column_key(str(k)): v for k, v in value.items()} if isinstance(value, dict) else value


class Profile(ExpansionSpec):
    """The states for which one decision is made. A term is the weighted sum over the states."""

    load_percent: list[Annotated[Number, BeforeValidator(_without_per_cent_sign)]]
    """The scale of both Pd and Qd in each state, as a list or as a CSV file with this column."""
    hours: Annotated[Whole, Field(ge=2, le=MAX_STATES)] = 24
    """The number of states. With a table or a weight, it may be left out."""
    table: Text | None = Field(default=None, exclude=True)
    """A file with a row for each state. It has load_percent, and any further named columns."""
    columns: Annotated[dict[str, list[Number]], BeforeValidator(_keyed_by_column)] = Field(
        default_factory=dict
    )
    """In place of a table, further named lists with a value for each state."""
    weight: list[NonNegative] | None = None
    """Each state's probability, or length in hours: a column, a list or one number. Default: 1."""
    probabilities: bool = False
    """Whether the weights are probabilities. By default, their column's name or sum decides."""
    chance: Annotated[NonNegative, Field(lt=1)] = 0
    """The states that break a limit may have at most this share of the total weight."""
    scale_reactive_load: bool = True
    """If false, load_percent scales only Pd."""

    @model_validator(mode="before")
    @classmethod
    def _complete_weights(cls, keys: Any) -> Any:
        """Give each state its weight, and find out whether the weights are probabilities."""
        if not isinstance(keys, dict) or not isinstance(keys.get("load_percent"), list | tuple):
            return keys
        count = len(keys["load_percent"])
        weight = keys.get("weight")
        if weight is None:
            return keys
        if isinstance(weight, int | float):
            # With quarter-hours, `hours: 24` may give the length of the day.
            is_length = weight and np.isclose(weight * count, keys.get("hours", weight * count))
            return keys | {"weight": [weight] * count} | ({"hours": count} if is_length else {})
        name = column_key(weight) if isinstance(weight, str) else ""
        if name:
            columns = _keyed_by_column(keys.get("columns", {}))
            if name not in columns:
                raise key_error(
                    "weight", f"there is no column '{weight}'. {suggest(name, columns)}"
                )
            weight = columns[name]
        numbers = [w for w in as_list(weight) if isinstance(w, int | float)]
        sums_to_1 = abs(sum(numbers) - 1) <= _SUM_TOLERANCE and not _DURATION.fullmatch(name)
        inferred = {
            "hours": count,
            "probabilities": bool(sums_to_1 or _PROBABILITY.fullmatch(name)),
        }
        return inferred | keys | {"weight": weight}

    @model_validator(mode="after")
    def _one_for_each_state(self) -> Self:
        if (count := len(self.load_percent)) != self.hours:
            remedy = f", or write 'hours: {count}'" if 2 <= count <= MAX_STATES else ""
            message = f"{count} values for {self.hours} hours. Give one for each{remedy}."
            raise key_error("load_percent", message)
        for key, values in (
            ("weight", self.weight),
            *(("columns", v) for v in self.columns.values()),
        ):
            if values is not None and len(values) != count:
                raise key_error(key, f"{len(values)} values for {count} states. Give one for each.")
        if self.weight and not any(self.weight):
            raise key_error("weight", "all the weights are 0. Give at least one state a weight.")
        # Among weighted states, a few may well have almost no load.
        check = all if self.weight else any
        if (
            check(load <= _LARGEST_FRACTION for load in self.load_percent)
            or min(self.load_percent) < 0
        ):
            load = min(self.load_percent)
            where = f"{'state' if self.weight else 'hour'} {self.load_percent.index(load) + 1}"
            message = f"{where} has {load:g}, but this is in per cent. Write 70, not 0.7."
            raise key_error("load_percent", message)
        return self

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> Any:
        own = handler(schema)
        resolved = handler.resolve_ref_schema(own)
        resolved.pop("required", None)  # The loads may be in the table.
        keys = resolved["properties"]
        for key, types in (("load_percent", ["string"]), ("weight", ["string", "number"])):
            keys[key] = {"anyOf": [{"type": types}, keys[key]]}
        return own

    @classmethod
    def with_files_read(cls, given: Any, document: Document) -> Any:
        """Accept the loads alone in place of the mapping, and a file in place of the loads."""
        keys = dict(given) if isinstance(given, Mapping) else {"load_percent": given}
        if keys.get("table") is not None:
            for key in ("load_percent", "columns"):
                if keys.get(key):
                    message = f"the table gives this already. Remove it, or write '{key}: null'."
                    raise document.error(("profile", key), message)
            path = find_data_file(document, ("profile", "table"), str(keys["table"]))
            weight = keys.get("weight")
            columns = _read_states(path, weight if isinstance(weight, str) else "")
            read = {
                "load_percent": columns.pop("load_percent"),
                "columns": columns,
                "weight": 1 if weight is None else weight,
            }
            return keys | read
        loads = keys.get("load_percent")
        if not isinstance(loads, str | Path):
            return keys
        if re.fullmatch(r"[-+0-9.%\s]+(,[-+0-9.%\s]+)+", str(loads)):
            return keys | {"load_percent": as_list(loads)}
        path = find_data_file(document, ("profile", "load_percent"), str(loads))
        return keys | {"load_percent": read_profile(path)}

    def column_names(self) -> list[str]:
        return list(self.columns)

    def expand(self, context: Context) -> Context:
        count = len(self.load_percent)
        if count * len(context.case.bus) > MAX_BUSES_IN_ALL_STATES:
            most = MAX_BUSES_IN_ALL_STATES // len(context.case.bus)
            message = f"{count:,} states are too many for this network. Use at most {most:,}."
            raise SpecError(("profile",), message)
        columns = {"load_percent": self.load_percent, **self.columns}
        are_weighted = bool(self.weight or self.chance)
        arrays = {name: np.array(values, dtype=float) for name, values in columns.items()}
        context = replace(
            context, states=States(arrays, are_weighted, self.probabilities, self.chance)
        )
        scaled = [("pd", c.PD), ("qd", c.QD)] if self.scale_reactive_load else [("pd", c.PD)]
        values = {
            CaseEntry(name, row): load * arrays["load_percent"] / 100
            for name, column in scaled
            for row, load in enumerate(context.case.bus[:, column].tolist())
            if load
        }
        # A generator that is no control injects all its available power.
        values |= {CaseEntry("pg", row): mw for row, mw in context.available_power.items()}
        entries = tuple(values)
        table = np.reshape(list(values.values()), (len(entries), count)).T.copy()
        weights = self.weight or [1] * count
        word = "state" if self.probabilities or set(weights) != {1} else "hour"
        points = [
            OperatingPoint(
                f"in {word} {k + 1}", f"h{k + 1}", k, k, weight, CaseChanges(entries, row)
            )
            for k, (weight, row) in enumerate(zip(weights, table, strict=True))
        ]
        return replace(context, operating_points=points)

    def refuse_impossible(self, context: Context) -> None:
        for row, available in context.available_power.items():
            key_path = ("generators", context.labels[row], "available")
            if row in context.topology.slack_gens:
                message = (
                    "the slack balances each state, so it cannot follow a column. Remove this."
                )
                raise SpecError(key_path, message)
            if available.min() < 0:
                state = int(available.argmin()) + 1
                raise SpecError(key_path, f"its column is negative in state {state}. Correct it.")

    def announce(self, context: Context) -> None:
        total = sum(self.weight or ())
        if self.probabilities and abs(total - 1) > _SUM_TOLERANCE:
            notice(
                f"The profile's probabilities sum to {total:.6g}, and not 1. So each plain term "
                f"is {total:.6g} times its expected value. Divide them by that, or look for a "
                "missing row."
            )


def _read_states(path: Path, weight: str) -> dict[str, list[float]]:
    """Return the table's columns of numbers. `weight` is the name of one that it must have."""
    file = TableFile(path)
    required = [column_key(name) for name in ("load_percent", weight) if name]
    header = [column_key(name) for name in file.header(required)[2]]
    table = read_table(file, required, [name for name in header if name and name not in required])
    if not 2 <= len(table.lines) <= MAX_STATES:
        message = f"a profile has 2 to {MAX_STATES:,} rows, and this has {len(table.lines):,}."
        raise table.error(0, "load_percent", f"{message} Add or remove some.")
    columns = {
        name: table.numbers(name, percent=1.0 if name == "load_percent" else 0.01)
        for name, cells in table.cells.items()
        if name in required or is_number(cells[0])
    }
    for name in required:
        refuse_values(
            table, name, columns[name], columns[name] < 0, "is negative. Write 0 or more."
        )
    order = _time_order(table) if "hour" in columns and "hour" not in required else slice(None)
    return {name: values[order].tolist() for name, values in columns.items()}


def _time_order(table: CsvTable) -> Any:
    """Return the rows in the order of the column `hour`, unless several states share an hour."""
    hours = table.numbers("hour")
    return hours.argsort() if len(np.unique(hours)) == len(hours) else slice(None)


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
