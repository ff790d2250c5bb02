"""The judge's examination of given vectors, as a table."""

import numpy as np
import pandas as pd

from matbridge.arrays import Floats
from matbridge.errors import InputError
from matbridge.problem.judge import DIVERGED_PENALTY, Evaluator


def audit(evaluator: Evaluator, points: Floats) -> pd.DataFrame:
    if not len(points):
        raise InputError("there is no point to judge. Pass at least one.")
    starts = range(0, len(points), evaluator.batch)
    parts = [_audit(evaluator, points[k : k + evaluator.batch]) for k in starts]
    return pd.concat(parts, ignore_index=True)


def _audit(evaluator: Evaluator, points: Floats) -> pd.DataFrame:
    found = evaluator.evaluate_detailed(points)
    slack = found.solved.intact().flows["pg"][evaluator.formulation.topology.slack_gens].sum(axis=0)
    penalty = np.where(np.isfinite(found.worst), found.penalties["penalty"], np.nan)
    return pd.DataFrame(
        {
            "cost": found.cost[0],
            "penalty": np.fmin(penalty, DIVERGED_PENALTY),
            "success": found.success,
            "converged": found.converged,
            "slack_mw": found.solved.by_state(slack).mean(axis=0),
            "zone_penalty": np.nan_to_num(found.penalties.get("zone_penalty", 0.0)),
            "worst_violation_pu": found.worst,
            "violations": ["; ".join(map(str, broken)) for broken in found.violations],
        }
    )
