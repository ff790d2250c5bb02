"""New wind farms and solar plants."""

import re
from collections.abc import Iterator, Mapping

from matbridge.errors import InputError, suggest
from matbridge.grid import columns as c
from matbridge.problem.reader import read_sampling
from matbridge.templates.draft import Draft, Noted, Plant, rounded

# The problem whose scenarios a new study borrows.
WEATHER_FROM = "castanon2024"
# The reactive range of a new plant, as a share of its rating: a power factor of 0.95.
_REACTIVE_SHARE = 0.33


def read_plants(draft: Draft, flags: Mapping[str, list[str]]) -> Iterator[Plant]:
    """`flags` has texts such as 16:50, a bus and a rating in MW, under wind and solar."""
    case = draft.case
    for kind, texts in flags.items():
        for text in texts:
            given = re.fullmatch(r"([0-9]{1,10}):([0-9]{1,9}(?:\.[0-9]*)?)", text.strip())
            if not given or not float(given[2]):
                raise InputError(f"--{kind} {text} is no plant. Write a bus and MW, like 16:50.")
            if (bus := int(given[1])) not in case.bus_numbers[draft.topology.bus_on]:
                remedy = suggest(bus, case.bus_numbers)
                raise InputError(f"--{kind} {text}: {case.name} has no live bus {bus}. {remedy}")
            yield Plant(kind, bus, float(given[2]))


def add_plant(draft: Draft, plant: Plant) -> str:
    """Returns its label."""
    added = [label for label, keys in draft.generators.items() if "new" in keys]
    before = int((draft.case.gen[:, c.GEN_BUS] == plant.bus).sum())
    before += sum(label.partition("_")[0] == str(plant.bus) for label in added)
    label = f"{plant.bus}_{before + 1}" if before else str(plant.bus)
    reactive = rounded(_REACTIVE_SHARE * plant.rating, 6)
    draft.change_generator(label, f"a {plant.kind} plant", new=True)
    draft.change_generator(label, p=[0, plant.rating], q=[-reactive, reactive])
    return label


def add_plant_with_scenarios(draft: Draft, plant: Plant) -> None:
    label = add_plant(draft, plant)
    draft.change_generator(label, "$/MWh", cost={"b": 0})
    scale = plant.rating / getattr(read_sampling(WEATHER_FROM, {}), plant.kind).rated_mw
    draft.change_generator(label, available=f"{plant.kind}_mw")
    comment = "from the scenario file's plant to this one"
    draft.change_generator(label, comment, scale=rounded(scale, 8))
    comment = "Load, wind and sun. 'matbridge scenarios' makes your own."
    draft.keys["scenarios"] = Noted(f"{WEATHER_FROM}-scenarios.csv", comment)
