"""The handling of arguments that several public functions share."""

import os
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from matbridge.bridge import pool
from matbridge.bridge.settings import MatpowerSettings
from matbridge.files.models import SpecModel, validate
from matbridge.files.yaml_reader import Document
from matbridge.powerflow.engine import Engine
from matbridge.powerflow.select import open_engine, resolve_engine
from matbridge.problem.definition import ProblemDefinition

# The keys of an experiment's `matpower` section.
Matpower = Mapping[str, Any] | None

_Spec = TypeVar("_Spec", bound=SpecModel)


def check_arguments(model: type[_Spec], **arguments: Any) -> _Spec:
    """Check arguments against a model, and raise an InputError that names a wrong argument."""
    return validate(model, Document.of(arguments, "argument"))


def with_home(path: str | Path) -> Path:
    """Expand a leading ~, which the shells of Windows do not. An unknown ~name is kept."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path raises on an unknown user)


def settings_of(matpower: Matpower) -> MatpowerSettings:
    """Check a `matpower` argument. Its paths are relative to the working folder."""
    return validate(MatpowerSettings, Document.of(matpower or {}, "matpower")).relative_to(Path())


@contextmanager
def engine_for(
    name: str, settings: MatpowerSettings, definition: ProblemDefinition | None = None
) -> Iterator[Engine]:
    """Yield an open engine. Afterwards, stop its Octave and any that ran the user's functions."""
    name = definition.engine_name(name, settings) if definition else resolve_engine(name, settings)
    try:
        with closing(open_engine(name, settings)) as engine:
            yield engine
    finally:
        pool.close_idle()
