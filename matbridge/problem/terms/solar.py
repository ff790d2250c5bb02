"""`solar`: the cost of scheduling solar plants, whose irradiance is lognormal."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from matbridge.arrays import Floats
from matbridge.files.models import Number, Positive, SpecModel
from matbridge.problem.terms.uncertain_output import UncertainOutput, UncertainPlant


class SolarPlant(UncertainPlant):
    """Its power is quadratic below `knee` and linear above, in W/m², with no cap and no night."""

    mu: Annotated[Number, Field(le=20)]
    sigma: Annotated[Positive, Field(le=10)]
    standard_irradiance: Positive = 800
    knee: Positive = 120

    def _moment(self, power: int, above: Floats | float) -> Floats:
        """The expectation of irradiance to that power, counting only what lies above."""
        with np.errstate(divide="ignore"):
            tail = ndtr((self.mu - np.log(above)) / self.sigma + power * self.sigma)
        return np.asarray(np.exp(power * self.mu + (power * self.sigma) ** 2 / 2) * tail)

    def surplus(self, schedule: Floats) -> Floats:
        slope = self.rated_mw / self.standard_irradiance
        knee = self.knee
        needed = np.maximum(schedule / slope, np.sqrt(np.minimum(schedule / slope, knee) * knee))
        dim = (self._moment(2, np.minimum(needed, knee)) - self._moment(2, knee)) / knee
        bright = self._moment(1, np.maximum(needed, knee))
        return slope * (dim + bright) - schedule * self._moment(0, needed)


class SolarKeys(SpecModel):
    solar: SolarPlant | None = None


class SolarCost(UncertainOutput):
    generator_keys: ClassVar[type[SpecModel] | None] = SolarKeys
    key: ClassVar[str] = "solar"
