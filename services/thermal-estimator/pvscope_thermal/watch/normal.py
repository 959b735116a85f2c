"""How far from a model's estimate a sound site reads on a sunny day, and how much that varies."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from math import isnan
from statistics import median
from typing import NamedTuple

DAYS_TO_LEARN = 5
# The share of a sound day's deviation that the normal takes on, and how far it may ever move that way.
_FOLLOWING = 0.07
_FITTED_LEEWAY_K, _DEFAULT_LEEWAY_K = 2.0, 4.0
_NOISE_FOLLOWING = 0.06
# A day's mean error varies by about this share of the half-width of a row's interval.
_NOISE_SHARE = 0.33
# A default model that misses the rise by this share is for another mounting: its error grows with it.
_OTHER_MOUNTING = 0.3


class SunnyDay(NamedTuple):
    """The figures of `day_figures` for one sunny day."""

    day: date
    version: str
    error: float
    rise: float
    dim_error: float
    dim_rise: float
    half_width: float
    air: float
    coverage: float

    @property
    def extra_warming(self) -> float:
        """The share by which the sun warms the sensor more than estimated: -1 if not at all."""
        if isnan(self.dim_error):
            return self.error / max(self.rise, 1.0)
        return (self.error - self.dim_error) / max(self.rise - self.dim_rise, 1.0)


@dataclass
class Normal:
    """The expected error is `level` plus `share` of the estimated rise over the air."""

    level: float
    share: float
    dim_level: float
    noise: float
    limits: tuple[float, float]
    days: int

    @classmethod
    def of_fitted_model(cls, first: SunnyDay) -> "Normal":
        return cls(0.0, 0.0, 0.0, _NOISE_SHARE * first.half_width, (-_FITTED_LEEWAY_K, _FITTED_LEEWAY_K), 8)

    @classmethod
    def learnt_from(cls, days: Sequence[SunnyDay]) -> "Normal":
        """The normal of a default model, whose own bias at this site is no fault."""
        share = median(day.error / max(day.rise, 5.0) for day in days)
        if min(abs(share), abs(median(day.extra_warming for day in days))) < _OTHER_MOUNTING:
            share = 0.0
        rests = [day.error - share * day.rise for day in days]
        level = median(rests)
        dim = [day.dim_error for day in days if not isnan(day.dim_error)]
        # So few days say little of the noise, so it starts on the high side.
        noise = 0.7 + sum(abs(rest - level) for rest in rests) / len(rests)
        limits = (level - _DEFAULT_LEEWAY_K, level + _DEFAULT_LEEWAY_K)
        return cls(level, share, median(dim) if dim else 0.0, noise, limits, len(days))

    def shift(self, day: SunnyDay) -> float:
        return day.error - self.level - self.share * day.rise

    def dim_shift(self, day: SunnyDay) -> float:
        return 0.0 if isnan(day.dim_error) else day.dim_error - self.dim_level

    def follow(self, day: SunnyDay) -> None:
        """Moves a little towards a day that has proved sound, as the seasons ask."""
        self.days += 1
        rate = max(_FOLLOWING, 1 / self.days)
        shift = self._bounded(self.shift(day))
        self.level = min(max(self.level + rate * shift, self.limits[0]), self.limits[1])
        self.dim_level += rate * self.dim_shift(day)
        self.note_noise(shift)

    def note_noise(self, shift: float) -> None:
        # The mean size of a normal deviate is 0.8 of its standard deviation.
        self.noise += max(_NOISE_FOLLOWING, 1 / self.days) * (abs(self._bounded(shift)) / 0.8 - self.noise)

    def _bounded(self, shift: float) -> float:
        farthest = 3 * max(self.noise, 0.5)
        return min(max(shift, -farthest), farthest)
