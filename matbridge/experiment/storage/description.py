"""An experiment as plain data: what the store keeps, and compares when a run is resumed."""

import json
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from matbridge.experiment.planning.plan import Plan, is_multi_objective
from matbridge.problem.black_box import BlackBoxProblem
from matbridge.problem.definition import ProblemDefinition
from matbridge.problem.opf import OpfProblem
from matbridge.problem.spec import ProblemSpec

# Keys of a problem that name files or comparisons. They do not change a result.
_INCIDENTAL = {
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
# Ignoring these only lifts a refusal.
_NEVER_MODELLED = {"extensions", "power_factors"}


def describe(plan: Plan) -> dict[str, Any]:
    definition = plan.definition
    objectives = dict(map(definition.objective, plan.objectives))
    case = definition.original if isinstance(definition, OpfProblem) else None
    description = {
        "name": plan.name,
        "uncomposed_names": plan.uncomposed_names,
        "settings": {
            **plan.budget._asdict(),
            **plan.rules.model_dump(),
            "seed": plan.seed,
            "engine": plan.engine,
            "matpower": plan.settings.model_dump(include={"options", "islands"}),
        },
        "algorithms": {
            label: algorithm.description()
            | ({"objectives": plan.objectives} if is_multi_objective(algorithm) else {})
            for label, algorithm in plan.algorithms.items()
        },
        "objectives": {name: objective.model_dump() for name, objective in objectives.items()},
        "corrections": {name: definition.corrections(name) for name in objectives},
        "controls": definition.names,
        "case_sha256": case and case.fingerprint(),
        "problem": definition.as_data(),
    }
    return dict(json.loads(json.dumps(description)))


def stored_spelling(name: str, stored: Iterable[str]) -> str:
    """Return the stored name that differs at most in how its accents are encoded, or the name."""
    composed = unicodedata.normalize("NFC", name)
    alike = [other for other in stored if unicodedata.normalize("NFC", other) == composed]
    return alike[0] if alike and name not in alike else name


def definition_of(description: dict[str, Any]) -> ProblemDefinition:
    """The stored problem, with every objective that has been run on it."""
    problem = description["problem"]
    objectives = problem["spec"]["objectives"] | description["objectives"]
    problem = problem | {"spec": problem["spec"] | {"objectives": objectives}}
    if "bounds" in problem:
        return BlackBoxProblem.from_data(problem)
    return OpfProblem.from_data(problem)


def merged(
    stored: dict[str, Any], new: dict[str, Any], used: dict[str, Collection[str]]
) -> dict[str, Any]:
    """The new description, keeping the stored algorithms and objectives that have results."""
    kept = {
        kind: {name: value for name, value in stored[kind].items() if name in names} | new[kind]
        for kind, names in used.items()
    }
    return new | kept | {"corrections": stored["corrections"] | new["corrections"]}


def conflicts(
    stored: dict[str, Any], new: dict[str, Any], used: dict[str, Collection[str]]
) -> list[str]:
    """The changes that would make new trials incomparable with the stored ones."""
    found = list(_differences(_essence(stored), _essence(new), ()))
    for kind, names in used.items():
        for name in new[kind]:
            if name in names:
                found += _differences(stored[kind][name], new[kind][name], (kind, name))
    for name, faults in new["corrections"].items():
        for fault in faults if name in used["objectives"] else ():
            if fault not in stored["corrections"].get(name, ()):
                found.append(f"its costs of {name} are from a release in which {fault}")
    return found


def _essence(description: dict[str, Any]) -> dict[str, Any]:
    keys = ProblemSpec.model_validate(description["problem"]["spec"])
    spec = keys.model_dump(exclude=_INCIDENTAL | {"objectives", "terms", "limits", "ignore"})
    own = description["problem"]["own"]
    contents = {
        "code": {
            kind: {name: f["digests"] for name, f in named.items()} for kind, named in own.items()
        },
        "ignore": sorted(set(keys.ignore) - _NEVER_MODELLED),
        "bounds": description["problem"].get("bounds"),
        "case": description["case_sha256"],
        "control_order": description["controls"],
        "scenarios": description["problem"]["scenarios"],
    }
    return dict(description["settings"], problem=spec | contents)


def _differences(old: Any, new: Any, place: tuple[str, ...]) -> Iterator[str]:
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old = dict(enumerate(old, 1))
        new = dict(enumerate(new, 1))
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), (*place, str(key)))
    elif old != new and place[:2] == ("problem", "code"):
        yield f"the code of '{place[3]}' has changed" + "".join(f" in {m}" for m in place[4:])
    elif old != new and place[0] == "algorithms" and place[2] in ("source", "imports"):
        yield f"the code of '{place[1]}' has changed" + "".join(f" in {m}" for m in place[3:])
    elif old != new:
        yield f"{'.'.join(place)} was {_brief(old)} and is now {_brief(new)}"


def _brief(value: Any) -> str:
    text = "not set" if value is None else str(value)
    return text if len(text) <= 40 else text[:37] + "..."
