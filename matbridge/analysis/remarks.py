"""What a reader must know about a whole run before trusting its numbers."""

from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.summary import reference_caveats

_NEAR_MISS_PU = 1e-3


def remarks(study: ResultsFolder) -> list[str]:
    trials, settings = study.trials, study.settings
    versions = ", ".join(f"{name} {version}" for name, version in study.versions.items())
    found = [f"Engine: {settings['engine']} ({versions})."]
    if len(trials) < (planned := sum(study.planned.values())):
        found.append(f"Unfinished: {len(trials):,} of {planned:,} trials are done.")
    found += reference_caveats(study.description, study.definition, study.summary)
    if diverged := trials["cost"].isna().sum():
        found.append(
            f"In {diverged:,} trials no power flow converged. Try the case with 'matbridge pf'."
        )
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
