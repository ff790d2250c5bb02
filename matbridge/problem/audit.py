"""Judging control vectors exactly as given: the true cost, and each limit that is broken."""

import numpy as np
import pandas as pd

from matbridge.arrays import Floats
from matbridge.errors import InputError
from matbridge.problem.controls import UNITS, Controls
from matbridge.problem.judge import Judge
from matbridge.problem.limits import DIVERGED_PENALTY, Violation

DIVERGED = "the power flow diverges"
# Typed decimals miss a step's exact binary value by about this much.
_ON_STEP = 1e-9


def audit(evaluator: Judge, points: Floats) -> pd.DataFrame:
    if not len(points):
        raise InputError("there is no point to judge. Pass at least one.")
    starts = range(0, len(points), evaluator.batch)
    parts = [_audit(evaluator, points[k : k + evaluator.batch]) for k in starts]
    return pd.concat(parts, ignore_index=True)


def _audit(evaluator: Judge, points: Floats) -> pd.DataFrame:
    formulation = evaluator.formulation
    controls, limits, zones = formulation.controls, formulation.limits, formulation.zones
    values = controls.slot_values(points)
    flows = evaluator.solve(values)
    excess, pg = limits.excess(flows.table), flows["pg"]
    texts, worst = [], np.full(len(points), np.inf)
    for k, converged in enumerate(flows.converged):
        broken = _control_violations(controls, points[k])
        if converged:
            broken += limits.violations(excess[:, k]) + (
                zones.violations(pg[:, k]) if zones else []
            )
            bases = [1 if v.unit == "p.u." else formulation.case.base_mva for v in broken]
            worst[k] = np.max(np.divide([v.size for v in broken], bases), initial=0)
        texts.append("; ".join([*map(str, broken), *([] if converged else [DIVERGED])]))
    zone_penalty = formulation.zone_penalty(pg)
    return pd.DataFrame(
        {
            "cost": formulation.costs(flows, values)[0],
            "penalty": np.fmin(limits.penalty(excess), DIVERGED_PENALTY),
            "success": worst <= evaluator.tolerance,
            "converged": flows.converged,
            "slack_mw": pg[formulation.topology.slack_gens].sum(axis=0),
            "zone_penalty": np.nan_to_num(zone_penalty),
            "worst_violation_pu": worst,
            "violations": texts,
        }
    )


def _control_violations(controls: Controls, point: Floats) -> list[Violation]:
    inside = np.clip(point, controls.lower, controls.upper)
    off_step = np.abs(controls.snapped(inside[None])[0] - inside)
    found = []
    for k in np.flatnonzero((point != inside) | (off_step > _ON_STEP)):
        name = controls.names[k]
        unit = UNITS[name.partition("_")[0]]
        if point[k] != inside[k]:
            side = "above" if point[k] > inside[k] else "below"
            found.append(Violation(f"{name} {side} {inside[k]:g}", abs(point[k] - inside[k]), unit))
        else:
            found.append(
                Violation(f"{name} off its steps of {controls.steps[k]:g}", off_step[k], unit)
            )
    return found
