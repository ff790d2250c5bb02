"""The cases, runners and .m functions that come with matbridge."""

from pathlib import Path

from matbridge.errors import InputError, suggest
from matbridge.files.text import find_file

_PACKAGE = Path(__file__).resolve().parent.parent


def shipped_folder(name: str) -> Path:
    """Return a shipped folder, such as `cases`, `runners` or `octave`.

    It lies inside the package in a wheel, and beside the package in a git checkout.
    """
    packaged = _PACKAGE / "shipped" / name
    return packaged if packaged.is_dir() else _PACKAGE.parent / name


def shipped_yaml(folder: str) -> dict[str, Path]:
    """Return the YAML files of a shipped folder, by their names without the extension."""
    return {path.stem: path for path in sorted(shipped_folder(folder).glob("*.yaml"))}


def find_yaml(name: str | Path, folder: str, base: Path, kind: str) -> Path:
    """Return the user's file of that name in `base`, or else the shipped file in `folder`.

    `kind` is the word for the file in messages, such as "problem" or "experiment".
    """
    if Path(name).suffix.lower() in (".m", ".mat"):
        raise InputError(
            f"{name} is a case, which is no {kind} yet. Write one with: matbridge init {name}"
        )
    shipped = shipped_yaml(folder)
    path = find_file(name, base) or shipped.get(str(name).strip().lower())
    if path is None:
        raise InputError(
            f"'{name}' is neither a file in {base.resolve()} nor a shipped {kind}. "
            + suggest(Path(name).stem, shipped)
        )
    return path
