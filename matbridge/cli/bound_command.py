"""The command that proves a lower bound."""

import sys
from typing import Annotated

from typer import Argument, Exit, Option

import matbridge
from matbridge.cli import flags


def bound(
    problem: Annotated[str, Argument(help="A shipped problem, or a problem or experiment file.")],
    objective: flags.Objective = None,
    scenario: Annotated[
        int | None, Option(metavar="N", help="A scenario's number. Default: each of them.")
    ] = None,
    claim: Annotated[
        float | None, Option(metavar="COST", help="Exit with 1 if this cost is impossible.")
    ] = None,
    solves: Annotated[
        int | None,
        Option(metavar="N", help="The most relaxations per scenario. Default: 100 up to 30 buses."),
    ] = None,
    matpower: flags.MatpowerFolder = None,
    octave: flags.Octave = None,
    mpoption: flags.Mpoptions = None,
) -> None:
    """Prove a cost that no feasible point is below."""
    from matbridge.files.csv_writer import print_csv

    section = flags.matpower_section(matpower, octave, mpoption)
    table = matbridge.bound(
        problem, objective, scenario, claim=claim, solves=solves, matpower=section
    )
    print_csv(table, sys.stdout)
    if claim is None:
        return
    least, impossible = table.iloc[0][["lower_bound", "impossible"]]
    verdict = "is not ruled out, which does not prove it feasible"
    if impossible:
        verdict = "is impossible under this problem's limits"
    reason = "No point is feasible." if least == float("inf") else f"The lower bound is {least}."
    print(f"A cost of {claim} {verdict}. {reason}", file=sys.stderr)
    raise Exit(int(impossible))
