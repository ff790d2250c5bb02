"""The commands. Their docstrings are their help texts.

Each command imports what it needs when it runs, so that `matbridge --help` stays quick.
"""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import matbridge
from matbridge.activity import step
from matbridge.cli import flags, output
from matbridge.errors import listed, notice


def run(
    experiment: Annotated[str, Argument(help="A YAML file, or a shipped name such as quickstart.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The results folder. Default: results/NAME.")
    ] = None,
    engine: flags.EngineOverride = None,
    workers: Annotated[
        int | None,
        Option(metavar="N", help="Default: all cores. With --scheduler, how many to expect."),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this dask.distributed scheduler.")
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Print the evaluations, time and disk, and stop.")
    ] = False,
    matpower: flags.MatpowerFolder = None,
    octave: flags.Octave = None,
    mpoption: flags.Mpoptions = None,
) -> None:
    """Run an experiment, or resume it where it stopped."""
    section = flags.matpower_section(matpower, octave, mpoption)
    if dry_run:
        from matbridge.api import running

        if scheduler:
            notice(
                "--dry-run does not use --scheduler, and times this machine. "
                "Give the cluster's size with --workers."
            )
        output.print_estimate(*running.dry_run(experiment, out, engine, workers, section))
        return
    try:
        results = matbridge.run(
            experiment, out, engine=engine, workers=workers, scheduler=scheduler, matpower=section
        )
    except KeyboardInterrupt:
        print("Interrupted. Finished work is kept: the same command carries on.", file=sys.stderr)
        raise Exit(130) from None
    with step("comparing the algorithms"):
        all_agree = output.print_summary(results.folder)
    if not all_agree:
        raise Exit(1)


def script(
    file: Annotated[str, Argument(help="The .m script that starts your study.")],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="For its variables and files. Default: results/NAME."),
    ] = None,
    engine: Annotated[
        str | None,
        Option(metavar="NAME", help="numba, scipy or matpower. Default: the fastest installed."),
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="Start as after MATLAB's rng(N).")] = 0,
    matpower: flags.MatpowerFolder = None,
    octave: flags.Octave = None,
) -> None:
    """Run a MATLAB script unchanged, with a fast runpf."""
    from matbridge.api.script import run_script

    if not run_script(file, out, engine, seed, flags.matpower_section(matpower, octave)):
        raise Exit(1)


def report(
    folders: Annotated[
        list[Path],
        Argument(metavar="DIR...", help="Results folders. The report goes into the first."),
    ],
    focus: Annotated[
        str | None,
        Option(
            metavar="LABEL",
            help="Test the others against this algorithm. Default: your own, or else the best.",
        ),
    ] = None,
    only: Annotated[
        str | None, Option(metavar="A,B", help="Include only these algorithms. Default: all.")
    ] = None,
    target: Annotated[
        float | None,
        Option(
            metavar="PERCENT", help="How far above the best cost the target lies. Default: 0.1."
        ),
    ] = None,
) -> None:
    """Write report.html, with tables and figures."""
    from matbridge.analysis.report.page import write_report
    from matbridge.analysis.selection import open_folders
    from matbridge.api.arguments import with_home

    paths = list(map(with_home, folders))
    print(write_report(paths[0], open_folders(paths, only), focus, target))


def evaluate(
    problem: flags.Problem,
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
    """Print the cost and the violated limits of given solutions."""
    from matbridge.files.tables import print_csv

    section = flags.matpower_section(matpower, octave, mpoption)
    table = matbridge.evaluate(
        problem, points, objective, scenario, engine=engine, tolerance=tolerance, matpower=section
    )
    print_csv(table, sys.stdout)


def pf(
    case: flags.Case,
    kv: flags.Kv = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    engine: flags.Engine = "auto",
    matpower: flags.MatpowerFolder = None,
    octave: flags.Octave = None,
    mpoption: flags.Mpoptions = None,
) -> None:
    """Solve one power flow."""
    from matbridge.api.power_flows import solve_and_explain

    section = flags.matpower_section(matpower, octave, mpoption)
    [source] = flags.with_kv(kv, case)
    flow, explain_failure = solve_and_explain(source, engine, section)
    tables = {"bus": flow.bus, "gen": flow.gen, "branch": flow.branch}
    if as_json:
        print(json.dumps(vars(flow) | {name: t.to_dict("records") for name, t in tables.items()}))
    elif flow.converged:
        print(f"Converged in {flow.iterations} iterations on the {flow.engine} engine.")
        print(f"Loss: {flow.loss_mw:.4f} MW")
        for table in tables.values():
            print()
            output.print_table(table, {"vm": ".6f"})
    if not flow.converged:
        print(f"{case}: {explain_failure()}", file=sys.stderr)
        raise Exit(1)


def crosscheck(
    target: Annotated[str, Argument(help="A case, a problem or a results folder.")],
    reference: Annotated[
        str | None, Option(metavar="CASE", help="Give MATPOWER this case instead.")
    ] = None,
    kv: flags.Kv = None,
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
    source, other = flags.with_kv(kv, target, reference)
    table = matbridge.crosscheck(
        source, reference=other, samples=samples, seed=seed, engine=engine, matpower=section
    )
    output.print_table(table, {}, ".2g")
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
    table = matbridge.doctor(matpower=flags.matpower_section(matpower, octave))
    output.print_table(table, {})
    if (table["status"] == "FAILED").any():
        raise Exit(2)


def bound(
    problem: flags.Problem,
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
    """Prove a lower bound on the cost of every feasible point."""
    from matbridge.files.tables import print_csv

    section = flags.matpower_section(matpower, octave, mpoption)
    table = matbridge.bound(
        problem, objective, scenario, claim=claim, solves=solves, matpower=section
    )
    print_csv(table, sys.stdout)
    if claim is None:
        return
    lower, impossible = table.iloc[0][["lower_bound", "impossible"]]
    verdict = "is not ruled out, which does not prove it feasible"
    if impossible:
        verdict = "is impossible under this problem's limits"
    reason = "No point is feasible." if lower == float("inf") else f"The lower bound is {lower}."
    print(f"A cost of {claim} {verdict}. {reason}", file=sys.stderr)
    raise Exit(int(impossible))


def init(
    case: flags.Case,
    kv: flags.Kv = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: CASE[-STUDY].yaml.")] = None,
    study: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="siting, siting-pv, capacitors, reconfiguration, facts, secure, day, wind-solar "
            "or multi-fuel. Default: a plain optimal power flow.",
        ),
    ] = None,
    wind: Annotated[
        list[str] | None, Option(metavar="BUS:MW", help="Add a wind farm. May be repeated.")
    ] = None,
    solar: Annotated[
        list[str] | None, Option(metavar="BUS:MW", help="Add a solar plant. May be repeated.")
    ] = None,
    force: flags.Force = False,
    matpower: flags.MatpowerFolder = None,
    octave: flags.Octave = None,
) -> None:
    """Write a commented experiment file for any case."""
    from matbridge.api.arguments import settings_of, with_home
    from matbridge.templates.template import write_experiment

    settings = settings_of(flags.matpower_section(matpower, octave))
    plants = {"wind": wind or [], "solar": solar or []}
    out = with_home(out) if out else None
    [source] = flags.with_kv(kv, case)
    path = write_experiment(source, out, study, plants, settings, force)
    print(path)
    print(f"Edit it as you like, then: matbridge run {path}", file=sys.stderr)


def convert(
    source: flags.Case,
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: SOURCE.m.")] = None,
    kv: flags.Kv = None,
    force: flags.Force = False,
    matpower: flags.MatpowerFolder = None,
    octave: flags.Octave = None,
) -> None:
    """Write any network as a MATPOWER case."""
    from matbridge.api.conversion import convert_case

    [case] = flags.with_kv(kv, source)
    print(convert_case(case, out, force, flags.matpower_section(matpower, octave)))


def scenarios(
    source: Annotated[
        str,
        Argument(
            metavar="[PROBLEM-or-CSV]",
            help="A problem or YAML file with a 'sampling' section, or a CSV file of samples.",
        ),
    ] = "castanon2024",
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: standard output.")] = None,
    keep: Annotated[
        int | None, Option(metavar="N", help="How many. Default: the file's, or 25 for CSV.")
    ] = None,
    seed: Annotated[int | None, Option(metavar="N", help="Default: the file's.")] = None,
    reduction: Annotated[
        str | None,
        Option(metavar="NAME", help="paper, biswas or weighted. Default: the file's, or weighted."),
    ] = None,
    force: flags.Force = False,
) -> None:
    """Reduce samples to a few scenarios.

    The samples come from your CSV file, or are drawn for load, wind and sun.
    """
    from matbridge.api.arguments import with_home
    from matbridge.files.tables import print_csv, write_csv
    from matbridge.files.text import refuse_overwrite, resolve_path
    from matbridge.files.workbook import WORKBOOK_SUFFIXES
    from matbridge.problem.reader import read_sampling
    from matbridge.scenarios.reduction import make_scenarios, reduce_file

    if out:
        out = with_home(out)
    elif force:
        notice("--force is not used: without --out, the scenarios go to standard output.")
    refuse_overwrite([out] if out else [], force)
    if Path(source).suffix.lower() in (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES):
        if seed is not None:
            notice("--seed is not used: reducing a file of samples draws nothing.")
        reduced = reduce_file(resolve_path(source, Path()), keep, reduction)
    else:
        overrides = {"seed": seed, "reduction": reduction, "keep": keep}
        reduced = make_scenarios(read_sampling(source, overrides))
    if out:
        write_csv(reduced.scenarios, out)
    else:
        print_csv(reduced.scenarios, sys.stdout)
    stream = sys.stdout if out else sys.stderr
    print(f"{reduced.samples} samples, reduced to {len(reduced.scenarios)} scenarios.", file=stream)
    print(f"Columns: {listed(reduced.scenarios.columns[1:-1])}.", file=stream)
    print("Kantorovich distance from the full sample, in standard deviations:", file=stream)
    for name, distance in reduced.distances.items():
        mark = "  (written)" if name == reduced.reduction else ""
        print(f"  {name:8} {distance:.4f}{mark}", file=stream)


def export(
    source: Annotated[str, Argument(metavar="DIR-or-PROBLEM", help="Results, or a problem.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Default: DIR/matlab, or matlab.")
    ] = None,
    algorithm: Annotated[str | None, Option(metavar="NAME", help="Default: any.")] = None,
    objective: flags.Objective = None,
    scenario: flags.Scenario = None,
    trial: Annotated[int | None, Option(metavar="N", help="Default: the best.")] = None,
    force: flags.Force = False,
    engine: flags.Engine = "auto",
    matpower: flags.MatpowerFolder = None,
    octave: flags.Octave = None,
) -> None:
    """Export a solution, the results and the problem to MATLAB."""
    from matbridge.analysis.export import ExportSelection, export_files
    from matbridge.api.arguments import settings_of, with_home

    settings = settings_of(flags.matpower_section(matpower, octave))
    choice = ExportSelection(algorithm, objective, scenario, trial)
    out = with_home(out) if out else None
    print(*export_files(source, out, choice, engine, settings, force), sep="\n")


def schema() -> None:
    """Print the JSON Schema of the YAML files."""
    from matbridge.experiment.planning.schema import json_schema

    print(json.dumps(json_schema(), indent=1))
