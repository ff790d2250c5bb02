"""Fitting a plan to what its results folder holds already."""

import itertools
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from matbridge.algorithms.paper.nsga2 import Nsga2
from matbridge.algorithms.plugins.m_plugin import MPlugin
from matbridge.errors import InputError, listed, notice, write_failure
from matbridge.experiment.planning.plan import Plan
from matbridge.experiment.storage.description import (
    conflicts,
    definition_of,
    describe,
    merged,
    stored_spelling,
)
from matbridge.experiment.storage.folder_lock import sole_writer
from matbridge.experiment.storage.store import FILE_NAME, Store
from matbridge.problem.opf import OpfProblem
from matbridge.usercode.functions import MatlabFunction

OUTPUT_FILES = (
    "trials.csv",
    "summary.csv",
    "verification.csv",
    "front.csv",
    "indicators.csv",
    "run.json",
)


def begun(folder: Path) -> Store | None:
    """The folder's store, if it has any trial."""
    store = (
        Store(folder)
        if (folder / FILE_NAME).is_file() and (folder / FILE_NAME).stat().st_size
        else None
    )
    return store if store and store.used()["algorithms"] else None


def default_folder(plan: Plan) -> Path:
    """Installing Octave changes what `auto` means, and must not block the same command."""
    folder = Path("results", plan.name)
    store = begun(folder) if plan.engine_was_auto else None
    if store and store.description()["settings"]["engine"] != plan.engine:
        notice(f"{folder} ran on another engine, so this run gets its own folder.")
        return folder.with_name(f"{folder.name}-{plan.engine}")
    return folder


def as_begun(plan: Plan, folder: Path) -> Plan:
    """Return the plan that the folder was begun with, where the same keys now mean another."""
    if (store := begun(folder)) is None:
        return plan
    stored = store.description()
    used = store.used()
    plan = _with_stored_labels(plan, stored)
    if plan.uncomposed_names:
        notice(
            f"{folder} was begun with other random streams for {listed(plan.uncomposed_names)}, "
            "whose accents are separate characters, and keeps them. Another --out starts anew."
        )
    if not stored["corrections"] and (files := _translated_files(plan, used["algorithms"])):
        notice(
            f"{folder} was begun by a release that ran {listed(files)} by Octave's rules. New "
            "trials follow MATLAB's, so they may not be comparable. Another --out starts anew."
        )

    def differences(candidate: Plan) -> int:
        return len(conflicts(stored, describe(candidate), used))

    for earlier_plans in (_with_earlier_problems, _with_earlier_rounding):
        # The plan itself comes first, so an earlier one must fit the folder better to be chosen.
        candidates = [("", plan), *earlier_plans(plan, stored)]
        how, plan = min(candidates, key=lambda candidate: differences(candidate[1]))
        if how:
            notice(f"{folder} was begun {how}, and is finished so. Another --out starts anew.")
    return plan


def _translated_files(plan: Plan, labels: Collection[str]) -> list[str]:
    """Return the .m files of the problem and of those algorithms that need a translation."""
    functions = [
        each for named in plan.definition.user_functions.values() for each in named.values()
    ]
    users = [*functions, *(each for label, each in plan.algorithms.items() if label in labels)]
    codes = [user.code for user in users if isinstance(user, MatlabFunction | MPlugin)]
    return [name for code in codes for name in code.translated_files()]


def _with_stored_labels(plan: Plan, stored: dict[str, Any]) -> Plan:
    """Keep the spelling and the random stream of a label whose accents are now encoded anew."""
    unclaimed = [label for label in stored["algorithms"] if label not in plan.algorithms]
    algorithms = {}
    for label, algorithm in plan.algorithms.items():
        spelling = label if label in stored["algorithms"] else stored_spelling(label, unclaimed)
        algorithms[label if spelling in algorithms else spelling] = algorithm
    uncomposed = tuple(stored.get("uncomposed_names", ()))
    return replace(plan, algorithms=algorithms, uncomposed_names=uncomposed)


def _with_earlier_problems(plan: Plan, stored: dict[str, Any]) -> Iterator[tuple[str, Plan]]:
    now = plan.definition
    then = definition_of(stored)
    if plan.former and set(plan.objectives) <= set(plan.former.objectives):
        yield f"with the problem {plan.former.name}", replace(plan, definition=plan.former)
    if not isinstance(now, OpfProblem) or not isinstance(then, OpfProblem):
        return
    if plan.former_scenarios == then.scenarios and set(plan.scenarios) <= set(then.scenarios):
        # Best known costs and lower bounds belong to the scenarios that they were found for.
        files = then.spec.model_dump(include={"scenarios", "best_known", "lower_bound"})
        spec = now.spec.model_copy(update=files | {"sampling": then.spec.sampling})
        earlier = replace(now, spec=spec, scenarios=then.scenarios, references=then.references)
        yield f"with the scenarios of {spec.scenarios}", replace(plan, definition=earlier)
    if ignored := [key for key in then.spec.ignore if key not in now.spec.ignore]:
        earlier = now.ignoring([*now.spec.ignore, *ignored])
        yield f"without the case's {listed(ignored)}", replace(plan, definition=earlier)


def _with_earlier_rounding(plan: Plan, stored: dict[str, Any]) -> Iterator[tuple[str, Plan]]:
    earlier = {
        label: algorithm.with_halves_to_even(plan.budget.population)
        for label, algorithm in plan.algorithms.items()
        if isinstance(algorithm, Nsga2) and label in stored["algorithms"]
    }
    changed = {
        label: algorithm
        for label, algorithm in earlier.items()
        if algorithm != plan.algorithms[label]
        and algorithm.model_dump().items() <= stored["algorithms"][label].items()
    }
    if changed:
        how = f"with the children and mutants of {listed(changed)} rounded as in release 1.1.0"
        yield how, replace(plan, algorithms=plan.algorithms | changed)


def reconciled(plan: Plan, store: Store) -> dict[str, Any]:
    """The description of the stored trials and the planned ones together."""
    description = describe(plan)
    used = store.used()
    if not used["algorithms"]:
        return description
    stored = store.description()
    if differences := conflicts(stored, description, used):
        same_otherwise = not conflicts(stored, description, used | {"algorithms": ()})
        raise InputError(
            f"{store.folder} holds results of a different experiment: "
            f"{listed(differences, 5)}. Nothing was changed. Choose another --out, or delete that "
            "folder to start over." + " A new 'label' runs it beside the old one." * same_otherwise
        )
    return merged(stored, description, used)


@contextmanager
def store_for(plan: Plan, folder: Path) -> Iterator[Store]:
    """Locked, and with the plan written into it."""
    if folder.is_file():
        raise InputError(f"{folder} is a file. Give a folder for --out.")
    if not (folder / FILE_NAME).exists():
        for name in OUTPUT_FILES:
            if (folder / name).exists():
                raise InputError(f"{folder} has a {name} of something else. Choose another --out.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_failure(folder, error) from None
    with sole_writer(folder):
        store = Store(folder, create=True)
        cells = itertools.product(plan.algorithms, plan.objectives, plan.scenarios)
        store.plan(reconciled(plan, store), list(cells), plan.trials)
        yield store
