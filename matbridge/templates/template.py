"""A commented, runnable experiment for any case."""

import json
import os
import re
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined

from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import notice
from matbridge.experiment.planning.schema import SCHEMA_FILE
from matbridge.files.models import FORMAT_VERSION
from matbridge.files.shipped import shipped_folder
from matbridge.files.text import refuse_overwrite, replacing
from matbridge.grid import columns as c
from matbridge.grid.load import find_case, load_case, named_cases
from matbridge.problem.base.keys import SpecError
from matbridge.problem.checks import check_problem, unusable_features
from matbridge.templates.draft import Draft, Noted
from matbridge.templates.plants import WEATHER_FROM, read_plants
from matbridge.templates.studies import STUDIES, plain, study_name
from matbridge.templates.trial_run import budget, fastest_engine


def write_experiment(
    source: str,
    out: Path | None,
    study: str | None,
    plants: Mapping[str, list[str]],
    settings: MatpowerSettings,
    force: bool,
) -> Path:
    """What `run` would refuse is refused here, and nothing is written."""
    name = None if study is None else study_name(study)
    file = find_case(source, settings)
    out = out or Path(f"{file.stem}-{name}.yaml" if name else f"{file.stem}.yaml")
    refuse_overwrite([out], force)
    draft = Draft(load_case(source, settings))
    try:
        _ignore_unusable_features(draft)
        draft.plants = list(read_plants(draft, plants))
        (STUDIES[name] if name else plain)(draft)
        check_problem(draft.definition())
    except SpecError as error:
        raise draft.unsuitable(str(error).replace(f"{draft.case.name} has", "it has")) from None
    by_name = named_cases(settings).get(file.stem) == file
    text = _rendered(draft, file.stem if by_name else _path_from(out.parent, file))
    out.parent.mkdir(parents=True, exist_ok=True)
    with replacing(out) as written:
        written.write(text)
    return out


def _ignore_unusable_features(draft: Draft) -> None:
    if features := unusable_features(draft.definition().base_formulation):
        what = "; and ".join(features.values())
        comment = f"The case has {what}. The problem leaves that out, so it differs from runopf's."
        draft.keys["ignore"] = Noted(list(features), comment)
        notice(f"{draft.case.name} has {what}. The experiment leaves that out, with 'ignore'.")


def _rendered(draft: Draft, case: str) -> str:
    environment = Environment(
        loader=PackageLoader("matbridge.templates", "."),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["flow"] = _flow
    numbers = draft.case.bus_numbers
    topology = draft.topology
    definition = draft.definition()
    shunts = numbers[topology.pq & (draft.case.bus[:, c.BS] > 0)].tolist()
    compensated = any(control.value["kind"] == "qc" for control in draft.controls)
    return environment.get_template("experiment.yaml.j2").render(
        version=FORMAT_VERSION,
        draft=draft,
        case=case,
        schema=(shipped_folder("runners") / SCHEMA_FILE).as_uri(),
        shunts=[] if compensated else shunts or numbers[topology.pq][:1].tolist(),
        example=draft.labels[topology.slack_gens[0]],
        weather=WEATHER_FROM,
        evaluations=budget(definition),
        flows=definition.flows_per_candidate,
        engine=fastest_engine(),
    )


def _flow(value: Any, indent: int) -> str:
    """YAML on one line, or on several if it is long."""
    text = yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=np.inf)
    text = re.sub(r"(?<=[0-9])\.0\b", "", text.strip()[1:-1])
    # Lines break only after a comma.
    lines = textwrap.wrap(re.sub(r"(?<!,) ", "\0", text), 76, break_on_hyphens=False)
    return f"\n{' ' * indent}".join(lines).replace("\0", " ")


def _path_from(folder: Path, file: Path) -> str:
    try:
        path = Path(os.path.relpath(file.resolve(), folder.resolve()))
    except ValueError:  # on another drive
        path = file.resolve()
    return json.dumps(path.as_posix(), ensure_ascii=False)
