"""A Gauss-Newton view of the cost: its curvature lies in the generators' curves and the losses."""

from collections.abc import Sequence

import numpy as np

from matbridge.arrays import Floats
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.problem.solved import BatchSolution
from matbridge.problem.terms.term import Term

# Reactive losses cost nothing, but bend the limits. Reactance counts this much beside resistance.
_REACTIVE_SHARE = 0.02
_PROBE_PU = 1e-4


def squares(
    case: Case, terms: Sequence[tuple[float, Term]], intact: BatchSolution, first: BatchSolution
) -> Floats:
    """Rows with a column per candidate. `first` is one of them, repeated `probes(case)` times."""
    bends, prices = _bends_and_prices(case, terms, first)
    impedance = np.abs(case.branch[:, [c.BR_R, c.BR_X]]) @ [1, _REACTIVE_SHARE]
    losing = np.outer(2 * np.nan_to_num(impedance) / case.base_mva, prices)
    flows = intact.flows
    rows = []
    for quantity, weights in (
        (flows["pg"], bends),
        ((flows["pf"] - flows["pt"]) / 2, losing),
        ((flows["qf"] - flows["qt"]) / 2, losing),
    ):
        rows.append(np.sqrt(weights).reshape(-1, 1) * intact.by_state(quantity))
    return np.vstack(rows)


def probes(case: Case) -> int:
    return 4 * len(case.gen) + 2


def _bends_and_prices(
    case: Case, terms: Sequence[tuple[float, Term]], first: BatchSolution
) -> tuple[Floats, Floats]:
    """By hour: each generator's second derivative, and what one more MW of loss costs.

    The terms are asked about altered outputs, so this holds for any term, and solves nothing.
    """
    step = _PROBE_PU * case.base_mva
    count = len(case.gen)
    layout = first.flows.layout
    table = first.flows.table.reshape(layout.height, first.hours, -1)
    gens = np.arange(count)
    outputs = np.abs(table[layout.pg, :, 0]) + step
    for k, shift in enumerate((-2, -1, 1, 2)):
        table[layout.pg.start + gens, :, k * count + gens] += shift * step
    table[layout.pf.start, :, -2] += step
    costs = first.by_state(np.sum([weight * term.total(first) for weight, term in terms], axis=0))
    changes = np.nan_to_num(costs - costs[:, -1:]).T / step
    far_down, down, up, far_up = changes[:-2].reshape(4, count, -1)
    # Of the two sides, the milder has no kink or jump in it.
    bends = np.minimum(far_down - 2 * down, far_up - 2 * up).clip(0) / step
    slopes = np.minimum(np.abs(down), np.abs(up))
    return bends, np.average(slopes, axis=0, weights=outputs) + np.abs(changes[-2])
