"""The judge and the engine that a definition needs: a network's, or a whole objective's."""

from collections.abc import Sequence

import pandas as pd

from matbridge.arrays import Floats
from matbridge.bridge.settings import MatpowerSettings
from matbridge.powerflow.engine import Engine
from matbridge.powerflow.select import resolve_engine
from matbridge.problem.audit import audit
from matbridge.problem.definition import Definition
from matbridge.problem.judge import Judge, Judging
from matbridge.problem.own.whole_objective import FunctionJudge, WholeObjective

AnyJudge = Judge | FunctionJudge


def engine_name(definition: Definition, asked: str, settings: MatpowerSettings) -> str:
    """A whole objective uses none, so it gets the one that starts nothing."""
    return resolve_engine("scipy" if definition.original is None else asked, settings)


def judge_of(
    definition: Definition,
    objectives: Sequence[str],
    scenario: int,
    engine: Engine,
    rules: Judging | None = None,
) -> AnyJudge:
    if isinstance(definition, WholeObjective):
        return FunctionJudge(definition)
    return Judge(definition.formulate(objectives, scenario), engine, rules)


def audited(judge: AnyJudge, points: Floats) -> pd.DataFrame:
    return audit(judge, points) if isinstance(judge, Judge) else judge.audit(points)
