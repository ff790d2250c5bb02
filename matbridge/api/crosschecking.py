"""Checking Python's answers against MATPOWER's."""

from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from matbridge.analysis.crosscheck import check_case, check_problem, check_results
from matbridge.analysis.results_folder import ResultsFolder
from matbridge.api.arguments import Matpower, engine_for, settings_of
from matbridge.bridge.settings import INSTALL_OCTAVE, find_octave
from matbridge.errors import InputError, OctaveError, notice
from matbridge.files.models import Seed, SpecModel, Whole, validate
from matbridge.files.shipped import shipped_yaml
from matbridge.files.text import find_file, resolve_path
from matbridge.files.yaml_reader import Document
from matbridge.grid.load import CaseSource, load_case
from matbridge.powerflow.compare import tabulate
from matbridge.powerflow.matpower_engine import MatpowerEngine
from matbridge.powerflow.select import has_numba
from matbridge.problem.base.keys import errors_located_at
from matbridge.problem.opf import require_network
from matbridge.problem.reader import problem_document, read_problem


class _Sample(SpecModel):
    samples: Annotated[Whole, Field(ge=1, le=1_000_000)]
    seed: Seed


def crosscheck(
    target: CaseSource,
    *,
    reference: CaseSource | None = None,
    samples: int = 100,
    seed: int = 1,
    engine: str | None = None,
    matpower: Matpower = None,
) -> pd.DataFrame:
    """Compare the Python engines, or stored results, with MATPOWER.

    Args:
        target: A case, a problem or a results folder.
        reference: Another case for MATPOWER's side, to see whether both are the same network.
        samples: How many random control vectors to try on a problem.
        seed: The seed of those vectors.
        engine: scipy or numba. Default: those that are installed.
        matpower: The keys of an experiment's `matpower` section.

    Returns:
        The worst `difference` per `engine` and `quantity`, `where` it is, and whether it `agrees`.

    Example:
        >>> print(matbridge.crosscheck("case14", engine="scipy")["agrees"].all())
        True
    """
    sample = validate(_Sample, Document.of({"samples": samples, "seed": seed}, "argument"))
    if engine is not None and engine.lower() not in ("scipy", "numba"):
        raise InputError(f"'{engine}' is no Python engine to check. Choose scipy or numba.")
    settings = settings_of(matpower)
    study = None
    if not find_octave(settings):
        raise OctaveError(f"A cross-check needs GNU Octave, which was not found. {INSTALL_OCTAVE}")
    if not isinstance(target, Mapping) and resolve_path(target, Path()).is_dir():
        if engine:
            raise InputError("A results folder is checked as it is stored. Leave out --engine.")
        study = ResultsFolder(resolve_path(target, Path()))
        settings = study.matpower_settings(settings)
    if (sample.samples, sample.seed) != (100, 1) and (study or not _is_problem(target)):
        notice("--samples and --seed are not used: only a problem is checked at random points.")
    other = None if reference is None else load_case(reference, settings)
    with ExitStack() as stack:
        reference_engine = stack.enter_context(closing(MatpowerEngine(settings)))
        if study:
            return tabulate(list(check_results(study, other, reference_engine)))
        names = [engine] if engine else ["scipy", *["numba"] * has_numba()]
        engines = [stack.enter_context(engine_for(name, settings)) for name in names]
        if not _is_problem(target):
            return tabulate(
                list(check_case(load_case(target, settings), other, reference_engine, engines))
            )
        document = problem_document(target)
        definition = require_network(read_problem(document, settings))
        rng = np.random.default_rng(sample.seed)
        with errors_located_at(document, (), ()):
            found = list(
                check_problem(definition, other, reference_engine, engines, sample.samples, rng)
            )
        return tabulate(found)


def _is_problem(target: CaseSource) -> bool:
    """A name that is both, as castanon2024 is, means the problem."""
    if isinstance(target, Mapping):
        return "bus" not in target
    if find_file(target, Path()) is None and str(target).lower() in shipped_yaml("cases"):
        return True
    return Path(target).suffix.lower() in (".yaml", ".yml")
