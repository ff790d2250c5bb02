"""What a reader must know about a whole run before trusting its numbers."""

from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.summary import reference_caveats

_NEAR_MISS_PU = 1e-3
_BARE_FUNCTION = (
    "The objective is your function's value, with any penalty that it adds. Its feasibility is "
    "not ours to verify: here feasible means only that the value is finite."
)


def remarks(study: ResultsFolder) -> list[str]:
    trials = study.trials
    settings = study.settings
    versions = ", ".join(f"{name} {version}" for name, version in study.versions.items())
    engine = f"Engine: {settings['engine']}" if study.has_grid else "A function without a network"
    found = [f"{engine} ({versions})."]
    if len(trials) < (planned := sum(study.planned.values())):
        found.append(f"Unfinished: {len(trials):,} of {planned:,} trials are done.")
    found += reference_caveats(study.description, study.definition, study.summary)
    return found + (_about_the_flows(study) if study.has_grid else [_BARE_FUNCTION])


def _about_the_flows(study: ResultsFolder) -> list[str]:
    trials = study.trials
    settings = study.settings
    found = []
    if diverged := trials["cost"].isna().sum():
        found.append(
            f"In {diverged:,} trials no power flow converged. Try the case with 'matbridge pf'."
        )
    for name in study.objectives:
        corrected = study.description["corrections"].get(name, ())
        for fault in set(study.definition.corrections(name)) - set(corrected):
            found.append(f"The costs of {name} are wrong: in their release, {fault}. Run it again.")
    penalised = trials["algorithm"].map(study.constraints) == "penalty"
    if near := (
        penalised & ~trials["success"] & (trials["worst_violation_pu"] < _NEAR_MISS_PU)
    ).sum():
        found.append(
            f"{near:,} trials fail by less than {_NEAR_MISS_PU} p.u. A quadratic penalty "
            "is lowest just outside an active limit; 'constraints: feasibility' avoids that."
        )
    if settings["engine"] != "matpower" or study.verdict.checked:
        found.append(study.verdict.sentence())
    return found
