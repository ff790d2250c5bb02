"""Monte Carlo samples of load, wind speed and irradiance, and the power of the plants."""

from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from matbridge.arrays import Floats
from matbridge.files.models import (
    AnyCase,
    Fraction,
    NonNegative,
    Number,
    Positive,
    Seed,
    SpecModel,
    Whole,
    key_error,
)
from matbridge.matlab_random import MAX_SEED, MatlabRandom, matlab_round

MAX_SAMPLES = 20_000
# The columns of a sample that are random. The powers of the plants follow from them.
RANDOM_COLUMNS = ["load_percent", "wind_speed", "irradiance"]


class Load(SpecModel):
    """The load in per cent of the case's load. It has a normal distribution."""

    mean: Annotated[Number, Field(gt=2)]
    std: NonNegative


def with_ordered_speeds(turbine: Any) -> Any:
    """Return the keys of a wind turbine, after checking that cut_in < rated_speed ≤ cut_out."""
    if not turbine.cut_in < turbine.rated_speed <= turbine.cut_out:
        raise key_error("rated_speed", "it must lie between cut_in and cut_out. Correct it.")
    return turbine


class Wind(SpecModel):
    """A wind farm. The wind speed in m/s has a Weibull distribution with this scale and shape.

    The power rises linearly from 0 at cut_in to rated_mw at rated_speed, and is 0 above cut_out.
    """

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


class Solar(SpecModel):
    """A solar plant. By day, the irradiance G in W/m² is lognormal with this mu and sigma.

    The power is rated_mw × G / standard_irradiance, up to rated_mw. Where G is below knee, the
    power is also multiplied by G / knee. A fraction night_share of the samples has G = 0.
    """

    night_share: Fraction
    mu: Annotated[Number, Field(le=20)]
    sigma: Annotated[NonNegative, Field(le=10)]
    rated_mw: NonNegative
    standard_irradiance: Positive
    knee: Positive

    def power(self, irradiance: Floats) -> Floats:
        share = irradiance / self.standard_irradiance * np.minimum(irradiance / self.knee, 1)
        return self.rated_mw * np.minimum(share, 1)


class Sampling(SpecModel):
    """How `matbridge scenarios` draws samples of load, wind and sun, and reduces them."""

    generator: Annotated[Literal["numpy", "matlab"], AnyCase] = "numpy"
    """The source of the random numbers. With matlab, they are MATLAB's after rng(seed)."""
    seed: Seed = 1
    skip: Annotated[Whole, Field(ge=0, lt=2**64)] = 0
    """The number of uniform random numbers that MATLAB had drawn before the first sample."""
    samples: Annotated[Whole, Field(ge=1, le=MAX_SAMPLES)]
    keep: Annotated[Whole, Field(ge=1)]
    """The number of scenarios left after reduction."""
    reduction: Annotated[Literal["paper", "biswas", "weighted"], AnyCase] = "weighted"
    load: Load
    wind: Wind
    solar: Solar

    @model_validator(mode="after")
    def _enough_samples(self) -> Self:
        if self.keep > self.samples:
            raise key_error("keep", f"there are only {self.samples} samples. Keep fewer.")
        return self

    @model_validator(mode="after")
    def _fits_generator(self) -> Self:
        if self.generator == "matlab" and self.seed > MAX_SEED:
            raise key_error("seed", f"MATLAB's seeds end at {MAX_SEED}. Choose a smaller one.")
        if self.generator != "matlab" and self.skip:
            message = "it counts MATLAB's numbers. Write 'generator: matlab', or 'skip: 0'."
            raise key_error("skip", message)
        return self

    def draw(self) -> pd.DataFrame:
        """Return a row for each sample, with the RANDOM_COLUMNS, wind_mw and solar_mw."""
        draw = self._draw_as_matlab if self.generator == "matlab" else self._draw_with_numpy
        load, speed, irradiance = draw()
        columns = (load.clip(min=0), speed, irradiance)
        sample = pd.DataFrame(dict(zip(RANDOM_COLUMNS, columns, strict=True)))
        return sample.assign(wind_mw=self.wind.power(speed), solar_mw=self.solar.power(irradiance))

    def _draw_as_matlab(self) -> tuple[Floats, Floats, Floats]:
        """Draw in the order of the MATLAB code in docs/scenarios.md."""
        stream = MatlabRandom(self.seed, self.skip)
        load = stream.normrnd(self.load.mean, self.load.std, self.samples)
        speed = stream.wblrnd(self.wind.scale, self.wind.shape, self.samples)
        nights = matlab_round(self.solar.night_share * self.samples)
        days = stream.lognrnd(self.solar.mu, self.solar.sigma, self.samples - nights)
        return load, speed, np.append(np.zeros(nights), days)[stream.randperm(self.samples) - 1]

    def _draw_with_numpy(self) -> tuple[Floats, Floats, Floats]:
        rng = np.random.default_rng(self.seed)
        count = self.samples
        load = rng.normal(self.load.mean, self.load.std, count)
        speed = self.wind.scale * rng.weibull(self.wind.shape, count)
        irradiance = rng.lognormal(self.solar.mu, self.solar.sigma, count)
        irradiance[rng.permutation(count)[: round(self.solar.night_share * count)]] = 0
        return load, speed, irradiance
