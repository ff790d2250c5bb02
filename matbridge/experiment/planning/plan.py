"""An experiment with everything read, checked and resolved."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matbridge.algorithms.base import Algorithm
from matbridge.bridge.settings import MatpowerSettings, find_matpower, find_octave
from matbridge.errors import notice
from matbridge.experiment.planning.algorithm_list import read_algorithms
from matbridge.experiment.planning.experiment_keys import ExperimentSpec
from matbridge.files.models import validate
from matbridge.files.shipped import find_yaml
from matbridge.files.yaml_reader import Document, read_yaml
from matbridge.powerflow.select import resolve_engine
from matbridge.problem.definition import Definition
from matbridge.problem.formulation import Formulation
from matbridge.problem.reader import blamed_on, embedded_problem, named_problem, read_problem

ExperimentSource = str | Path | Mapping[str, Any]

MAX_TRIALS_IN_ALL = 10_000_000


@dataclass(frozen=True)
class Plan:
    name: str
    spec: ExperimentSpec
    definition: Definition
    objectives: list[str]
    scenarios: list[int]
    algorithms: dict[str, Algorithm]
    engine: str
    settings: MatpowerSettings
    former: Definition | None


def trades_off(algorithm: Algorithm) -> bool:
    """Whether it searches all the objectives at once."""
    return bool(getattr(algorithm, "pareto", False))


def _check_tradable(definition: Definition, objectives: list[str]) -> None:
    if len(objectives) < 2:
        raise ValueError("a Pareto front needs two or more. Add another.")
    shared = "the points of a Pareto front share their limits."
    if len({definition.objective(name)[1].zones for name in objectives}) > 1:
        raise ValueError(f"{shared} Give all or none zones.")
    if len({definition.objective(name)[1].overload for name in objectives}) > 1:
        raise ValueError(f"{shared} Give all the same overload.")


def read_experiment(
    source: ExperimentSource, engine: str | None, overrides: MatpowerSettings
) -> Plan:
    if isinstance(source, Mapping):
        document, name = Document.of(source, "experiment"), "experiment"
    else:
        path = find_yaml(source, "runners", Path(), "experiment")
        document, name = read_yaml(path), path.stem
    if "problem" not in document.data and {"case", "extends"} & set(document.data):
        message = "this is a problem, not an experiment. Name it under 'problem' in another file."
        raise document.error((), message)
    spec = validate(ExperimentSpec, document)
    settings = spec.matpower.relative_to(document.folder).overridden_by(overrides)
    algorithms = read_algorithms(document, spec)
    problem = embedded_problem(document)
    definition = read_problem(problem, settings)

    objectives, scenarios = [], []
    for index, asked in enumerate(spec.objectives or list(definition.spec.objectives)[:1]):
        with blamed_on(document, ("objectives", index)):
            objectives.append(definition.objective(asked)[0])
    objectives = list(dict.fromkeys(objectives))
    with blamed_on(document, ("scenarios",)):
        scenarios = sorted(map(definition.check_scenario, spec.scenarios or definition.scenarios))
    if any(map(trades_off, algorithms.values())):
        with blamed_on(document, ("objectives",)):
            _check_tradable(definition, objectives)
    if len(algorithms) * len(objectives) * len(scenarios) * spec.trials > MAX_TRIALS_IN_ALL:
        message = f"the study has more than {MAX_TRIALS_IN_ALL:,} trials in all. Split it."
        raise document.error(("trials",), message)
    with blamed_on(problem, ()):
        for scenario in scenarios:
            Formulation(definition, objectives, scenario)

    resolved = resolve_engine(engine or spec.engine, settings)
    if find_octave(settings):
        find_matpower(settings)
    elif spec.verify and (engine or spec.engine).lower() != "auto":
        notice("GNU Octave was not found here, so MATPOWER cannot verify the solutions.")
    former = None
    if spec.former_problem:
        former = read_problem(named_problem(document, "former_problem"), settings)
    return Plan(
        name, spec, definition, objectives, scenarios, algorithms, resolved, settings, former
    )
