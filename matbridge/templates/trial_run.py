"""The budget of a new experiment, and a trial that shows whether it can end feasible."""

import numpy as np

from matbridge.algorithms.memetic.memetic import Memetic
from matbridge.algorithms.search import Budget, Search
from matbridge.bridge.settings import MatpowerSettings
from matbridge.powerflow.select import has_numba, open_engine
from matbridge.problem.base.violations import Violation
from matbridge.problem.evaluator import ConstraintHandling, OpfEvaluator
from matbridge.problem.opf import OpfProblem
from matbridge.templates.draft import Draft

_CANDIDATES_PER_CONTROL = 400
# With more controls than this, a search takes too long for a command that writes a file.
MOST_CONTROLS = 250
_CANDIDATES = (5000, 100_000)
_MOST_FLOWS = 1_200_000


def fastest_engine() -> str:
    return "numba" if has_numba() else "scipy"


def budget(definition: OpfProblem) -> int:
    """In power flows."""
    candidates = np.clip(_CANDIDATES_PER_CONTROL * len(definition.names), *_CANDIDATES)
    return (
        int(min(candidates, _MOST_FLOWS // definition.flows_per_candidate))
        * definition.flows_per_candidate
    )


def violations_left(draft: Draft) -> list[Violation]:
    """By a short search. None are left if it finds a feasible point."""
    definition = draft.definition()
    formulation = definition.formulate([next(iter(definition.objectives))], 1)
    engine = open_engine(fastest_engine(), MatpowerSettings())
    evaluator = OpfEvaluator(formulation, engine, ConstraintHandling(constraints="feasibility"))
    search = Search(
        evaluator, Budget(50, None, budget(definition) // 4), [np.random.default_rng(1)]
    )
    Memetic(patience=0).run(search)
    return evaluator.evaluate_detailed(search.best.point).violations[0]
