"""The reading of an experiment into plans. All that can be checked early is checked here."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from matbridge.algorithms.base import Algorithm
from matbridge.algorithms.plugins.m_plugin import MPlugin
from matbridge.bridge.settings import MatpowerSettings, find_matpower, find_octave
from matbridge.errors import InputError, listed, notice
from matbridge.experiment.planning.algorithm_list import read_algorithms
from matbridge.experiment.planning.plan import (
    MAX_PARETO_OBJECTIVES,
    Experiment,
    Plan,
    is_multi_objective,
)
from matbridge.experiment.planning.schema import ExperimentSpec
from matbridge.files.models import validate
from matbridge.files.text import find_yaml
from matbridge.files.yaml_reader import Document, read_yaml
from matbridge.problem.base.keys import errors_located_at
from matbridge.problem.black_box import BlackBoxProblem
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
from matbridge.usercode.functions import MatlabFunction

ExperimentSource = str | Path | Mapping[str, Any]

_MAX_TOTAL_TRIALS = 10_000_000


class _SharedParts(NamedTuple):
    """What all the problems of an experiment have in common."""

    name: str
    document: Document
    spec: ExperimentSpec
    algorithms: dict[str, Algorithm]
    populations: dict[str, int]
    requested_engine: str
    settings: MatpowerSettings


def read_experiment(
    source: ExperimentSource, engine: str | None, overrides: MatpowerSettings
) -> Experiment:
    """Read and check an experiment. `engine` and `overrides` take precedence over its keys."""
    document, name = _read_document(source)
    spec = validate(ExperimentSpec, document)
    settings = spec.matpower.relative_to(document.folder).overridden_by(overrides)
    algorithms, populations = read_algorithms(document, spec)
    shared = _SharedParts(
        name, document, spec, algorithms, populations, engine or spec.engine, settings
    )
    problems = _problem_documents(document, spec)
    definitions = [read_problem(problem, settings) for problem in problems]
    _check_names(document, definitions)
    has_scenarios = any(definition.has_scenario_file for definition in definitions)
    plans = []
    for position, (problem, definition) in enumerate(zip(problems, definitions, strict=True)):
        # Among several problems, the key `scenarios` is for those that have scenarios.
        chosen = spec.scenarios if definition.has_scenario_file == has_scenarios else None
        with _naming(definition, len(problems) > 1):
            plans.append(_make_plan(shared, position, problem, definition, chosen))
    trials = sum(len(plan.objectives) * len(plan.scenarios) for plan in plans) * spec.trials
    if len(algorithms) * trials > _MAX_TOTAL_TRIALS:
        message = f"the study has more than {_MAX_TOTAL_TRIALS:,} trials in all. Split it."
        raise document.error(("trials",), message)
    _announce_unused_keys(spec, plans, shared.requested_engine)
    return Experiment(name, plans, spec.problems is not None)


def _problem_documents(document: Document, spec: ExperimentSpec) -> list[Document]:
    if spec.problems is None:
        return [embedded_problem(document)]
    as_list = replace(document, data=document.data | {"problems": spec.problems})
    problems = []
    for index, item in enumerate(spec.problems):
        problem = embedded_problem(as_list, ("problems", index))
        if isinstance(item, Mapping) and "extends" in item:
            problem.data.setdefault("name", Path(str(item["extends"])).stem)
        problems.append(problem)
    return problems


def _check_names(document: Document, definitions: list[ProblemDefinition]) -> None:
    """Refuse names that cannot serve as different folders, on any system."""
    names = [definition.name.casefold() for definition in definitions]
    for index, definition in enumerate(definitions):
        if names.index(names[index]) < index:
            message = f"two problems are named {definition.name}. Give one of them another 'name'."
            raise document.error(("problems", index), message)


@contextmanager
def _naming(definition: ProblemDefinition, is_one_of_several: bool) -> Iterator[None]:
    """Add the problem's name to an error that would leave open which problem it is about."""
    try:
        yield
    except InputError as error:
        if not is_one_of_several or f"{definition.name} has" in str(error):
            raise
        raise InputError(f"In the problem {definition.name}: {error}") from None


def _make_plan(
    shared: _SharedParts,
    position: int,
    problem: Document,
    definition: ProblemDefinition,
    chosen_scenarios: list[int] | None,
) -> Plan:
    name, document, spec, algorithms, populations, requested_engine, settings = shared
    has_pareto = any(map(is_multi_objective, algorithms.values()))
    objectives = _objective_names(document, spec, definition, has_pareto)
    with errors_located_at(document, ("scenarios",)):
        scenarios = sorted(map(definition.check_scenario, chosen_scenarios or definition.scenarios))
    if has_pareto:
        with errors_located_at(document, ("objectives",)):
            _check_pareto_objectives(definition, objectives)
    flows = definition.flows_per_candidate
    for label in algorithms:
        population = populations.get(label, spec.population)
        if spec.evaluations and spec.evaluations < population * flows:
            each = f"each candidate takes {flows} power flows, so " if flows > 1 else ""
            whose = f" of {label}" if label in populations else ""
            message = f"{each}the first population{whose} alone takes {population * flows:,}."
            raise document.error(("evaluations",), f"{message} Give more.")
    engine_name = _choose_engine(definition, requested_engine, spec.verify, settings)
    verify = spec.verify and definition.is_verifiable(engine_name)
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
    former_problem = None
    if spec.former_problem:
        former_problem = read_problem(named_problem(document, ("former_problem",)), settings)
    handling = ConstraintHandling(constraints=spec.constraints, tolerance=spec.tolerance)
    return Plan(
        name=name,
        position=position,
        definition=definition,
        former_problem=former_problem,
        former_scenarios=former_scenarios,
        objectives=objectives,
        scenarios=scenarios,
        algorithms=algorithms,
        populations=populations,
        budget=spec.budget,
        trials=spec.trials,
        seed=spec.seed,
        constraint_handling=handling,
        engine=engine_name,
        engine_was_auto=spec.engine == "auto",
        verify=verify,
        settings=settings,
    )


def _read_document(source: ExperimentSource) -> tuple[Document, str]:
    """Return the experiment's keys and its name."""
    if isinstance(source, Mapping):
        document = Document.of(source, "experiment")
        name = "experiment"
    else:
        path = find_yaml(source, "runners", Path(), "experiment")
        document = read_yaml(path)
        name = path.stem
    keys = set(document.data)
    if not {"problem", "problems"} & keys and {"case", "extends"} & keys:
        message = "this is a problem, not an experiment. Name it under 'problem' in another file."
        raise document.error((), message)
    return document, name


def _objective_names(
    document: Document, spec: ExperimentSpec, definition: ProblemDefinition, has_pareto: bool
) -> list[str]:
    default = list(definition.objectives)
    if not (has_pareto and isinstance(definition, BlackBoxProblem)):
        default = default[:1]
    names = []
    for index, requested in enumerate(spec.objectives or default):
        with errors_located_at(document, ("objectives", index)):
            names.append(definition.objective(requested)[0])
    return list(dict.fromkeys(names))


def _check_pareto_objectives(definition: ProblemDefinition, names: list[str]) -> None:
    """Raise a ValueError unless these objectives can form a Pareto front."""
    if len(names) < 2:
        raise ValueError("a Pareto front needs two or more. Add another.")
    if len(names) > MAX_PARETO_OBJECTIVES:
        raise ValueError(
            f"a Pareto front can have at most {MAX_PARETO_OBJECTIVES}, which is the limit of its "
            f"hypervolume, and there are {len(names)}. Remove some, or join them in sums."
        )
    first, *others = (definition.objective(name)[1].model_dump(exclude={"sum"}) for name in names)
    for key, value in first.items():
        if any(other[key] != value for other in others):
            remedy = "Give all or none" if isinstance(value, bool) else "Give all the same"
            raise ValueError(f"the points of a Pareto front share their limits. {remedy} {key}.")


def _choose_engine(
    definition: ProblemDefinition, requested: str, verify: bool, settings: MatpowerSettings
) -> str:
    """Return the engine's name. Also check that MATPOWER is there to verify the results."""
    engine = definition.engine_name(requested, settings)
    if find_octave(settings):
        find_matpower(settings)
    elif verify and definition.is_verifiable(engine) and requested.lower() != "auto":
        notice("GNU Octave was not found here, so MATPOWER cannot verify the solutions.")
    return engine


def _announce_unused_keys(spec: ExperimentSpec, plans: list[Plan], requested_engine: str) -> None:
    """Give a notice for each key or flag that is valid, but has no effect in this experiment."""
    # The settings of power flows have an effect if any problem has a network.
    plan = next((plan for plan in plans if isinstance(plan.definition, OpfProblem)), plans[0])
    for setting, reason in _unused_by_algorithms(spec, plan):
        notice(f"'{setting}' changes nothing here, because {reason}.")
    if isinstance(plan.definition, BlackBoxProblem):
        if settings := _network_settings(spec, plan, requested_engine):
            notice(
                "The problem is a function of yours, which runs its own power flows. So these "
                f"settings change nothing: {listed(settings)}."
            )
    elif not plan.settings.islands and plan.engine != "matpower" and not plan.verify:
        notice("'islands: false' changes nothing here, because MATPOWER solves no power flow.")


def _unused_by_algorithms(spec: ExperimentSpec, plan: Plan) -> Iterator[tuple[str, str]]:
    """Yield each setting that no algorithm uses, with the reason."""
    algorithms = plan.algorithms.values()
    if spec.random == "matlab" and not any(isinstance(each, MPlugin) for each in algorithms):
        yield "random: matlab", "it applies to .m algorithms only"
    updating = [getattr(algorithm, "updating", None) for algorithm in algorithms]
    if "updating" in spec.model_fields_set and spec.updating not in updating:
        yield f"updating: {spec.updating}", "none of the algorithms takes its updating from it"
    asks_for_penalty = "constraints" in spec.model_fields_set and spec.constraints == "penalty"
    if asks_for_penalty and all(algorithm.feasibility_first for algorithm in algorithms):
        yield "constraints: penalty", "memetic always puts feasible candidates first"


def _network_settings(spec: ExperimentSpec, plan: Plan, requested_engine: str) -> list[str]:
    """Return the given settings that have no effect on a user's objective."""
    (function,) = plan.definition.user_functions["terms"].values()
    is_matlab = isinstance(function, MatlabFunction)
    has_no_constraints = isinstance(function, MatlabFunction) and not function.call
    given = {
        f"engine: {requested_engine}": requested_engine.lower() != "auto" and not is_matlab,
        "verify: true": "verify" in spec.model_fields_set and spec.verify and not plan.verify,
        f"tolerance: {spec.tolerance:g}": spec.tolerance > 0 and has_no_constraints,
        "matpower.options": bool(plan.settings.options),
        "matpower.islands": not plan.settings.islands,
    }
    return [setting for setting, is_given in given.items() if is_given]
