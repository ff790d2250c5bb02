"""The commands that write files for the user to take further."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from matbridge.cli import flags


def init(
    case: Annotated[str, Argument(help="A .m or .mat file, or a name such as case57.")],
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: CASE[-STUDY].yaml.")] = None,
    study: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="siting, reconfiguration, facts, secure, day, wind-solar or multi-fuel. "
            "Default: a plain optimal power flow.",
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
    """Write a commented experiment for any case."""
    from matbridge.api.arguments import settings_of, with_home
    from matbridge.templates.template import write_experiment

    settings = settings_of(flags.matpower_section(matpower, octave, None))
    plants = {"wind": wind or [], "solar": solar or []}
    path = write_experiment(case, out and with_home(out), study, plants, settings, force)
    print(path)
    print(f"Edit it as you like, then: matbridge run {path}", file=sys.stderr)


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
    """Reduce samples to scenarios: your own, or drawn for load, wind and sun."""
    from matbridge.api.arguments import with_home
    from matbridge.errors import listed, notice
    from matbridge.files.csv_writer import print_csv, write_csv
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
        print(
            f"  {name:8} {distance:.4f}{'  (written)' * (name == reduced.reduction)}", file=stream
        )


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
    """Write a solution, the results and the problem for MATLAB."""
    from matbridge.analysis.export.exported_files import Choice, export_files
    from matbridge.api.arguments import settings_of, with_home

    settings = settings_of(flags.matpower_section(matpower, octave, None))
    choice = Choice(algorithm, objective, scenario, trial)
    print(*export_files(source, out and with_home(out), choice, engine, settings, force), sep="\n")


def schema() -> None:
    """Print the JSON Schema of the YAML files."""
    from matbridge.experiment.planning.schema import json_schema

    print(json.dumps(json_schema(), indent=1))
