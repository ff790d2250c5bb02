"""The commands that solve and check."""

import json
import sys
from typing import Annotated

from typer import Argument, Exit, Option

import matbridge
from matbridge.cli import flags
from matbridge.cli.plain_tables import print_table


def evaluate(
    problem: Annotated[str, Argument(help="A shipped problem, or a problem or experiment file.")],
    points: Annotated[str, Argument(help="A CSV file with a column for each control.")],
    objective: flags.Objective = None,
    scenario: flags.Scenario = None,
    tolerance: Annotated[
        float, Option(metavar="PU", help="The largest violation that counts as success.")
    ] = 0,
    engine: flags.Engine = "auto",
    matpower: flags.MatpowerFolder = None,
    octave: flags.Octave = None,
    mpoption: flags.Mpoptions = None,
) -> None:
    """Audit solutions: the true cost and each violated limit."""
    from matbridge.files.csv_writer import print_csv

    section = flags.matpower_section(matpower, octave, mpoption)
    judged = matbridge.evaluate(
        problem, points, objective, scenario, engine=engine, tolerance=tolerance, matpower=section
    )
    print_csv(judged, sys.stdout)


def pf(
    case: Annotated[str, Argument(help="A .m or .mat file, or a name such as case118.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    engine: flags.Engine = "auto",
    matpower: flags.MatpowerFolder = None,
    octave: flags.Octave = None,
    mpoption: flags.Mpoptions = None,
) -> None:
    """Solve one power flow."""
    from matbridge.api.single_flow import explained_flow

    section = flags.matpower_section(matpower, octave, mpoption)
    flow, explain_failure = explained_flow(case, engine, section)
    tables = {"bus": flow.bus, "gen": flow.gen, "branch": flow.branch}
    if as_json:
        print(json.dumps(vars(flow) | {name: t.to_dict("records") for name, t in tables.items()}))
    elif flow.converged:
        print(f"Converged in {flow.iterations} iterations on the {flow.engine} engine.")
        print(f"Loss: {flow.loss_mw:.4f} MW")
        for table in tables.values():
            print()
            print_table(table, {"vm": ".6f"})
    if not flow.converged:
        print(f"{case}: {explain_failure()}", file=sys.stderr)
        raise Exit(1)


def crosscheck(
    target: Annotated[str, Argument(help="A case, a problem or a results folder.")],
    reference: Annotated[
        str | None, Option(metavar="CASE", help="Give MATPOWER this case instead.")
    ] = None,
    samples: Annotated[int, Option(metavar="N", help="Random vectors for a problem.")] = 100,
    seed: Annotated[int, Option(metavar="N", help="The seed of those vectors.")] = 1,
    engine: Annotated[
        str | None, Option(metavar="NAME", help="scipy or numba. Default: those installed.")
    ] = None,
    matpower: flags.MatpowerFolder = None,
    octave: flags.Octave = None,
    mpoption: flags.Mpoptions = None,
) -> None:
    """Compare the Python engines with MATPOWER."""
    section = flags.matpower_section(matpower, octave, mpoption)
    table = matbridge.crosscheck(
        target, reference=reference, samples=samples, seed=seed, engine=engine, matpower=section
    )
    print_table(table, {}, ".2g")
    failed = table[~table["agrees"]]
    if len(failed):
        first = failed.iloc[0]
        print(
            f"\n{first['engine']} and MATPOWER DISAGREE on {first['quantity']}: {first['where']}."
        )
        raise Exit(1)
    if (table["where"] == "neither converges").all():
        print("\nThe power flow diverges in every engine, so there are no numbers to compare.")
    else:
        print("\nAll agree with MATPOWER.")


def doctor(matpower: flags.MatpowerFolder = None, octave: flags.Octave = None) -> None:
    """Check Octave, MATPOWER and the engines."""
    table = matbridge.doctor(matpower=flags.matpower_section(matpower, octave, None))
    print_table(table, {})
    if (table["status"] == "FAILED").any():
        raise Exit(2)
