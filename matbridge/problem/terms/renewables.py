"""The terms wind and solar: the cost of scheduling s MW from a plant whose output W is random.

The model is that of Biswas, Suganthan and Amaratunga (2017), with exact integrals:

    cost = direct × s + reserve × E[max(s − W, 0)] + penalty × E[max(W − s, 0)]

The first expectation is the shortfall, and the second the surplus. Only the surplus is
integrated, because shortfall = surplus + s − E[W].
"""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import gamma, gammainc, ndtr

from matbridge.arrays import Floats
from matbridge.errors import notice
from matbridge.files.models import NonNegative, Number, Positive, SpecModel, key_error
from matbridge.problem.base.context import Context
from matbridge.problem.base.keys import BaseGeneratorSpec, QuadraticCostSpec
from matbridge.problem.base.kinds import DeclaredKeys, PiecewiseSmoothCost, Term
from matbridge.problem.base.operating_points import BatchSolution
from matbridge.problem.base.variables import VariableSet
from matbridge.problem.base.weighted_sum import WeightedSum
from matbridge.problem.terms.thermal import coefficients
from matbridge.scenarios.sampling import with_ordered_speeds


class PlantSpec(SpecModel):
    rated_mw: Positive
    direct: Number = 0
    """The price in $/MWh of the scheduled power."""
    reserve: NonNegative = 0
    """The price in $/MWh of the expected shortfall."""
    penalty: NonNegative = 0
    """The price in $/MWh of the expected surplus."""

    def surplus(self, schedule: Floats) -> Floats:
        """Return E[max(W − s, 0)] in MW, for schedules s that are not negative."""
        raise NotImplementedError


class WindFarmSpec(PlantSpec):
    """A wind farm. The wind speed in m/s has a Weibull distribution with this scale and shape.

    The power rises linearly from cut_in to rated_speed, and stops at cut_out.
    """

    scale: Positive
    shape: Annotated[Number, Field(ge=0.1, le=50)] = 2
    cut_in: NonNegative = 3
    rated_speed: Positive = 16
    cut_out: Positive = 25

    _ordered = model_validator(mode="after")(with_ordered_speeds)

    def surplus(self, schedule: Floats) -> Floats:
        """Integrate P(W > w) from the schedule to the rating, by the incomplete gamma function."""
        schedule = np.minimum(schedule, self.rated_mw)
        slope = self.rated_mw / (self.rated_speed - self.cut_in)
        order = 1 / self.shape
        low, high, stop = (
            (speed / self.scale) ** self.shape
            for speed in (self.cut_in + schedule / slope, self.rated_speed, self.cut_out)
        )
        integral = self.scale * gamma(1 + order) * (gammainc(order, high) - gammainc(order, low))
        return np.asarray(slope * integral - (self.rated_mw - schedule) * np.exp(-stop))


class SolarPlantSpec(PlantSpec):
    """A solar plant. The irradiance in W/m² has a lognormal distribution with mu and sigma.

    The power is quadratic in it below `knee`, and linear above. There is no cap and no night.
    """

    mu: Annotated[Number, Field(le=20)]
    sigma: Annotated[Positive, Field(le=10)]
    standard_irradiance: Positive = 800
    knee: Positive = 120

    def _partial_moment(self, n: int, above: Floats | float) -> Floats:
        """Return E[Gⁿ; G > above] = exp(nμ + n²σ²/2) Φ((μ − ln above) / σ + nσ)."""
        with np.errstate(divide="ignore"):
            tail = ndtr((self.mu - np.log(above)) / self.sigma + n * self.sigma)
        return np.asarray(np.exp(n * self.mu + (n * self.sigma) ** 2 / 2) * tail)

    def surplus(self, schedule: Floats) -> Floats:
        slope = self.rated_mw / self.standard_irradiance
        knee = self.knee
        moment = self._partial_moment
        needed = np.maximum(schedule / slope, np.sqrt(np.minimum(schedule / slope, knee) * knee))
        below_knee = (moment(2, np.minimum(needed, knee)) - moment(2, knee)) / knee
        above_knee = moment(1, np.maximum(needed, knee))
        return slope * (below_knee + above_knee) - schedule * moment(0, needed)


class RenewableGeneratorSpec(BaseGeneratorSpec):
    wind: WindFarmSpec | None = None
    solar: SolarPlantSpec | None = None

    @model_validator(mode="after")
    def _burns_no_fuel(self) -> Self:
        for key in ("cost", "fuels", "valve_point", "emission"):
            if (self.wind or self.solar) and getattr(self, key):
                remedy = f"Remove it; if it is inherited, write '{key}: null'."
                message = f"such a plant cannot have '{key}' too. {remedy}"
                raise key_error("wind" if self.wind else "solar", message)
        return self

    def gencost_row(self) -> tuple[float, ...]:
        is_plant = self.wind or self.solar
        return QuadraticCostSpec().gencost_row() if is_plant else super().gencost_row()


class RenewableCost(Term):
    """The expected cost of all plants that have the generator key `key`."""

    reads_only_monitored = True
    unit: ClassVar[str] = "$/h"
    declared_keys: ClassVar[DeclaredKeys] = {"generators": RenewableGeneratorSpec}
    key: ClassVar[str]

    def __init__(self, context: Context, controls: VariableSet) -> None:
        super().__init__(context, controls)
        coefficients(context, self.key)  # This refuses a problem without such a plant.
        self.plants: dict[int, PlantSpec] = context.generators_with(self.key)
        self.means = {row: plant.surplus(np.zeros(1))[0] for row, plant in self.plants.items()}

    @classmethod
    def announce_objective(cls, context: Context, name: str, objective: WeightedSum) -> None:
        has_fuel = {"fuel", "valve_point"} & set(objective.term_names)
        if has_fuel and cls.key not in objective.term_names and context.generators_with(cls.key):
            notice(f"The objective {name} lacks the term {cls.key}, so those plants are free.")

    def cost(self, solution: BatchSolution) -> PiecewiseSmoothCost:
        cost = np.zeros(len(solution.inputs))
        for row, plant in self.plants.items():
            schedule = solution.flows["pg"][row]
            surplus = plant.surplus(np.maximum(schedule, 0)) - np.minimum(schedule, 0)
            shortfall = surplus + schedule - self.means[row]
            cost += plant.direct * schedule + plant.reserve * shortfall + plant.penalty * surplus
        return PiecewiseSmoothCost(cost)

    def as_matlab(self) -> dict[str, Any]:
        return {"plants": [dict(plant, row=row + 1) for row, plant in self.plants.items()]}


class WindCost(RenewableCost):
    key: ClassVar[str] = "wind"


class SolarCost(RenewableCost):
    key: ClassVar[str] = "solar"
