"""Drawing load, wind and irradiance, and the power that the plants make of them."""

from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from matbridge.arrays import Floats
from matbridge.files.models import (
    AnyCase,
    Fraction,
    Model,
    NonNegative,
    Number,
    Positive,
    Seed,
    Whole,
    key_error,
)

MAX_SAMPLES = 20_000
DRAWN = ["load_percent", "wind_speed", "irradiance"]


class Load(Model):
    """Normal, in per cent of the case's load."""

    mean: Annotated[Number, Field(gt=2)]
    std: NonNegative


def with_ordered_speeds(turbine: Any) -> Any:
    if not turbine.cut_in < turbine.rated_speed <= turbine.cut_out:
        raise key_error("rated_speed", "it must lie between cut_in and cut_out. Correct it.")
    return turbine


class Wind(Model):
    """Weibull speeds in m/s, and a turbine whose power rises linearly to its rating."""

    scale: Positive
    shape: Positive
    rated_mw: NonNegative
    cut_in: NonNegative
    rated_speed: Positive
    cut_out: Positive

    _ordered = model_validator(mode="after")(with_ordered_speeds)

    def power(self, speed: Floats) -> Floats:
        rising = np.interp(speed, [self.cut_in, self.rated_speed], [0, self.rated_mw])
        return np.where(speed > self.cut_out, 0, rising)


class Solar(Model):
    """Lognormal irradiance by day in W/m², and a plant that is quadratic below `knee`."""

    night_share: Fraction
    mu: Annotated[Number, Field(le=20)]
    sigma: Annotated[NonNegative, Field(le=10)]
    rated_mw: NonNegative
    standard_irradiance: Positive
    knee: Positive

    def power(self, irradiance: Floats) -> Floats:
        share = irradiance / self.standard_irradiance * np.minimum(irradiance / self.knee, 1)
        return self.rated_mw * np.minimum(share, 1)


class Sampling(Model):
    seed: Seed = 1
    samples: Annotated[Whole, Field(ge=1, le=MAX_SAMPLES)]
    keep: Annotated[Whole, Field(ge=1)]
    """The number of scenarios left after reduction."""
    reduction: Annotated[Literal["paper", "weighted"], AnyCase] = "weighted"
    load: Load
    wind: Wind
    solar: Solar

    @model_validator(mode="after")
    def _enough_samples(self) -> Self:
        if self.keep > self.samples:
            raise key_error("keep", f"there are only {self.samples} samples. Keep fewer.")
        return self

    def draw(self) -> pd.DataFrame:
        rng, count = np.random.default_rng(self.seed), self.samples
        load = np.maximum(rng.normal(self.load.mean, self.load.std, count), 0)
        speed = self.wind.scale * rng.weibull(self.wind.shape, count)
        irradiance = rng.lognormal(self.solar.mu, self.solar.sigma, count)
        irradiance[rng.permutation(count)[: round(self.solar.night_share * count)]] = 0
        sample = pd.DataFrame(dict(zip(DRAWN, (load, speed, irradiance), strict=True)))
        return sample.assign(wind_mw=self.wind.power(speed), solar_mw=self.solar.power(irradiance))
