"""The command `init`, which writes a commented, runnable experiment for any case."""

import json
import os
import re
import textwrap
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined

from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import InputError, notice, suggest
from matbridge.experiment.planning.schema import SCHEMA_FILE
from matbridge.files.models import FORMAT_VERSION
from matbridge.files.text import refuse_overwrite, replacing, shipped_folder
from matbridge.grid import columns as c
from matbridge.grid.feeder_reader import FeederSpec
from matbridge.grid.load import find_case, load_case, named_cases
from matbridge.problem.base.keys import SpecError
from matbridge.problem.checks import check_problem, unusable_features
from matbridge.templates import multipoint_studies, studies
from matbridge.templates.dispatch import SCENARIO_SOURCE
from matbridge.templates.draft import CommentedValue, Draft, Plant
from matbridge.templates.feasibility import evaluation_budget, fastest_engine

# By the value of --study, a function and the other spellings of that value. The function gets a
# draft that has the case and any plants. It adds the controls, the objectives and any other keys
# in place, or raises `draft.unsuitable_case`.
_STUDIES: dict[str, tuple[Callable[[Draft], None], str]] = {
    "siting": (studies.siting, "sizing sitingandsizing placement dg dgs dgsiting dgplacement"),
    "siting-pv": (multipoint_studies.siting_pv, "siting33pv pv pvsiting states weightedstates"),
    "capacitors": (studies.capacitors, "capacitors33 capacitor cap caps capacitorplacement"),
    "reconfiguration": (studies.reconfiguration, "reconfig reconfigure switching"),
    "facts": (studies.facts, "svc tcsc tcps"),
    "secure": (multipoint_studies.secure, "n1 security scopf outages contingency contingencies"),
    "day": (multipoint_studies.day, "multiperiod daily dynamic storage 24h"),
    "wind-solar": (studies.wind_solar, "wind solar windandsolar solarwind renewables biswas2017"),
    "multi-fuel": (studies.multi_fuel, "fuels multiplefuels"),
}


def write_experiment(
    source: str | FeederSpec,
    out: Path | None,
    study: str | None,
    plants: Mapping[str, list[str]],
    settings: MatpowerSettings,
    force: bool,
) -> Path:
    """Write the experiment, and return its path. If `run` would refuse it, nothing is written.

    Args:
        source: The name or the path of a case, or a feeder's table.
        out: The file to write. The default is named after the case and the study.
        study: The value of --study, or None for a plain optimal power flow.
        plants: The values of --wind and --solar, under "wind" and "solar". A value such as "16:50"
            is a bus and a rating in MW.
        settings: Where to find MATPOWER.
        force: Whether to overwrite an existing file.
    """
    name, set_up = ("", studies.plain_opf) if study is None else _find_study(study)
    file = find_case(source, settings)
    stem = file.absolute().stem
    out = out or Path(f"{stem}-{name}.yaml" if name else f"{stem}.yaml")
    refuse_overwrite([out], force)
    draft = Draft(load_case(source, settings))
    try:
        _ignore_unusable_features(draft)
        draft.plants = list(_read_plants(draft, plants))
        set_up(draft)
        check_problem(draft.as_problem())
    except SpecError as error:
        reason = str(error).replace(f"{draft.case.name} has", "it has")
        raise draft.unsuitable_case(reason) from None
    is_named_case = named_cases(settings).get(file.stem) == file
    case = file.stem if is_named_case else _relative_path(out.parent, file)
    if isinstance(source, FeederSpec):
        case = f"{{feeder: {case}, kv: {source.kv}}}"
    text = _render(draft, case)
    out.parent.mkdir(parents=True, exist_ok=True)
    with replacing(out) as written:
        written.write(text)
    return out


def _find_study(spelling: str) -> tuple[str, Callable[[Draft], None]]:
    letters = re.sub(r"[^a-z0-9]", "", spelling.lower())
    for name, (set_up, other_spellings) in _STUDIES.items():
        if letters in (name.replace("-", ""), *other_spellings.split()):
            return name, set_up
    raise InputError(f"--study {spelling} is not known. {suggest(spelling, _STUDIES)}")


def _read_plants(draft: Draft, flags: Mapping[str, list[str]]) -> Iterator[Plant]:
    case = draft.case
    for kind, texts in flags.items():
        for text in texts:
            match = re.fullmatch(r"([0-9]{1,10}):([0-9]{1,9}(?:\.[0-9]*)?)", text.strip())
            if not match or not float(match[2]):
                raise InputError(f"--{kind} {text} is no plant. Write a bus and MW, like 16:50.")
            if (bus := int(match[1])) not in case.bus_numbers[draft.topology.bus_on]:
                remedy = suggest(bus, case.bus_numbers)
                raise InputError(f"--{kind} {text}: {case.name} has no live bus {bus}. {remedy}")
            yield Plant(kind, bus, float(match[2]))


def _ignore_unusable_features(draft: Draft) -> None:
    if features := unusable_features(draft.as_problem().base_formulation):
        what = "; and ".join(features.values())
        comment = f"The case has {what}. The problem leaves that out, so it differs from runopf's."
        draft.keys["ignore"] = CommentedValue(list(features), comment)
        notice(f"{draft.case.name} has {what}. The experiment leaves that out, with 'ignore'.")


def _render(draft: Draft, case: str) -> str:
    """Return the text of the experiment. `case` is the value of its key `case`."""
    environment = Environment(
        loader=PackageLoader("matbridge.templates", "."),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["flow_style"] = _flow_style
    numbers = draft.case.bus_numbers
    topology = draft.topology
    problem = draft.as_problem()
    shunts = numbers[topology.pq & (draft.case.bus[:, c.BS] > 0)].tolist()
    has_qc = any(control.value["kind"] == "qc" for control in draft.controls)
    return environment.get_template("experiment.yaml.j2").render(
        version=FORMAT_VERSION,
        draft=draft,
        case=case,
        schema=(shipped_folder("runners") / SCHEMA_FILE).as_uri(),
        qc_buses=[] if has_qc else shunts or numbers[topology.pq][:1].tolist(),
        slack=draft.labels[topology.slack_gens[0]],
        scenario_source=SCENARIO_SOURCE,
        evaluations=evaluation_budget(problem),
        flows=problem.flows_per_candidate,
        engine=fastest_engine(),
    )


def _flow_style(value: Any, indent: int) -> str:
    """Return a value in YAML's flow style. A long value continues on indented lines."""
    text = yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=np.inf)
    text = re.sub(r"(?<=[0-9])\.0\b", "", text.strip()[1:-1])
    # A line may break only after a comma, so the other spaces are hidden from `wrap` as NUL.
    lines = textwrap.wrap(re.sub(r"(?<!,) ", "\0", text), 76, break_on_hyphens=False)
    return f"\n{' ' * indent}".join(lines).replace("\0", " ")


def _relative_path(folder: Path, file: Path) -> str:
    """Return the path of the file from the folder, as a quoted YAML string."""
    try:
        path = Path(os.path.relpath(file.resolve(), folder.resolve()))
    except ValueError:  # The file is on another drive.
        path = file.resolve()
    return json.dumps(path.as_posix(), ensure_ascii=False)
