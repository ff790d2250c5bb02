"""The judge and the engine that a definition needs: a network's, or a whole objective's."""

from collections.abc import Sequence

import pandas as pd

from matbridge.arrays import Floats
from matbridge.bridge.settings import MatpowerSettings
from matbridge.powerflow.engine import Engine
from matbridge.powerflow.select import resolve_engine
from matbridge.problem.audit import audit
from matbridge.problem.definition import OpfProblem
from matbridge.problem.judge import ConstraintHandling, Evaluator
from matbridge.problem.own.whole_objective import BlackBoxEvaluator, BlackBoxProblem

AnyEvaluator = Evaluator | BlackBoxEvaluator


def engine_name(definition: OpfProblem, asked: str, settings: MatpowerSettings) -> str:
    """A whole objective uses none, so it gets the one that starts nothing."""
    return resolve_engine("scipy" if definition.original is None else asked, settings)


def make_evaluator(
    definition: OpfProblem,
    objectives: Sequence[str],
    scenario: int,
    engine: Engine,
    rules: ConstraintHandling | None = None,
) -> AnyEvaluator:
    if isinstance(definition, BlackBoxProblem):
        return BlackBoxEvaluator(definition)
    return Evaluator(definition.formulate(objectives, scenario), engine, rules)


def audited(evaluator: AnyEvaluator, points: Floats) -> pd.DataFrame:
    return audit(evaluator, points) if isinstance(evaluator, Evaluator) else evaluator.audit(points)
