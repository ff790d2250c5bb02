"""From an experiment's keys to its plan. All that can be checked is checked here."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matbridge.bridge.settings import MatpowerSettings, find_matpower, find_octave
from matbridge.errors import notice
from matbridge.experiment.planning.algorithm_list import read_algorithms
from matbridge.experiment.planning.experiment_keys import ExperimentSpec
from matbridge.experiment.planning.plan import MAX_TRADED_OBJECTIVES, Plan, is_multi_objective
from matbridge.experiment.planning.unused_keys import announce_unused_keys
from matbridge.files.models import validate
from matbridge.files.shipped import find_yaml
from matbridge.files.yaml_reader import Document, read_yaml
from matbridge.problem.base.keys import errors_located_at
from matbridge.problem.checks import check_objectives
from matbridge.problem.definition import ProblemDefinition
from matbridge.problem.evaluator import ConstraintHandling
from matbridge.problem.matlab_objective import require_octave_version
from matbridge.problem.opf import OpfProblem
from matbridge.problem.reader import (
    embedded_problem,
    named_problem,
    read_problem,
    read_scenario_key,
)

ExperimentSource = str | Path | Mapping[str, Any]

MAX_TRIALS_IN_ALL = 10_000_000


def read_experiment(
    source: ExperimentSource, engine: str | None, overrides: MatpowerSettings
) -> Plan:
    document, name = _document(source)
    spec = validate(ExperimentSpec, document)
    settings = spec.matpower.relative_to(document.folder).overridden_by(overrides)
    algorithms = read_algorithms(document, spec)
    problem = embedded_problem(document)
    definition = read_problem(problem, settings)
    objectives = _objectives(document, spec, definition)
    with errors_located_at(document, ("scenarios",)):
        scenarios = sorted(map(definition.check_scenario, spec.scenarios or definition.scenarios))
    if any(map(is_multi_objective, algorithms.values())):
        with errors_located_at(document, ("objectives",)):
            _check_tradable(definition, objectives)
    if len(algorithms) * len(objectives) * len(scenarios) * spec.trials > MAX_TRIALS_IN_ALL:
        message = f"the study has more than {MAX_TRIALS_IN_ALL:,} trials in all. Split it."
        raise document.error(("trials",), message)
    if spec.evaluations and spec.evaluations < (
        first := spec.population * definition.flows_per_candidate
    ):
        message = (
            f"each candidate takes {definition.flows_per_candidate} power flows, so the first "
            f"population alone takes {first:,}. Give more."
        )
        raise document.error(("evaluations",), message)
    verify = spec.verify and isinstance(definition, OpfProblem)
    former_scenarios = None
    if isinstance(definition, OpfProblem):
        with errors_located_at(problem, ()):
            for scenario, objective in itertools.product(scenarios, objectives):
                formulation = definition.formulate([objective], scenario)
                if verify and scenario == scenarios[0]:
                    require_octave_version(formulation)
        if definition.spec.former_scenarios:
            former_scenarios = read_scenario_key(problem, definition.spec, "former_scenarios")
    check_objectives(definition, objectives)
    former = None
    if spec.former_problem:
        former = read_problem(named_problem(document, "former_problem"), settings)
    plan = Plan(
        name=name,
        definition=definition,
        former=former,
        former_scenarios=former_scenarios,
        objectives=objectives,
        scenarios=scenarios,
        algorithms=algorithms,
        budget=spec.budget,
        trials=spec.trials,
        seed=spec.seed,
        rules=ConstraintHandling(constraints=spec.constraints, tolerance=spec.tolerance),
        engine=_engine(definition, engine or spec.engine, verify, settings),
        engine_was_auto=spec.engine == "auto",
        verify=verify,
        settings=settings,
    )
    announce_unused_keys(spec, plan, engine or spec.engine)
    return plan


def _document(source: ExperimentSource) -> tuple[Document, str]:
    if isinstance(source, Mapping):
        document = Document.of(source, "experiment")
        name = "experiment"
    else:
        path = find_yaml(source, "runners", Path(), "experiment")
        document = read_yaml(path)
        name = path.stem
    if "problem" not in document.data and {"case", "extends"} & set(document.data):
        message = "this is a problem, not an experiment. Name it under 'problem' in another file."
        raise document.error((), message)
    return document, name


def _objectives(
    document: Document, spec: ExperimentSpec, definition: ProblemDefinition
) -> list[str]:
    names = []
    for index, asked in enumerate(spec.objectives or list(definition.objectives)[:1]):
        with errors_located_at(document, ("objectives", index)):
            names.append(definition.objective(asked)[0])
    return list(dict.fromkeys(names))


def _check_tradable(definition: ProblemDefinition, names: list[str]) -> None:
    if len(names) < 2:
        raise ValueError("a Pareto front needs two or more. Add another.")
    if len(names) > MAX_TRADED_OBJECTIVES:
        raise ValueError(
            f"a Pareto front can have at most {MAX_TRADED_OBJECTIVES}, which is the limit of its "
            f"hypervolume, and there are {len(names)}. Remove some, or join them in sums."
        )
    first, *others = (definition.objective(name)[1].model_dump(exclude={"sum"}) for name in names)
    for key, value in first.items():
        if any(other[key] != value for other in others):
            remedy = (
                f"Give all or none {key}" if isinstance(value, bool) else f"Give all the same {key}"
            )
            raise ValueError(f"the points of a Pareto front share their limits. {remedy}.")


def _engine(
    definition: ProblemDefinition, asked: str, verify: bool, settings: MatpowerSettings
) -> str:
    engine = definition.engine_name(asked, settings)
    if find_octave(settings):
        find_matpower(settings)
    elif verify and asked.lower() != "auto":
        notice("GNU Octave was not found here, so MATPOWER cannot verify the solutions.")
    return engine
