"""The studies that `init` can write, and the plain optimal power flow."""

import re
from collections.abc import Callable

from matbridge.errors import InputError, suggest
from matbridge.templates import cost_studies, day_study, network_studies, outage_study
from matbridge.templates.dispatch import add_compensators, add_dispatch, add_objectives
from matbridge.templates.draft import Draft
from matbridge.templates.widening import widen_limits

STUDIES: dict[str, Callable[[Draft], None]] = {
    "siting": network_studies.siting,
    "reconfiguration": network_studies.reconfiguration,
    "facts": network_studies.facts,
    "secure": outage_study.secure,
    "day": day_study.day,
    "wind-solar": cost_studies.wind_solar,
    "multi-fuel": cost_studies.multi_fuel,
}
_OTHER_SPELLINGS = {
    "siting": "sizing sitingandsizing placement dg dgs dgsiting dgplacement",
    "reconfiguration": "reconfig reconfigure switching",
    "facts": "svc tcsc tcps",
    "secure": "n1 security scopf outages contingency contingencies",
    "day": "multiperiod daily dynamic storage 24h",
    "wind-solar": "wind solar windandsolar solarwind renewables biswas2017",
    "multi-fuel": "fuels multiplefuels",
}


def study_name(given: str) -> str:
    letters = re.sub(r"[^a-z0-9]", "", given.lower())
    for name in STUDIES:
        if letters in (name.replace("-", ""), *_OTHER_SPELLINGS[name].split()):
            return name
    raise InputError(f"--study {given} is not known. {suggest(given, STUDIES)}")


def plain(draft: Draft) -> None:
    add_dispatch(draft)
    add_objectives(draft)
    controls = draft.definition().base_formulation.controls
    if not (controls.upper > controls.lower).any():
        add_compensators(draft)
    widen_limits(draft)
