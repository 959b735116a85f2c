"""The 90 % interval: narrow at night, wider in strong and in changing sun."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.optimize import nnls

from pvscope_thermal.model.features import unsteadiness
from pvscope_thermal.timeline import Floats, Mask
from pvscope_thermal.weather import DAYLIGHT, Weather

COVERAGE = 0.9
_NARROWEST_K = 0.3
_FEWEST_DARK_ROWS = 20
_UNSEEN_NIGHT_K = 4.0
_Kelvin = Annotated[float, Field(ge=0, le=1000)]


@dataclass(frozen=True)
class Spread:
    """The interval's half-width in K: by day a sum of three terms, the last two for each kW/m²."""

    base: _Kelvin
    per_sun: _Kelvin
    per_unsteadiness: _Kelvin
    dark: _Kelvin

    def half_width(self, weather: Weather) -> Floats:
        _, sun, unsteady = _terms(weather)
        by_day = self.base + self.per_sun * sun + self.per_unsteadiness * unsteady
        return np.maximum(np.where(_is_dark(weather), self.dark, by_day), _NARROWEST_K)


def calibrate(weather: Weather, errors: Floats, weights: Floats, margin: float) -> Spread:
    """The spread that covers errors made on rows not fitted on, times a margin. Weight 0 omits a row."""
    sizes, dark = np.abs(errors), _is_dark(weather)
    lit, at_night = (weights > 0) & ~dark, (weights > 0) & dark
    terms = np.array(_terms(weather)).T[lit]
    # Outliers must not shape the interval, and part of it is kept even, since the shape is itself uncertain.
    capped = np.minimum(sizes[lit], np.quantile(sizes[lit], 0.98))
    root = np.sqrt(weights[lit])
    shape = 0.75 * nnls(terms * root[:, None], capped * root)[0]
    shape[0] += 0.25 * np.average(capped, weights=weights[lit]) + 1e-6
    shape *= margin * _covering(sizes[lit] / (terms @ shape), weights[lit])
    if at_night.sum() >= _FEWEST_DARK_ROWS:
        night = margin * _covering(sizes[at_night], weights[at_night])
    else:
        night = max(shape[0], _UNSEEN_NIGHT_K)
    return Spread(*np.minimum([*shape, night], 1000).round(3).tolist())


def _covering(sizes: Floats, weights: Floats) -> float:
    return float(np.quantile(sizes, COVERAGE, weights=weights, method="inverted_cdf"))


def _terms(weather: Weather) -> tuple[Floats, Floats, Floats]:
    return np.ones(len(weather.front)), weather.smoothed("front", 30.0) / 1000, unsteadiness(weather) / 1000


def _is_dark(weather: Weather) -> Mask:
    return weather.front < DAYLIGHT[0]
