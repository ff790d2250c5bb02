"""The Pareto fronts, for each pair of objectives."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from matbridge.analysis.report.figures.canvas import Picture, colour, panels, plain, with_unit
from matbridge.analysis.statistics.front_standings import FrontStandings


def front_pictures(standings: FrontStandings) -> Iterator[Picture]:
    if not standings.compromises:
        return
    names = standings.objectives
    definition = standings.study.definition
    for number, pair in enumerate(map(list, combinations(range(len(names)), 2)), 1):
        figure, (panel,) = panels(1, 4.5)
        for algorithm, (_, compromise, _) in standings.compromises.items():
            own = np.vstack([f.costs for f in standings.fronts if f.algorithm == algorithm])
            shade = colour(standings.algorithms.index(algorithm))
            panel.plot(*own[:, pair].T, ".", color=shade, alpha=0.6, label=plain(algorithm))
            panel.plot(*compromise[pair], "*", color=shade, mec="black", markersize=14, zorder=3)
        x, y = (with_unit(names[k], definition.objective(names[k])[1].unit) for k in pair)
        panel.set(xlabel=x, ylabel=y)
        panel.legend(frameon=False)
        caption = (
            f"The feasible fronts of all trials{standings.in_featured}. A star marks the best "
            f"compromise on an algorithm's front of largest hypervolume. {standings.scale()}"
        )
        yield Picture(str(number), caption, figure)
