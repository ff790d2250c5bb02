"""The tables that describe solutions by their power flows, locations, schedules and violations."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from matbridge.analysis.report.network.inspector import SolutionDetails, SolutionInspector
from matbridge.analysis.report.solutions import BestSolutions, SolutionRow
from matbridge.analysis.report.tables import ReportTable, open_if
from matbridge.analysis.statistics.comparison import AlgorithmComparison
from matbridge.errors import listed
from matbridge.experiment.storage.store import KEY_COLUMNS
from matbridge.files.text import distinct_name
from matbridge.grid import columns as c
from matbridge.powerflow.engine import Engine
from matbridge.problem.base.violations import Violation

_MAX_OPEN_OUTAGES = 12
_MAX_OPEN_PERIODS = 24
_MAX_OPEN_VIOLATIONS = 30
# A network with no more load than this is taken for a feeder, whose powers need more decimals.
_MAX_FEEDER_MW = 50

_VIOLATION_KEYS = ["scenario", "algorithm", "limit"]
# One of these is listed for a failed trial that shows no violation when it is solved again.
_ON_A_LIMIT = Violation("none when solved again, so it lies on a limit")
_NOT_BUILT_IN = Violation("none of matbridge's own: see the failed-trials table")


def flow_rows(solutions: Sequence[SolutionDetails]) -> Iterator[SolutionRow]:
    """Yield the slack power, loss, voltages and loadings for the table of solutions.

    Only the emergency loading comes from the contingencies. The rest is from the base cases.
    """
    formulation = solutions[0].formulation
    periods = solutions[0].periods
    case = formulation.case
    topology = formulation.topology
    mean = "mean " if periods > 1 else ""
    lower, upper = case.gen[np.ix_(topology.slack_gens, [c.PMIN, c.PMAX])].sum(axis=0)
    shares = formulation.context.probabilities
    slack = [float(solution.slack_mw[:periods] @ shares) for solution in solutions]
    yield SolutionRow(f"{mean}slack power", "MW", slack, lower, upper)
    losses = [float(solution.flows.loss()[:periods] @ shares) for solution in solutions]
    style = "z.6f" if np.fmin.reduce(losses) < 1 else "z.4f"
    yield SolutionRow(f"{mean}active loss", "MW", losses, style=style)
    load_buses = topology.pq & topology.bus_on
    if load_buses.any():
        voltages = np.array([solution.flows["vm"][load_buses, :periods] for solution in solutions])
        limits = case.bus[load_buses][:, [c.VMIN, c.VMAX]]
        # A limit can be shown only if it is the same at every load bus.
        lower, upper = np.where(np.ptp(limits, axis=0) == 0, limits[0], np.nan)
        yield SolutionRow("lowest load voltage", "p.u.", voltages.min(axis=(1, 2)), lower, upper)
        yield SolutionRow("highest load voltage", "p.u.", voltages.max(axis=(1, 2)), lower, upper)
    for name, indices in (("loading", slice(periods)), ("emergency loading", slice(periods, None))):
        if any(p.ratings(case).any() for p in formulation.operating_points[indices]):
            loading = [np.fmax.reduce(s.loading[:, indices], axis=0).max() for s in solutions]
            yield SolutionRow(f"highest {name}", "%", loading, upper=100, style=".2f")


def cost_parts_table(best: BestSolutions, all_details: Sequence[SolutionDetails]) -> ReportTable:
    """Return a row for each summand of the objective, and a column for each algorithm."""
    parts = [details.cost_parts() for details in all_details]
    weights = [weight for weight, _ in parts[0].values()]
    frame = pd.DataFrame({"part": [*parts[0], "total"], "weight": [*weights, np.nan]})
    for solution, of_solution in zip(best.solutions, parts, strict=True):
        weighted = [weight * value for weight, value in of_solution.values()]
        frame[distinct_name(solution.algorithm, frame.columns)] = [*weighted, sum(weighted)]
    note = f"Of each algorithm's {best.kind}. Each part is a term times its weight."
    title = f"The parts of the cost{best.comparison.in_scenario}"
    return ReportTable("cost-parts", title, note, frame, visibility="open", keys=2)


def state_tables(solution: SolutionDetails, caption: str) -> Iterator[ReportTable]:
    """Yield a row for each weighted state, and the probability that each limit is broken."""
    context = solution.formulation.context
    columns = {"state": np.arange(1, solution.periods + 1), "weight": context.weights}
    inputs = context.states.columns.items()
    results = solution.distributions()
    for name, values in [
        *(i for i in inputs if not np.array_equal(i[1], context.weights)),
        *results.items(),
    ]:
        columns[distinct_name(name, columns)] = values
    shown = open_if(solution.periods <= _MAX_OPEN_PERIODS)
    yield ReportTable("states", "The states", f"{caption}.", pd.DataFrame(columns), "z.6g", shown)
    probabilities = solution.evaluation.probabilities[0]
    frame = pd.DataFrame({"limit": probabilities.keys(), "probability": probabilities.values()})
    note = f"{caption}. A probability is the share of the total weight that breaks the limit."
    if chance := context.states.chance:
        note += f" The chance constraint allows {chance:g} for any limit."
    note += _user_constraints_note(context.user_functions["limits"])
    shown = open_if(len(frame) <= _MAX_OPEN_VIOLATIONS)
    yield ReportTable("probabilities", "Probabilities of violation", note, frame, ".4g", shown)


def location_table(best: BestSolutions, all_details: Sequence[SolutionDetails]) -> ReportTable:
    """Return the buses and branches that each algorithm chose for devices and open switches."""
    rows = []
    for solution, details in zip(best.solutions, all_details, strict=True):
        variables = details.formulation.controls.variables
        by_kind: dict[str, list[str]] = {}
        for location in details.locations:
            label = details.formulation.case.label(location.table, location.row)
            texts = by_kind.setdefault(location.kind, [])
            if texts and not location.setpoints:
                # A long list of switches needs the word "branch" only once.
                label = label.removeprefix(f"{location.table} ")
            for k in location.setpoints:
                label += f", {details.point[k]:z.4g} {variables[k].unit}".rstrip()
            texts.append(label)
        feasible = "yes" if solution.feasible else "NO"
        for kind, texts in by_kind.items():
            rows.append((solution.algorithm, kind, feasible, "; ".join(texts)))
    frame = pd.DataFrame(rows, columns=["algorithm", "kind", "feasible", "places"])
    title = f"Chosen places{best.comparison.in_scenario}"
    note = f"Of each algorithm's {best.kind}. A branch is its row, then its two buses."
    return ReportTable("places", title, note, frame, visibility="open", keys=2)


def outage_table(solution: SolutionDetails, caption: str) -> ReportTable:
    """Return a row for each contingency, with the worst first."""
    formulation = solution.formulation
    load_buses = formulation.topology.pq
    rows = []
    for index in solution.contingencies:
        loading = solution.loading[:, index]
        voltages = solution.voltages[load_buses, index]
        row: dict[str, object] = {"state": formulation.operating_points[index].label}
        if not np.isnan(loading).all():
            branch = int(np.nanargmax(loading))
            row["most loaded"] = formulation.case.label("branch", branch)
            row["loading (%)"] = loading[branch]
        if load_buses.any():
            row |= {"lowest V": np.fmin.reduce(voltages), "highest V": np.fmax.reduce(voltages)}
        row["slack (MW)"] = solution.slack_mw[index]
        row["limits broken"] = len(solution.violations_at(index))
        rows.append(row)
    note = (
        f"{caption}. The worst comes first: by violation, then loading, then lowest voltage. "
        "Loading is a share of the emergency rating, and V is at load buses, in p.u."
    )
    note += _user_constraints_note(formulation.context.user_functions["limits"])

    def style_of(_: int, column: str) -> str:
        return ".2f" if column == "loading (%)" else ".4f"

    shown = open_if(len(rows) <= _MAX_OPEN_OUTAGES)
    return ReportTable("outages", "Outages", note, pd.DataFrame(rows), style_of, shown)


def schedule_table(solution: SolutionDetails, caption: str) -> ReportTable:
    """Return a row for each period, with its load, outputs, storage and loss."""
    periods = solution.periods
    columns = {"hour": np.arange(1, periods + 1), "load": solution.load_mw} | solution.supply_mw
    for unit in solution.storage:
        columns |= {f"{unit.name}_p": unit.power, f"{unit.name} (MWh)": unit.energy[1:]}
    columns["loss"] = solution.flows.loss()[:periods]
    note = f"{caption}. Powers are in MW."
    if solution.formulation.context.states.are_weighted:
        note += " The column hour counts the periods, whose lengths are their weights."
    if solution.storage:
        note += " Storage is positive when it discharges, and its energy is that after the hour."
    shown = open_if(periods <= _MAX_OPEN_PERIODS)
    style = "z.2f" if solution.load_mw.max() > _MAX_FEEDER_MW else "z.4f"
    return ReportTable("schedule", "Schedule", note, pd.DataFrame(columns), style, shown)


def violation_table(comparison: AlgorithmComparison, engine: Engine) -> ReportTable:
    """Return a row for each limit that an algorithm's failed trials violate in a scenario."""
    records = pd.DataFrame(_violation_records(comparison, engine))
    table = records.groupby(_VIOLATION_KEYS).agg(
        failures=("trial", "nunique"),
        largest=("size", "max"),
        unit=("unit", "first"),
        trials=("trial", lambda numbers: listed(numbers.unique(), 8)),
    )
    if (records["when"] != "").any():
        by_size = records.sort_values("size", ascending=False, kind="stable")
        table.insert(3, "largest when", by_size.groupby(_VIOLATION_KEYS).first()["when"])
    note = "What the failed trials break. The failed-trials table, beside this page, has each one."
    note += _user_constraints_note(comparison.results.definition.user_functions["limits"])
    shown = open_if(not comparison.trials["success"].any() and len(table) <= _MAX_OPEN_VIOLATIONS)
    frame = table.reset_index()
    return ReportTable("violations", "Violated limits", note, frame, ".3g", shown, keys=3)


def case_limit_tables(comparison: AlgorithmComparison) -> Iterator[ReportTable]:
    """For a user's objective, yield the limits of its own case that each solution violates."""
    details = comparison.results.details.dropna(subset="case_violations")
    rows = details.merge(comparison.trials[[*KEY_COLUMNS, "cost", "success"]], on=KEY_COLUMNS)
    if len(rows):
        frame = rows[["algorithm", "trial", "cost", "success"]].assign(
            **{"violated limits": rows["case_violations"].replace("", "none")}
        )
        note = (
            "The limits in the case's own tables, at the last power flow that your function solved "
            "for each solution. This is information: only your function decides a success."
        )
        shown = open_if(any(rows["case_violations"]) and len(rows) <= _MAX_OPEN_VIOLATIONS)
        yield ReportTable("case-limits", "The case's own limits", note, frame, ".7g", shown, keys=2)


def _violation_records(comparison: AlgorithmComparison, engine: Engine) -> Iterator[dict[str, Any]]:
    """Solve the failed trials again, and yield a record for each violation of each trial."""
    results = comparison.results
    objective = comparison.objective
    failed = comparison.trials[~comparison.trials["success"]]
    tolerance = results.settings["tolerance"]
    fallback = _NOT_BUILT_IN if any(results.definition.user_functions.values()) else _ON_A_LIMIT
    for scenario in failed["scenario"].unique().tolist():
        inspector = SolutionInspector(results, engine, objective, scenario)
        for algorithm, rows in failed[failed["scenario"] == scenario].groupby("algorithm"):
            controls = results.store.controls((str(algorithm), objective, scenario))
            points = np.array([controls[trial] for trial in rows["trial"]])
            for trial, violations in zip(rows["trial"], inspector.violations(points), strict=True):
                keys = {"scenario": scenario, "algorithm": algorithm, "trial": trial}
                for violation in [v for v in violations if v.per_unit > tolerance] or [fallback]:
                    size = violation.size if np.isfinite(violation.size) else np.nan
                    yield keys | violation._asdict() | {"limit": violation.limit, "size": size}


def _user_constraints_note(names: Collection[str]) -> str:
    if not names:
        return ""
    return f" Your own limits ({listed(names)}) are left out: a report runs no code."
