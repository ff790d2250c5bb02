"""The tests of significance, on costs or on an indicator of fronts."""

from collections.abc import Iterator

from matbridge.analysis.report.tables.table import Table
from matbridge.analysis.statistics.contest import Contest


def contest_tables(contest: Contest, caveats: list[str], measure: str = "") -> Iterator[Table]:
    if not (test := contest.friedman):
        return
    prefix, of = (f"{measure.lower()}-", f" of {measure}") if measure else ("", "")
    if test.p is None:
        why = "some trials are identical" if contest.repeating else "too few blocks differ"
        p = f"with no p, since {why}"
    else:
        p = f"p = {test.p:.3g}" if test.p > 1e-300 else "p < 1e-300"
        p += " (exact)" * (len(test.mean_ranks) == 2)
    note = (
        f"Chi-squared {test.statistic:.4g} over {test.blocks:,} blocks (scenario and trial), {p}. "
        "Failed trials rank last."
    )
    frame = test.mean_ranks.sort_values(kind="stable").rename("mean rank").reset_index()
    yield Table(f"{prefix}friedman", f"Friedman test{of}", note, frame, ".3f", caveats=caveats)
    note = "Two-sided sign tests on the same blocks, with Holm's correction."
    title = f"Pairwise tests{of}"
    yield Table(f"{prefix}pairwise", title, note, contest.pairwise, ".3g", keys=2, caveats=caveats)
