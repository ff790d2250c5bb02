"""The distributions of wind and sun, and the power made of them (the paper's Figures 1 and 2)."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import lognorm, weibull_min

from matbridge.analysis.report.figures.canvas import BAND, LIMIT, MAIN, Picture, panels
from matbridge.problem.definition import ProblemDefinition
from matbridge.problem.opf import OpfProblem


def weather(definition: ProblemDefinition) -> Iterator[Picture]:
    sampling = definition.spec.sampling if isinstance(definition, OpfProblem) else None
    if sampling is None:
        return
    sample = sampling.draw()
    wind = sampling.wind
    solar = sampling.solar
    by_day = lognorm(max(solar.sigma, 1e-9), scale=np.exp(solar.mu))
    for name, plant, column, label, distribution, remark in (
        (
            "wind",
            wind,
            "wind_speed",
            "wind speed (m/s)",
            weibull_min(wind.shape, 0, wind.scale),
            "",
        ),
        ("solar", solar, "irradiance", "irradiance (W/m²)", by_day, " by day"),
    ):
        drawn = sample[column][sample[column] > 0]
        if not len(drawn):
            continue
        chosen = [
            row for row in definition.scenarios.values() if {column, f"{name}_mw"} <= set(row)
        ]
        places = [row[column] for row in chosen]
        grid = np.linspace(0, 1.1 * max([drawn.max(), *places]), 500)
        figure, (left, right) = panels(2, 3.4)
        left.hist(drawn, bins=30, density=True, color=BAND, edgecolor="white", label="sample")
        left.plot(grid, distribution.pdf(grid), color=MAIN, label="distribution")
        left.set(xlabel=label, ylabel="density")
        right.plot(grid, plant.power(grid), color=MAIN, label="power curve")
        if chosen:
            powers = [row[f"{name}_mw"] for row in chosen]
            right.plot(places, powers, "o", color=LIMIT, markersize=4, label="scenarios")
        right.set(xlabel=label, ylabel="available power (MW)")
        left.legend(frameon=False)
        right.legend(frameon=False)
        caption = f"The {name} plant: its weather{remark}, in a sample from the problem's seed."
        yield Picture(name, caption, figure)
