"""What a solution's controls lead to: the rows below them in the table of solutions."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from matbridge.analysis.report.grid.examiner import Examined, Examiner
from matbridge.analysis.report.tables.solution_table import Row, cost_row
from matbridge.arrays import Floats
from matbridge.grid import columns as c


def flow_rows(each: Sequence[Examined]) -> Iterator[Row]:
    """Of the intact network."""
    formulation = each[0].formulation
    hours = each[0].hours
    case = formulation.case
    topology = formulation.topology
    mean = "mean " * (hours > 1)
    limits = case.gen[np.ix_(topology.slack_gens, [c.PMIN, c.PMAX])].sum(axis=0)
    yield Row(f"{mean}slack power", "MW", [one.slack[:hours].mean() for one in each], *limits)
    losses = [one.flows.loss()[:hours].mean() for one in each]
    yield Row(
        f"{mean}active loss", "MW", losses, style="z.6f" if np.fmin.reduce(losses) < 1 else "z.4f"
    )
    if (loads := topology.pq & topology.bus_on).any():
        voltages = np.array([one.flows["vm"][loads, :hours] for one in each])
        # One pair of limits can be shown only if it holds at every load bus.
        lower, upper = (
            v[0] if np.ptp(v) == 0 else np.nan for v in case.bus[loads][:, [c.VMIN, c.VMAX]].T
        )
        yield Row("lowest load voltage", "p.u.", voltages.min(axis=(1, 2)), lower, upper)
        yield Row("highest load voltage", "p.u.", voltages.max(axis=(1, 2)), lower, upper)
    for name, states in (("loading", slice(hours)), ("emergency loading", slice(hours, None))):
        if any(state.ratings(case).any() for state in each[0].formulation.operating_points[states]):
            loading = [np.fmax.reduce(one.loading[:, states], axis=0).max() for one in each]
            yield Row(f"highest {name}", "%", loading, upper=100, style=".2f")


def other_costs(examiner: Examiner, own: Collection[str], points: Floats) -> Iterator[Row]:
    for name, objective in examiner.definition.objectives.items():
        if name not in own and (costs := examiner.costs(objective, points)) is not None:
            yield cost_row(examiner.definition, name, costs.tolist())
