"""The checks against MATPOWER: `crosscheck` for results, and `doctor` for the installation."""

import importlib.util
import platform
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from matbridge.analysis.crosscheck import crosscheck_case, crosscheck_problem, crosscheck_results
from matbridge.analysis.results_folder import ResultsFolder
from matbridge.api.arguments import Matpower, check_arguments, engine_for, settings_of
from matbridge.bridge.session import CHECK_OCTAVE, Session
from matbridge.bridge.settings import (
    INSTALL_OCTAVE,
    MatpowerSettings,
    find_matpower,
    find_octave,
    packaged_matpower,
)
from matbridge.errors import InputError, MatbridgeError, OctaveError, notice
from matbridge.files.models import Seed, SpecModel, Whole
from matbridge.files.text import find_file, resolve_path, shipped_yaml
from matbridge.grid.feeder_reader import FeederSpec
from matbridge.grid.load import CaseSource, load_case
from matbridge.grid.table_reader import has_case_tables
from matbridge.powerflow.compare import tabulate
from matbridge.powerflow.matpower_engine import MatpowerEngine
from matbridge.powerflow.select import INSTALL_NUMBA, has_numba
from matbridge.problem.base.keys import errors_located_at
from matbridge.problem.opf import require_network
from matbridge.problem.reader import problem_document, read_problem
from matbridge.version import __version__

_DEFAULT_SAMPLES = 100
_DEFAULT_SEED = 1
_TEST_CASE = "case_ieee30"


class _SamplingArguments(SpecModel):
    samples: Annotated[Whole, Field(ge=1, le=1_000_000)]
    seed: Seed


def crosscheck(
    target: CaseSource,
    *,
    reference: CaseSource | None = None,
    samples: int = _DEFAULT_SAMPLES,
    seed: int = _DEFAULT_SEED,
    engine: str | None = None,
    matpower: Matpower = None,
) -> pd.DataFrame:
    """Compare the Python engines, or stored results, with MATPOWER.

    Args:
        target: A case, a problem or a results folder.
        reference: Another case to give to MATPOWER, to test whether both are the same network.
        samples: The number of random control vectors to try on a problem.
        seed: The seed of those vectors.
        engine: scipy or numba. Default: those that are installed.
        matpower: The keys of an experiment's `matpower` section.

    Returns:
        A row for each `engine` and `quantity`, with the largest `difference`, `where` it occurs,
        and whether the engine `agrees` with MATPOWER.

    Example:
        >>> print(matbridge.crosscheck("case14", engine="scipy")["agrees"].all())
        True
    """
    sampling = check_arguments(_SamplingArguments, samples=samples, seed=seed)
    if engine is not None and engine.lower() not in ("scipy", "numba"):
        raise InputError(f"'{engine}' is no Python engine to check. Choose scipy or numba.")
    settings = settings_of(matpower)
    if not find_octave(settings):
        raise OctaveError(f"A cross-check needs GNU Octave, which was not found. {INSTALL_OCTAVE}")
    study = None
    folder = resolve_path(target, Path()) if isinstance(target, str | Path) else None
    if folder and folder.is_dir() and not has_case_tables(folder):
        if engine:
            raise InputError("A results folder is checked as it is stored. Leave out --engine.")
        study = ResultsFolder(folder)
        settings = study.matpower_settings(settings)
    uses_defaults = sampling.samples == _DEFAULT_SAMPLES and sampling.seed == _DEFAULT_SEED
    if not uses_defaults and (study or not _is_problem(target)):
        notice("--samples and --seed are not used: only a problem is checked at random points.")
    other_case = None if reference is None else load_case(reference, settings)
    with ExitStack() as stack:
        octave_engine = stack.enter_context(closing(MatpowerEngine(settings)))
        if study:
            return tabulate(list(crosscheck_results(study, other_case, octave_engine)))
        installed = ["scipy", "numba"] if has_numba() else ["scipy"]
        names = [engine] if engine else installed
        engines = [stack.enter_context(engine_for(name, settings)) for name in names]
        if isinstance(target, FeederSpec) or not _is_problem(target):
            case = load_case(target, settings)
            return tabulate(list(crosscheck_case(case, other_case, octave_engine, engines)))
        document = problem_document(target)
        problem = require_network(read_problem(document, settings))
        rng = np.random.default_rng(sampling.seed)
        with errors_located_at(document, (), ()):
            rows = crosscheck_problem(
                problem, other_case, octave_engine, engines, sampling.samples, rng
            )
            return tabulate(list(rows))


def _is_problem(target: CaseSource) -> bool:
    """Return whether the target is a problem. If a case has the same name, the problem wins."""
    if isinstance(target, Mapping):
        return "bus" not in target and "feeder" not in target
    if isinstance(target, FeederSpec):
        return False
    if find_file(target, Path()) is None and str(target).lower() in shipped_yaml("cases"):
        return True
    return Path(target).suffix.lower() in (".yaml", ".yml")


def doctor(*, matpower: Matpower = None) -> pd.DataFrame:
    """Check Octave, MATPOWER, the engines and Dask.

    Args:
        matpower: The keys of an experiment's `matpower` section.

    Returns:
        A row for each `part`, with a `status` and a `detail`. The status is ok, FAILED, or absent
        for an optional part that is not installed.

    Example:
        >>> matbridge.doctor().set_index("part").loc["MATPOWER", "status"]
        'ok'
    """
    settings = settings_of(matpower)
    rows = [("matbridge", "ok", f"{__version__} on Python {platform.python_version()}")]

    def check(part: str, probe: Callable[[], str]) -> bool:
        try:
            rows.append((part, "ok", probe()))
        except MatbridgeError as error:
            rows.append((part, "FAILED", str(error)))
        return rows[-1][1] == "ok"

    has_octave = check("Octave", lambda: _check_octave(settings))
    if check("MATPOWER", lambda: str(find_matpower(settings))):
        reference_name = "matpower" if has_octave else "scipy"
        check("scipy engine", lambda: _check_engine("scipy", reference_name, settings))
        if has_numba():
            check("numba engine", lambda: _check_engine("numba", reference_name, settings))
    if not has_numba():
        rows.append(("numba engine", "absent", INSTALL_NUMBA))
    if importlib.util.find_spec("distributed"):
        rows.append(("Dask", "ok", version("distributed")))
    else:
        rows.append(("Dask", "absent", 'Only --scheduler needs it: the extra "cluster".'))
    return pd.DataFrame(rows, columns=["part", "status", "detail"])


def _check_octave(settings: MatpowerSettings) -> str:
    """Start Octave, and return its path and version.

    It gets the packaged MATPOWER, so that a fault in the user's MATPOWER is not blamed on Octave.
    """
    if not (executable := find_octave(settings)):
        raise OctaveError(f"Not found. {INSTALL_OCTAVE}")
    packaged = settings.model_copy(update={"folder": str(packaged_matpower())})
    try:
        with closing(Session(packaged)) as session:
            return f"{executable}, version {session.versions()['octave']}"
    except OctaveError as error:
        remedy = "Start it yourself to see what it needs, or name another with --octave."
        raise OctaveError(str(error).replace(CHECK_OCTAVE, remedy)) from None


def _check_engine(name: str, reference_name: str, settings: MatpowerSettings) -> str:
    """Solve a case with two engines. Describe their agreement, or raise a MatbridgeError."""
    with engine_for(reference_name, settings) as reference, engine_for(name, settings) as engine:
        case = load_case(_TEST_CASE, settings)
        table = tabulate(list(crosscheck_case(case, None, reference, [engine])))
        versions = reference.versions()
    if not table["agrees"].all() or len(table) == 1:
        raise MatbridgeError(
            f"It differs from {reference_name}. See 'matbridge crosscheck {_TEST_CASE}'."
        )
    if reference_name != "matpower":
        return f"solves {_TEST_CASE}"
    software = f"MATPOWER {versions['matpower']} in Octave {versions['octave']}"
    return f"agrees on {_TEST_CASE} with {software}"
