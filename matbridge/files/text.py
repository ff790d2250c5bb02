"""Finding, naming, reading and writing files, with errors that a user can act on."""

import codecs
import hashlib
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from matbridge.errors import NO_SPACE, InputError, MatbridgeError, notice, suggest, write_failure

MEGABYTE = 1_000_000
NUMBER = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def resolve_path(name: str | Path, base: Path) -> Path:
    """Return the path that a user typed, taken from `base`. Backslashes work on every system."""
    typed = base / os.path.expanduser(name)  # noqa: PTH111 (Path raises on an unknown user)
    if "\\" not in str(name) or os.path.exists(typed):  # noqa: PTH110 (Path raises on odd names)
        return typed
    return base / str(name).replace("\\", "/")


def find_file(name: str | Path, base: Path) -> Path | None:
    path = resolve_path(name, base)
    return path if os.path.isfile(path) else None  # noqa: PTH113 (Path raises on odd names)


def relative_name(path: Path, folder: Path) -> str:
    """Return the path from `folder`, with forward slashes. It may begin with `..`."""
    return Path(os.path.relpath(path, folder)).as_posix()


def short_digest(data: bytes) -> str:
    """Return twelve characters that change when the data are edited."""
    return hashlib.sha256(data).hexdigest()[:12]


def read_bytes(path: Path, limit: int) -> bytes:
    """Return the file's contents, or raise an InputError if it has more than `limit` bytes."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > limit else file.read(size or limit + 1)  # A pipe has size 0.
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if max(size, len(data)) > limit:
        raise InputError(
            f"{path}: larger than the limit of {limit // MEGABYTE} MB for this kind of file. "
            "Check that it is the right file, or split it."
        )
    return data


def read_text(path: Path, limit: int) -> str:
    """Return the file's text with Unix line endings, however an editor has saved it."""
    data = read_bytes(path, limit)
    try:
        text = _decode(data)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as plain text in UTF-8.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _decode(data: bytes) -> str:
    """Decode by the byte order mark. Without one, try UTF-16, UTF-8 and then Windows-1252."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    even_zeros = data[0:400:2].count(0)
    odd_zeros = data[1:400:2].count(0)
    if max(even_zeros, odd_zeros) > len(data[:400]) / 4:
        return data.decode("utf-16-be" if even_zeros > odd_zeros else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every legacy code page, so this guess affects only labels.
        return data.decode("cp1252", errors="replace")


def write_files(contents: Mapping[str, bytes], folder: Path) -> None:
    """Write each file under its path from `folder`, and create the folders that it needs."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


class FileInUse(MatbridgeError):
    """A file cannot be replaced, as on Windows while a program such as Excel has it open."""


@contextmanager
def replacement(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to. That file then replaces `path` in one atomic step."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        try:
            partial.replace(path)
        except OSError as error:
            if error.errno in NO_SPACE:
                raise
            raise FileInUse(
                f"{path} cannot be replaced ({error.strerror or error}), and is left as it was. "
                "If a program such as Excel has it open, close it."
            ) from None
    except OSError as error:
        raise write_failure(path, error) from None
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Yield an open text file, which replaces `path` only when it has been written in full."""
    with replacement(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        yield file


def append_whole(path: Path, text: str) -> None:
    """Add a text to the end of a file. If that fails, the file stays as it was."""
    size = 0
    try:
        path.parent.mkdir(exist_ok=True)
        with path.open("a", encoding="utf-8", errors="replace") as file:
            size = file.tell()
            file.write(text)
    except OSError as error:
        if error.errno in NO_SPACE:
            with suppress(OSError):
                if size:
                    os.truncate(path, size)
                else:
                    path.unlink()
        raise write_failure(path, error) from None


@contextmanager
def unless_in_use(remedy: str) -> Iterator[None]:
    """Give a notice in place of FileInUse. `remedy` is the command that writes the file later."""
    try:
        yield
    except FileInUse as error:
        notice(f"{error} Nothing is lost: to bring it up to date, run {remedy}.")


def distinct_name(name: str, taken: Collection[str]) -> str:
    """Append underscores to a user's column name until it differs from the names in `taken`."""
    while name in taken:
        name += "_"
    return name


def refuse_overwrite(paths: list[Path], force: bool) -> None:
    for path in paths:
        if path.exists() and not force:
            raise InputError(f"{path} already exists. Choose another --out, or pass --force.")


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
    if Path(name).suffix.lower() in (".m", ".mat", ".raw", ".cdf", ".xlsx", ".xls"):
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


# A character takes up to four bytes, and a file name may have 255 bytes.
_MAX_CHARACTERS = 58
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[0-9¹²³]) *(\.|$)", re.IGNORECASE)


def label_digest(label: str) -> str:
    """Return eight characters that separate labels which would give the same file name."""
    return hashlib.sha256(ascii(label).encode()).hexdigest()[:8]


def shares_name(label: str, labels: Iterable[str], name_of: Callable[[str], str] = str) -> bool:
    """Tell whether another label gives the same name as `label`, if letter case is ignored."""

    def folded(text: str) -> str:
        return unicodedata.normalize("NFD", name_of(text)).upper().casefold()

    return any(other != label and folded(other) == folded(label) for other in labels)


def file_stem(label: str, labels: Iterable[str]) -> str:
    """Return the label itself where it is a safe name, and otherwise a safe name with a digest."""
    stem = re.sub(r"[^\w.\- ]", "_", label)[:_MAX_CHARACTERS]
    if _WINDOWS_DEVICE.match(stem):
        stem = f"_{stem}"
    if stem == label and not shares_name(label, labels):
        return stem
    return f"{stem}-{label_digest(label)}"
