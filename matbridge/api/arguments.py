"""Checking the arguments that several public functions share."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from matbridge.bridge.settings import MatpowerSettings
from matbridge.files.models import validate
from matbridge.files.yaml_reader import Document
from matbridge.powerflow.engine import Engine
from matbridge.powerflow.select import open_engine, resolve_engine

# The keys of an experiment's `matpower` section.
Matpower = Mapping[str, Any] | None


def settings_of(matpower: Matpower) -> MatpowerSettings:
    return validate(MatpowerSettings, Document.of(matpower or {}, "matpower")).relative_to(Path())


def engine_for(name: str, settings: MatpowerSettings) -> closing[Engine]:
    return closing(open_engine(resolve_engine(name, settings), settings))
