"""The description of an experiment, which is its plan as JSON data.

The store keeps the description, and a run that resumes compares it with its own. In this module,
`used` holds the algorithms and objectives that have stored trials (see `Store.used_names`).
"""

import json
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from matbridge.experiment.planning.plan import Plan, is_multi_objective
from matbridge.problem.black_box import BlackBoxProblem
from matbridge.problem.definition import ProblemDefinition
from matbridge.problem.opf import OpfProblem
from matbridge.problem.spec import ProblemSpec

# These keys of a problem name files or reference costs. They do not change a result.
_KEYS_WITHOUT_EFFECT = {
    "name",
    "extends",
    "case",
    "scenarios",
    "former_scenarios",
    "sampling",
    "published",
    "best_known",
    "lower_bound",
    "version",
}
# These values of `ignore` only stop a case from being refused. They do not change a result.
_NEVER_MODELLED = {"extensions", "power_factors"}


def describe(plan: Plan) -> dict[str, Any]:
    definition = plan.definition
    objectives = dict(map(definition.objective, plan.objectives))
    case = definition.original if isinstance(definition, OpfProblem) else None
    description = {
        "name": plan.name,
        "position": plan.position,
        "uncomposed_names": plan.uncomposed_names,
        "settings": {
            **plan.budget._asdict(),
            **plan.constraint_handling.model_dump(),
            "seed": plan.seed,
            "engine": plan.engine,
            "matpower": plan.settings.model_dump(include={"options", "islands"}),
        },
        "algorithms": {
            label: algorithm.description()
            | ({"population": plan.populations[label]} if label in plan.populations else {})
            | ({"objectives": plan.objectives} if is_multi_objective(algorithm) else {})
            for label, algorithm in plan.algorithms.items()
        },
        "objectives": {name: objective.model_dump() for name, objective in objectives.items()},
        "corrections": {name: definition.corrections(name) for name in objectives},
        "controls": definition.names,
        "case_sha256": case.fingerprint() if case else None,
        "problem": definition.as_data(),
    }
    return dict(json.loads(json.dumps(description)))


def stored_spelling(name: str, stored: Iterable[str]) -> str:
    """Return the stored name that differs at most in how its accents are encoded, or the name."""
    composed = unicodedata.normalize("NFC", name)
    alike = [other for other in stored if unicodedata.normalize("NFC", other) == composed]
    return alike[0] if alike and name not in alike else name


def stored_problem(description: dict[str, Any]) -> ProblemDefinition:
    """Return the stored problem, with every objective that has been run on it."""
    problem = description["problem"]
    objectives = problem["spec"]["objectives"] | description["objectives"]
    problem = problem | {"spec": problem["spec"] | {"objectives": objectives}}
    if "bounds" in problem:
        return BlackBoxProblem.from_data(problem)
    return OpfProblem.from_data(problem)


def merge_descriptions(
    stored: dict[str, Any], new: dict[str, Any], used: dict[str, Collection[str]]
) -> dict[str, Any]:
    """Return the new description, plus the stored algorithms and objectives that have trials."""
    kept = {
        section: {name: value for name, value in stored[section].items() if name in names}
        | new[section]
        for section, names in used.items()
    }
    return new | kept | {"corrections": stored["corrections"] | new["corrections"]}


def find_conflicts(
    stored: dict[str, Any], new: dict[str, Any], used: dict[str, Collection[str]]
) -> list[str]:
    """Describe each change that would make new trials incomparable with the stored trials."""
    found = list(_differences(_comparable_settings(stored), _comparable_settings(new), ()))
    for section, names in used.items():
        for name in new[section]:
            if name in names:
                found += _differences(stored[section][name], new[section][name], (section, name))
    for name, faults in new["corrections"].items():
        for fault in faults:
            if name in used["objectives"] and fault not in stored["corrections"].get(name, ()):
                found.append(f"its costs of {name} are from a release in which {fault}")
    return found


def _comparable_settings(description: dict[str, Any]) -> dict[str, Any]:
    """Return the settings and the parts of the problem that all trials of a folder must share."""
    problem = description["problem"]
    spec = ProblemSpec.model_validate(problem["spec"])
    compared_elsewhere = {"objectives", "terms", "limits", "ignore"}
    keys = spec.model_dump(exclude=_KEYS_WITHOUT_EFFECT | compared_elsewhere)
    contents = {
        "code": {
            role: {name: function["digests"] for name, function in functions.items()}
            for role, functions in problem["own"].items()
        },
        "ignore": sorted(set(spec.ignore) - _NEVER_MODELLED),
        "bounds": problem.get("bounds"),
        **problem.get("function", {}),
        "case": description["case_sha256"],
        "control_order": description["controls"],
        "scenarios": problem["scenarios"],
    }
    return dict(description["settings"], problem=keys | contents)


def _differences(old: Any, new: Any, key_path: tuple[str, ...]) -> Iterator[str]:
    """Describe each difference between two nested values, which are found at `key_path`."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old = dict(enumerate(old, 1))
        new = dict(enumerate(new, 1))
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), (*key_path, str(key)))
    elif old != new and key_path[:2] == ("problem", "code"):
        yield _code_change(*key_path[3:])
    elif old != new and key_path[0] == "algorithms" and key_path[2] in ("source", "imports"):
        yield _code_change(key_path[1], *key_path[3:])
    elif old != new:
        yield f"{'.'.join(key_path)} was {_abbreviated(old)} and is now {_abbreviated(new)}"


def _code_change(name: str, *modules: str) -> str:
    return " in ".join([f"the code of '{name}' has changed", *modules])


def _abbreviated(value: Any) -> str:
    text = "not set" if value is None else str(value)
    return text if len(text) <= 40 else text[:37] + "..."
