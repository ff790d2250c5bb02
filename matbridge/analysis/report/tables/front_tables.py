"""The report's tables for the Pareto fronts between one set of objectives."""

from collections.abc import Iterator

from matbridge.analysis.report.tables.contest_tables import contest_tables
from matbridge.analysis.report.tables.table import OnPage, Table
from matbridge.analysis.statistics.front_standings import INDICATOR_NAMES, FrontStandings


def front_tables(standings: FrontStandings) -> Iterator[Table]:
    frame = standings.statistics
    caveats = standings.caveats
    note = (
        "A high hypervolume is good, and a low IGD or spacing. IGD is the mean distance from the "
        f"non-dominated points of all the fronts. {standings.scale()}"
    )
    several = len(standings.study.definition.scenarios) > 1
    frame = frame if several else frame.drop(columns="scenario")
    shown: OnPage = "open" if len(frame) <= 30 else "folded"
    yield Table("indicators", "Indicators", note, frame, ".6f", shown, 2 + several, caveats)
    if standings.compromises:
        trials = standings.trials[standings.trials["scenario"] == standings.featured]
        names = {f"compromise_{name}": f"compromise {name}" for name in standings.objectives}
        columns = ["algorithm", "trial", "points", *INDICATOR_NAMES, *names, "membership"]
        note = f"The best compromise has the largest share of fuzzy membership. {standings.scale()}"
        frame = trials[columns].rename(columns=names | INDICATOR_NAMES)
        yield Table("trials", f"Each front{standings.in_featured}", note, frame, "#.6g", keys=2)
    for name, contest in standings.contests.items():
        yield from contest_tables(contest, caveats, INDICATOR_NAMES[name])
