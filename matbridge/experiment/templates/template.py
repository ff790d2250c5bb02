"""A commented, runnable experiment for any case."""

import json
import math
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import InputError, suggest
from matbridge.experiment.planning.schema import SCHEMA_FILE
from matbridge.files.shipped import shipped_folder
from matbridge.files.text import refuse_overwrite, replacing
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.load import find_case, load_case, named_cases
from matbridge.grid.topology import Topology
from matbridge.powerflow.select import has_numba
from matbridge.problem.case_edits import generator_labels
from matbridge.problem.controls.tap import transformers
from matbridge.problem.reader import read_sampling

# The problem whose scenarios a new study borrows.
_WEATHER_FROM = "castanon2024"
_EVALUATIONS_PER_CONTROL = 400
# The reactive range of a new plant, as a share of its rating: a power factor of 0.95.
_REACTIVE_SHARE = 0.33


def write_experiment(
    source: str,
    out: Path | None,
    plants: Mapping[str, list[str]],
    settings: MatpowerSettings,
    force: bool,
) -> Path:
    """`plants` has texts such as 16:50, a bus and a rating in MW, under wind and solar."""
    file = find_case(source, settings)
    out = out or Path(f"{file.stem}.yaml")
    refuse_overwrite([out], force)
    case = load_case(source, settings)
    by_name = named_cases(settings).get(file.stem) == file
    environment = Environment(
        loader=PackageLoader("matbridge.experiment.templates", "."),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    text = environment.get_template("experiment.yaml.j2").render(
        case=file.stem if by_name else _path_from(out.parent, file),
        schema=(shipped_folder("runners") / SCHEMA_FILE).as_uri(),
        plants=list(_plants(case, plants)),
        weather=_WEATHER_FROM,
        engine="numba" if has_numba() else "scipy",
        **_survey(case),
    )
    out.parent.mkdir(parents=True, exist_ok=True)
    with replacing(out) as written:
        written.write(text)
    return out


def _path_from(folder: Path, file: Path) -> str:
    try:
        path = Path(os.path.relpath(file.resolve(), folder.resolve()))
    except ValueError:  # on another drive
        path = file.resolve()
    return json.dumps(path.as_posix(), ensure_ascii=False)


def _survey(case: Case) -> dict[str, Any]:
    topology, labels = Topology(case), generator_labels(case)
    taps = transformers(topology)
    ratios = [0.9, 1.1, *case.branch[np.array(taps, dtype=int) - 1, c.TAP].tolist()]
    dispatched = int(topology.gen_on.sum()) - len(topology.slack_gens)
    on_pq_buses = topology.gen_on & ~topology.gen_regulates
    controls = dispatched + len(topology.voltage_gens) + len(taps) + int(on_pq_buses.sum())
    shunts = case.bus_numbers[topology.pq & (case.bus[:, c.BS] > 0)].tolist()
    # A search needs a finite range, and no unit is asked for more than the whole load twice over.
    most = math.ceil(2 * np.abs(case.bus[:, [c.PD, c.QD]]).sum(axis=0).max())
    capped: dict[str, dict[str, list[float]]] = {}
    for key, columns, searched in (
        ("p", [c.PMIN, c.PMAX], topology.gen_on),
        ("q", [c.QMIN, c.QMAX], on_pq_buses),
    ):
        for row in np.flatnonzero(searched & np.isinf(case.gen[:, columns]).any(axis=1)):
            limits = np.nan_to_num(case.gen[row, columns], posinf=most, neginf=-most)
            capped.setdefault(labels[row], {})[key] = limits.tolist()
    return {
        "buses": len(case.bus),
        "dispatched": dispatched,
        "has_qg": on_pq_buses.any(),
        "taps": taps,
        "tap_bounds": [min(ratios), max(ratios)],
        "shunts": shunts or case.bus_numbers[topology.pq][:1].tolist(),
        "has_costs": case.gencost is not None,
        "capped": capped,
        "example": labels[topology.slack_gens[0]],
        "evaluations": int(np.clip(_EVALUATIONS_PER_CONTROL * controls, 5000, 50_000)),
    }


def _plants(case: Case, plants: Mapping[str, list[str]]) -> Iterator[dict[str, Any]]:
    at_bus = Counter(case.gen[:, c.GEN_BUS].astype(int).tolist())
    for kind, texts in plants.items():
        for text in texts:
            given = re.fullmatch(r"([0-9]{1,10}):([0-9]{1,9}(?:\.[0-9]*)?)", text.strip())
            if not given or not float(given[2]):
                raise InputError(f"--{kind} {text} is no plant. Write a bus and MW, like 16:50.")
            bus, rating = int(given[1]), float(given[2])
            if bus not in case.bus_numbers[Topology(case).bus_on]:
                remedy = suggest(bus, case.bus_numbers)
                raise InputError(f"--{kind} {text}: {case.name} has no live bus {bus}. {remedy}")
            at_bus[bus] += 1
            yield {
                "label": f"{bus}_{at_bus[bus]}" if at_bus[bus] > 1 else bus,
                "kind": kind,
                "rating": f"{rating:g}",
                "reactive": f"{_REACTIVE_SHARE * rating:g}",
                "scale": f"{rating / getattr(read_sampling(_WEATHER_FROM, {}), kind).rated_mw:.8g}",
            }
