"""`wind`: the cost of scheduling wind farms, whose wind speed is Weibull."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, model_validator
from scipy.special import gamma, gammainc

from matbridge.arrays import Floats
from matbridge.files.models import NonNegative, Number, Positive, SpecModel
from matbridge.problem.terms.uncertain_output import UncertainOutput, UncertainPlant
from matbridge.scenarios.sampling import with_ordered_speeds


class WindFarm(UncertainPlant):
    """Its power rises linearly from cut_in to rated_speed, and stops at cut_out, in m/s."""

    scale: Positive
    shape: Annotated[Number, Field(ge=0.1, le=50)] = 2
    cut_in: NonNegative = 3
    rated_speed: Positive = 16
    cut_out: Positive = 25

    _ordered = model_validator(mode="after")(with_ordered_speeds)

    def surplus(self, schedule: Floats) -> Floats:
        """The chance that W exceeds w, integrated from the schedule up to the rating."""
        schedule = np.minimum(schedule, self.rated_mw)
        slope = self.rated_mw / (self.rated_speed - self.cut_in)
        order = 1 / self.shape
        low, high, stop = (
            (speed / self.scale) ** self.shape
            for speed in (self.cut_in + schedule / slope, self.rated_speed, self.cut_out)
        )
        windy = self.scale * gamma(1 + order) * (gammainc(order, high) - gammainc(order, low))
        return np.asarray(slope * windy - (self.rated_mw - schedule) * np.exp(-stop))


class WindKeys(SpecModel):
    wind: WindFarm | None = None


class WindCost(UncertainOutput):
    generator_keys: ClassVar[type[SpecModel] | None] = WindKeys
    key: ClassVar[str] = "wind"
