"""Checking the arguments that several public functions share."""

import os
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from matbridge.bridge import pool
from matbridge.bridge.settings import MatpowerSettings
from matbridge.files.models import validate
from matbridge.files.yaml_reader import Document
from matbridge.powerflow.engine import Engine
from matbridge.powerflow.select import open_engine, resolve_engine
from matbridge.problem.definition import ProblemDefinition

# The keys of an experiment's `matpower` section.
Matpower = Mapping[str, Any] | None


def with_home(path: str | Path) -> Path:
    """Expand a leading ~, which Windows' shells leave as it is. An unknown ~name stays a name."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path raises on an unknown user)


def settings_of(matpower: Matpower) -> MatpowerSettings:
    return validate(MatpowerSettings, Document.of(matpower or {}, "matpower")).relative_to(Path())


@contextmanager
def engine_for(
    name: str, settings: MatpowerSettings, definition: ProblemDefinition | None = None
) -> Iterator[Engine]:
    """Afterwards no Octave is left, neither the engine's nor that of a problem's own code."""
    name = definition.engine_name(name, settings) if definition else resolve_engine(name, settings)
    try:
        with closing(open_engine(name, settings)) as engine:
            yield engine
    finally:
        pool.close_idle()
