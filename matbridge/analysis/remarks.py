"""The remarks on a whole run, which a reader needs before trusting its numbers."""

from collections.abc import Iterator
from typing import Any

from matbridge.algorithms.registry import ALGORITHMS
from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.summary import PROBLEM_REFERENCES
from matbridge.problem.evaluator import ConstraintHandling
from matbridge.problem.opf import OpfProblem
from matbridge.problem.spec import PublishedSpec

_NEAR_MISS_PU = 1e-3


def remarks(results: ResultsFolder) -> list[str]:
    """Return the sentences that follow a run's summary, in the terminal and in the report."""
    versions = ", ".join(f"{name} {version}" for name, version in results.versions.items())
    if results.has_network:
        sentences = [f"Engine: {results.settings['engine']} ({versions})."]
    else:
        sentences = [f"The problem is a function of yours ({versions})."]
    planned = sum(results.planned.values())
    if len(results.trials) < planned:
        sentences.append(f"Unfinished: {len(results.trials):,} of {planned:,} trials are done.")
    sentences += _reference_remarks(results)
    sentences += _power_flow_remarks(results) if results.has_network else _function_remarks(results)
    return sentences


def _function_remarks(results: ResultsFolder) -> Iterator[str]:
    yield (
        "The objective is your function's value f, with any penalty that it adds. Here feasible "
        "means that f is finite, and that any constraints g and h that it returns are met. Any "
        "other limit is not ours to verify."
    )
    engine = results.settings["engine"]
    if not results.definition.is_verifiable(engine):
        return
    if engine != "matpower":
        yield f"Its calls of runpf went to the {engine} engine where that is exact, or to MATPOWER."
    if engine != "matpower" or results.verification.checked:
        yield results.verification.sentence()
    checked = results.details["case_violations"].dropna()
    if count := (checked != "").sum():
        yield (
            f"For information: in {count:,} of {len(checked):,} solutions, the function's last "
            "power flow violates limits of its own case. The report lists them."
        )


def _power_flow_remarks(results: ResultsFolder) -> Iterator[str]:
    trials = results.trials
    if diverged := trials["cost"].isna().sum():
        yield f"In {diverged:,} trials no power flow converged. Try the case with 'matbridge pf'."
    for name in results.objectives:
        corrected = results.description["corrections"].get(name, ())
        for fault in sorted(set(results.definition.corrections(name)) - set(corrected)):
            yield f"The costs of {name} are wrong: in their release, {fault}. Run it again."
    penalised = trials["algorithm"].map(results.constraint_handling) == "penalty"
    near_miss = ~trials["success"] & (trials["worst_violation_pu"] < _NEAR_MISS_PU)
    if count := (penalised & near_miss).sum():
        yield (
            f"{count:,} trials fail by less than {_NEAR_MISS_PU} p.u. A quadratic penalty "
            "is lowest just outside an active limit; 'constraints: feasibility' avoids that."
        )
    if results.settings["engine"] != "matpower" or results.verification.checked:
        yield results.verification.sentence()


def _reference_remarks(results: ResultsFolder) -> Iterator[str]:
    """Say how this experiment differs from those that gave the known values in the summary."""
    definition = results.definition
    summary = results.summary
    tolerance = results.settings["tolerance"]
    if tolerance and summary.columns.isin(PROBLEM_REFERENCES).any():
        yield (
            f"A success may break limits by {tolerance:g} p.u. here, so it can cost "
            "less than the best known or a lower bound, which hold where none is broken."
        )
    published = definition.spec.published if isinstance(definition, OpfProblem) else None
    if published and summary.columns.str.startswith("published_").any():
        if published.note:
            yield published.note
        yield from _budget_remark(results.settings, published, summary["trials"].min())
        if changed := ", ".join(sorted(_changed_settings(results.description, published))):
            yield f"These settings are not the published ones: {changed}."


def _budget_remark(settings: dict[str, Any], published: PublishedSpec, trials: int) -> list[str]:
    population = settings["population"]
    generations = settings["generations"]
    spent = settings["evaluations"] or population * (generations + 1)
    changes = []
    if published.population not in (None, population):
        changes.append(f"population {population} (published: {published.population})")
    if published.generations not in (None, generations):
        length = f"{spent:,} evaluations" if generations is None else f"{generations} generations"
        changes.append(f"{length} (published: {published.generations} generations)")
    if published.trials not in (None, trials):
        changes.append(f"{trials} trials (published: {published.trials})")
    if not changes:
        return []
    published_spent = (published.population or 0) * ((published.generations or 0) + 1)
    less = spent < published_spent or trials < (published.trials or 0)
    return [f"The budget was {'reduced' if less else 'changed'}: {', '.join(changes)}."]


def _changed_settings(description: dict[str, Any], published: PublishedSpec) -> set[str]:
    """Return "key: value" for each MATPOWER option, and each setting that is not its default."""
    settings = description["settings"]
    pairs = [(settings, ConstraintHandling().model_dump())]
    for entry in description["algorithms"].values():
        if entry["name"] in ALGORITHMS:
            defaults = ALGORITHMS[entry["name"]]().model_dump()
            pairs.append((entry, defaults | {"population": published.population}))
    return {f"{key}: {value}" for key, value in settings["matpower"]["options"].items()} | {
        f"{key}: {given[key]}"
        for given, defaults in pairs
        for key, default in defaults.items()
        if given.get(key, default) != default
    }
