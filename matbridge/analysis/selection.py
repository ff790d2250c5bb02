"""The choice of the results folders and the algorithms that a report shows."""

from collections.abc import Sequence
from pathlib import Path

from matbridge.analysis.results_folder import ResultsFolder
from matbridge.errors import InputError, notice, suggest
from matbridge.experiment.storage.combined_store import CombinedStore
from matbridge.experiment.storage.description import stored_spelling
from matbridge.experiment.storage.store import Store, problem_folders
from matbridge.files.text import distinct_name


def open_folders(
    paths: Sequence[Path], only: str | Sequence[str] | None = None
) -> list[ResultsFolder]:
    """Return the results of each problem.

    Folders that hold different algorithms of the same experiment become one.

    Args:
        paths: Results folders, or folders that hold a results folder for each problem.
        only: The labels of the algorithms to keep, as a list or with commas. Default: all.
    """
    stores = {store.folder.resolve(): store for path in paths for store in _stores_in(path)}
    labels = [label for store in stores.values() for label in store.description()["algorithms"]]
    chosen = None if only is None else [find_label(name, labels) for name in _split(only, labels)]
    if chosen == []:
        raise InputError(f"--only names no algorithm. {suggest('', labels)}")
    combined: dict[Path, CombinedStore] = {}
    for store in stores.values():
        if not any(earlier.add(store) for earlier in combined.values()):
            combined[store.folder] = CombinedStore(store, chosen)
    folders = [ResultsFolder(folder, store) for folder, store in combined.items()]
    _name_apart(folders)
    return folders


def _stores_in(path: Path) -> list[Store]:
    """Return the store of a folder, or those of its problems in the experiment's order."""
    stores = [Store(folder) for folder in problem_folders(path) or [path]]
    return sorted(stores, key=lambda store: store.description().get("position", 0))


def _split(only: str | Sequence[str], labels: list[str]) -> list[str]:
    """Split a text at its commas, except at those that are part of a label."""
    if not isinstance(only, str):
        return list(only)
    parts = only.split(",")
    names = []
    while parts:
        ends = (end for end in range(len(parts), 1, -1) if ",".join(parts[:end]).strip() in labels)
        end = next(ends, 1)
        names.append(",".join(parts[:end]).strip())
        parts = parts[end:]
    return list(filter(None, names))


def find_label(name: str, labels: Sequence[str]) -> str:
    """Return the label that a user means. Case matters only if labels differ in case alone."""
    name = stored_spelling(name.strip(), labels)
    alike = {label for label in labels if label.casefold() == name.casefold()}
    if name in labels:
        return name
    if len(alike) == 1:
        return alike.pop()
    raise InputError(f"These results have no algorithm '{name}'. {suggest(name, labels)}")


def _name_apart(folders: list[ResultsFolder]) -> None:
    """Give the problems that share a name the names of their folders."""
    names = [results.name for results in folders]
    taken = [name for name in names if names.count(name) == 1]
    for results, name in zip(folders, names, strict=True):
        if names.count(name) > 1:
            folder = results.folder.resolve()
            in_parent = f"{folder.parent.name}/{folder.name}"
            results.name = distinct_name(in_parent if folder.name == name else folder.name, taken)
            taken.append(results.name)
            notice(
                f"{results.folder} is reported apart, as {results.name}. Another folder has a "
                f"problem {name} too, but with other settings, or with the same algorithms."
            )
