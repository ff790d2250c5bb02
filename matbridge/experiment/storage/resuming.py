"""Fitting a plan to what its results folder holds already."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from matbridge.errors import InputError, listed, notice
from matbridge.experiment.planning.plan import Plan
from matbridge.experiment.storage.description import conflicts, definition_of, describe, merged
from matbridge.experiment.storage.folder_lock import sole_writer
from matbridge.experiment.storage.store import FILE_NAME, Store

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
    """With the problem that the folder was begun with, where the same keys now mean another."""
    if (store := begun(folder)) is None:
        return plan
    stored, used, now = store.description(), store.used(), plan.definition
    if not (differences := conflicts(stored, describe(plan), used)):
        return plan
    earlier = {}
    if plan.former and set(plan.objectives) <= set(plan.former.spec.objectives):
        earlier[f"with the problem {plan.former.spec.name}"] = plan.former
    if ignored := [key for key in definition_of(stored).spec.ignore if key not in now.spec.ignore]:
        earlier[f"without the case's {listed(ignored)}"] = now.ignoring(
            [*now.spec.ignore, *ignored]
        )
    for how, definition in earlier.items():
        then = replace(plan, definition=definition)
        if len(conflicts(stored, describe(then), used)) < len(differences):
            notice(f"{folder} was begun {how}, and is finished so. Another --out starts anew.")
            return then
    return plan


def reconciled(plan: Plan, store: Store) -> dict[str, Any]:
    """The description of the stored trials and the planned ones together."""
    description, used = describe(plan), store.used()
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
    folder.mkdir(parents=True, exist_ok=True)
    with sole_writer(folder):
        store = Store(folder, create=True)
        cells = itertools.product(plan.algorithms, plan.objectives, plan.scenarios)
        store.plan(reconciled(plan, store), list(cells), plan.trials)
        yield store
