"""Notices for the keys and flags of an experiment that are valid, and yet change nothing."""

from collections.abc import Iterator

from matbridge.algorithms.plugins.m_plugin import MPlugin
from matbridge.errors import listed, notice
from matbridge.experiment.planning.experiment_keys import ExperimentSpec
from matbridge.experiment.planning.plan import Plan
from matbridge.problem.black_box import BlackBoxProblem


def announce_unused_keys(spec: ExperimentSpec, plan: Plan, asked_engine: str) -> None:
    for setting, reason in _unused_by_algorithms(spec, plan):
        notice(f"'{setting}' changes nothing here, because {reason}.")
    if isinstance(plan.definition, BlackBoxProblem):
        if settings := _network_settings(spec, plan, asked_engine):
            notice(
                "The problem is a function of yours, which runs its own power flows and checks its "
                f"own limits. So these settings change nothing: {listed(settings)}."
            )
    elif not plan.settings.islands and plan.engine != "matpower" and not plan.verify:
        notice("'islands: false' changes nothing here, because MATPOWER solves no power flow.")


def _unused_by_algorithms(spec: ExperimentSpec, plan: Plan) -> Iterator[tuple[str, str]]:
    algorithms = plan.algorithms.values()
    if spec.random == "matlab" and not any(isinstance(each, MPlugin) for each in algorithms):
        yield "random: matlab", "it applies to .m algorithms only"
    updating = [getattr(algorithm, "updating", None) for algorithm in algorithms]
    if "updating" in spec.model_fields_set and spec.updating not in updating:
        yield f"updating: {spec.updating}", "none of the algorithms takes its updating from it"
    asks_for_penalty = "constraints" in spec.model_fields_set and spec.constraints == "penalty"
    if asks_for_penalty and all(algorithm.feasibility_first for algorithm in algorithms):
        yield "constraints: penalty", "memetic always puts feasible candidates first"


def _network_settings(spec: ExperimentSpec, plan: Plan, asked_engine: str) -> list[str]:
    """Return the settings that were given, among those that need a case."""
    given = {
        f"engine: {asked_engine}": asked_engine.lower() != "auto",
        "verify: true": "verify" in spec.model_fields_set and spec.verify,
        f"tolerance: {spec.tolerance:g}": spec.tolerance > 0,
        "matpower.options": bool(plan.settings.options),
        "matpower.islands": not plan.settings.islands,
    }
    return [setting for setting, is_given in given.items() if is_given]
