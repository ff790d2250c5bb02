"""Running a user's whole script: in a copy of its folder, with its output passed on as it comes."""

import codecs
import contextlib
import itertools
import math
import os
import shutil
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import psutil

from matbridge.bridge.m_source import parse, signature, text_of, written_for_octave
from matbridge.bridge.process import Request
from matbridge.bridge.settings import MatpowerSettings
from matbridge.bridge.user_code import UserCode
from matbridge.bridge.user_session import UserSession
from matbridge.files.text import MEGABYTE

# A folder within these limits is copied whole. Of a larger one, only the files that the code names.
_MAX_ENTRIES = 2000
_MAX_FOLDER_BYTES = 100 * MEGABYTE
_MAX_OUTPUT_BYTES = 10 * MEGABYTE
_POLL_SECONDS = 0.1


def _with_local_functions_apart(code: UserCode) -> tuple[UserCode, dict[str, str]]:
    """Move the functions at the end of each script into files of their own, on the same lines.

    MATLAB reads them before it runs the script, but Octave only when it reaches them. Return the
    new code, and the script from which each new file has come.
    """
    sources = dict(code.sources)
    origins = {}
    for name, text in code.sources.items():
        if signature(text) or written_for_octave(text):
            continue
        source = text.encode()
        for node in reversed(parse(source).children):
            if node.type == "function_definition" and (own := signature(text_of(node))):
                file = Path(name).with_name(f"{own.name}.m").as_posix()
                sources[file] = "\n" * node.start_point[0] + text_of(node) + "\n"
                origins[file] = name
                blank = b"\n" * text_of(node).count("\n")
                source = source[: node.start_byte] + blank + source[node.end_byte :]
        sources[name] = source.decode()
    return UserCode(folder=code.folder, file=code.file, sources=sources, data=code.data), origins


def _small_folder(folder: Path, excluded: Path) -> list[Path]:
    """Return all visible files and subfolders, or none if there are too many to copy."""

    def walk() -> Iterator[Path]:
        for parent, folders, files in os.walk(folder):
            folders[:] = [n for n in folders if n[0] != "." and Path(parent, n) != excluded]
            yield from (Path(parent, name) for name in [*folders, *files] if name[0] != ".")

    entries = list(itertools.islice(walk(), _MAX_ENTRIES + 1))
    size = sum(entry.stat().st_size for entry in entries if entry.is_file())
    return entries if len(entries) <= _MAX_ENTRIES and size <= _MAX_FOLDER_BYTES else []


class ScriptSession(UserSession):
    """A session without a timeout, whose copy of the user's folder outlives its Octave."""

    def __init__(
        self,
        code: UserCode,
        settings: MatpowerSettings,
        shims: Sequence[str],
        scratch: Path,
        show: Callable[[str], Any],
    ) -> None:
        """The copy is made in `scratch`. `show` is given the script's output, piece by piece."""
        code, self._origins = _with_local_functions_apart(code)
        endless = settings.model_copy(update={"timeout": math.inf})
        super().__init__(code, endless, [*shims, "script"])
        self._scratch = scratch
        self._show = show
        self._before: dict[Path, int] = {}

    def _unpack(self) -> Path:
        home = self.code.unpack(self._scratch)
        folder = Path(self.code.folder)
        for entry in _small_folder(folder, self._scratch.parent):
            copy = home / entry.relative_to(folder)
            with contextlib.suppress(OSError):
                if entry.is_dir():
                    copy.mkdir(exist_ok=True)
                elif entry.is_file() and not copy.exists():
                    shutil.copyfile(entry, copy)
                    os.utime(copy, ns=(entry.stat().st_mtime_ns,) * 2)
        self._before = self._times()
        return home

    def _times(self) -> dict[Path, int]:
        files = filter(Path.is_file, self._scratch.rglob("*"))
        return {file: file.stat().st_mtime_ns for file in files}

    def written_files(self) -> dict[Path, Path]:
        """Return each file that the script has written, by its path from the script's folder."""
        return {
            Path(os.path.relpath(file, self._copy_folder).replace(f"..{os.sep}", "")): file
            for file, time in self._times().items()
            if self._before and time != self._before.get(file)
        }

    def _source_name(self, file: str) -> str | None:
        name = super()._source_name(file)
        return name and self._origins.get(name, name)

    def _collect_output(self) -> None:
        """Do nothing, because `_relay` shows the output, with Octave's warnings in it."""

    def _attempt(self, request: Request) -> Any:
        assert self.process is not None
        self.process.limits_output = False
        ended = threading.Event()
        relay = threading.Thread(target=self._relay, args=(ended,))
        relay.start()
        try:
            return super()._attempt(request)
        finally:
            ended.set()
            relay.join()

    def _relay(self, ended: threading.Event) -> None:
        """Show what Octave prints, and keep its file of output small."""
        assert self.process is not None and self.process.octave is not None
        octave = self.process.octave
        decoder = codecs.getincrementaldecoder("utf-8")("replace")
        with contextlib.suppress(OSError, psutil.Error), self.process.output.open("r+b") as file:
            is_last = False
            while not is_last:
                is_last = ended.wait(_POLL_SECONDS)
                data = file.read()
                if file.tell() > _MAX_OUTPUT_BYTES:
                    octave.suspend()
                    data += file.read()
                    file.truncate(file.seek(0))
                    octave.resume()
                if text := decoder.decode(data, is_last):
                    self._show(text.replace(str(self._copy_folder), self.code.folder))
