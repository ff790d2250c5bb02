"""The resuming of a run: a plan is matched with the trials in its results folder."""

import itertools
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from matbridge.algorithms.paper.nsga2 import Nsga2
from matbridge.algorithms.plugins.m_plugin import MPlugin
from matbridge.errors import InputError, listed, notice, write_failure
from matbridge.experiment.planning.plan import Experiment, Plan
from matbridge.experiment.storage.description import (
    describe,
    find_conflicts,
    merge_descriptions,
    stored_problem,
    stored_spelling,
)
from matbridge.experiment.storage.store import FILE_NAME, Store, lock_folder
from matbridge.problem.opf import OpfProblem
from matbridge.usercode.functions import MatlabFunction

# A run writes these files beside the store, so it must not find them in a new folder.
_OUTPUT_FILES = (
    "trials.csv",
    "summary.csv",
    "verification.csv",
    "times.csv",
    "front.csv",
    "schedules.csv",
    "indicators.csv",
    "run.json",
)


def existing_store(folder: Path) -> Store | None:
    """Return the folder's store if it holds any trial."""
    path = folder / FILE_NAME
    if not path.is_file() or not path.stat().st_size:
        return None
    store = Store(folder)
    return store if store.used_names()["algorithms"] else None


def default_folder(experiment: Experiment) -> Path:
    """Return results/NAME, or results/NAME-ENGINE if `auto` chose another engine there before.

    Installing Octave changes which engine `auto` chooses, and the same command must still work.
    """
    out = Path("results", experiment.name)
    for plan, folder in zip(experiment.plans, experiment.folders(out), strict=True):
        store = existing_store(folder) if plan.engine_was_auto else None
        if store and store.description()["settings"]["engine"] != plan.engine:
            notice(f"{out} ran on another engine, so this run gets its own folder.")
            return out.with_name(f"{out.name}-{plan.engine}")
    return out


def resume_plan(plan: Plan, folder: Path) -> Plan:
    """Return the plan with which to continue a folder.

    The same keys may have meant another plan when the folder was started, as in an earlier
    release. If such a plan has fewer conflicts with the folder, it is returned with a notice.
    """
    if (store := existing_store(folder)) is None:
        return plan
    stored = store.description()
    used = store.used_names()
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

    def count_conflicts(option: Plan) -> int:
        return len(find_conflicts(stored, describe(option), used))

    for earlier_plans in (_with_earlier_problems, _with_earlier_rounding):
        # The plan itself comes first, so an earlier plan is chosen only if it fits better.
        options = [("", plan), *earlier_plans(plan, stored)]
        how, plan = min(options, key=lambda option: count_conflicts(option[1]))
        if how:
            notice(f"{folder} was begun {how}, and is finished so. Another --out starts anew.")
    return plan


def _translated_files(plan: Plan, labels: Collection[str]) -> list[str]:
    """Return the .m files, of the problem or of these algorithms, that Octave runs translated."""
    sources: list[object] = []
    for functions in plan.definition.user_functions.values():
        sources += functions.values()
    sources += [algorithm for label, algorithm in plan.algorithms.items() if label in labels]
    codes = [source.code for source in sources if isinstance(source, MatlabFunction | MPlugin)]
    return [name for code in codes for name in code.translated_files()]


def _with_stored_labels(plan: Plan, stored: dict[str, Any]) -> Plan:
    """Use the stored spelling and random stream of a label that differs only in encoding."""
    unclaimed = [label for label in stored["algorithms"] if label not in plan.algorithms]
    renamed: dict[str, str] = {}
    for label in plan.algorithms:
        spelling = label if label in stored["algorithms"] else stored_spelling(label, unclaimed)
        renamed[label] = label if spelling in renamed.values() else spelling
    return replace(
        plan,
        algorithms={renamed[label]: algorithm for label, algorithm in plan.algorithms.items()},
        populations={renamed[label]: size for label, size in plan.populations.items()},
        uncomposed_names=tuple(stored.get("uncomposed_names", ())),
    )


def _with_earlier_problems(plan: Plan, stored: dict[str, Any]) -> Iterator[tuple[str, Plan]]:
    """Yield the plan with each earlier version of its problem, after a phrase for the notice."""
    new = plan.definition
    old = stored_problem(stored)
    former = plan.former_problem
    if former and set(plan.objectives) <= set(former.objectives):
        yield f"with the problem {former.name}", replace(plan, definition=former)
    if not isinstance(new, OpfProblem) or not isinstance(old, OpfProblem):
        if stored["settings"]["engine"] == "matpower":  # Release 1.1.0 ignored the key `engine`.
            yield "with MATPOWER's own runpf", replace(plan, engine="matpower")
        return
    if plan.former_scenarios == old.scenarios and set(plan.scenarios) <= set(old.scenarios):
        # Best known costs and lower bounds belong to the scenarios that they were found for.
        files = old.spec.model_dump(include={"scenarios", "best_known", "lower_bound"})
        spec = new.spec.model_copy(update=files | {"sampling": old.spec.sampling})
        earlier = replace(new, spec=spec, scenarios=old.scenarios, references=old.references)
        yield f"with the scenarios of {spec.scenarios}", replace(plan, definition=earlier)
    if ignored := [key for key in old.spec.ignore if key not in new.spec.ignore]:
        earlier = new.ignoring([*new.spec.ignore, *ignored])
        yield f"without the case's {listed(ignored)}", replace(plan, definition=earlier)


def _with_earlier_rounding(plan: Plan, stored: dict[str, Any]) -> Iterator[tuple[str, Plan]]:
    """Yield the plan with NSGA-II's rounding of release 1.1.0, if the stored trials used it."""
    earlier = {
        label: algorithm.with_halves_to_even(plan.budget_of(label).population)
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


def _combined_description(plan: Plan, store: Store) -> dict[str, Any]:
    """Return the description of the stored and the planned trials, or raise if they conflict."""
    description = describe(plan)
    used = store.used_names()
    if not used["algorithms"]:
        return description
    stored = store.description()
    if differences := find_conflicts(stored, description, used):
        only_algorithms_differ = not find_conflicts(stored, description, used | {"algorithms": ()})
        hint = " A new 'label' runs it beside the old one." if only_algorithms_differ else ""
        raise InputError(
            f"{store.folder} holds results of a different experiment: "
            f"{listed(differences, 5)}. Nothing was changed. Choose another --out, or delete that "
            f"folder to start over.{hint}"
        )
    return merge_descriptions(stored, description, used)


def check_folder(plan: Plan, folder: Path) -> None:
    """Raise an InputError unless the plan's trials can be added to the folder. Write nothing."""
    if folder.is_file():
        raise InputError(f"{folder} is a file. Give a folder for --out.")
    if not (folder / FILE_NAME).exists():
        for name in _OUTPUT_FILES:
            if (folder / name).exists():
                raise InputError(f"{folder} has a {name} of something else. Choose another --out.")
    if store := existing_store(folder):
        _combined_description(plan, store)


@contextmanager
def open_store(plan: Plan, folder: Path) -> Iterator[Store]:
    """Lock the folder, write the plan into its store, and yield the store."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_failure(folder, error) from None
    with lock_folder(folder):
        store = Store(folder, create=True)
        keys = itertools.product(plan.algorithms, plan.objectives, plan.scenarios)
        store.save_plan(_combined_description(plan, store), list(keys), plan.trials)
        yield store
