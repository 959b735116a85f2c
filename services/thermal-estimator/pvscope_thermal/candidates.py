"""The models that a fit compares, and how each is learnt from some of a site's rows."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from pvscope_thermal.features import FEATURES, feature_table
from pvscope_thermal.physics import BOUNDS, Family, Physics, default_coefficients
from pvscope_thermal.predictor import Predictor, ranges_of
from pvscope_thermal.timeline import DAY, Floats, Mask
from pvscope_thermal.trees import Trees
from pvscope_thermal.weather import Weather

LAGGED, HYBRID = "lagged_physics", "lagged_physics_boosted"
_PUBLISHED: dict[str, Family] = {
    "sandia": "sandia",
    "sandia_bifacial": "sandia_bifacial",
    "faiman": "faiman",
    "noct": "noct",
}
_PAPER_TREES = ("random_forest", "gradient_boosting")
CANDIDATES = (
    *(name + ending for name in _PUBLISHED for ending in ("", "_fitted")),
    *_PAPER_TREES,
    LAGGED,
    HYBRID,
)
WITH_TREES = (*_PAPER_TREES, HYBRID)

# Sensors age and plants change, so our own models count a row half as much for each year of age.
_HALF_LIFE_DAYS = 365.0
_NIGHT_WEIGHT = 0.2


class Learner:
    """Learns any candidate from the chosen rows. The other rows still lend their weather to the lags."""

    def __init__(self, weather: Weather, measured: Floats, rows: Mask, mounting: str) -> None:
        self._weather, self._measured, self._rows, self._mounting = weather, measured, rows, mounting
        self._lit = rows & weather.daylight
        self._has_wind = bool(np.isfinite(weather.wind[self._lit]).mean() >= 0.2)
        self.has_rear = bool(np.isfinite(weather.rear[self._lit]).mean() >= 0.2)

    def learn(self, name: str) -> Predictor:
        if name in WITH_TREES or name == LAGGED:
            physics = self._lagged
        else:
            physics = self._start(_PUBLISHED[name.removesuffix("_fitted")])
            if name.endswith("_fitted"):
                physics = self._tuned(physics, self._lit.astype(np.float64))
        trees = self._grow(name) if name in WITH_TREES else None
        return Predictor(physics, trees, ranges_of(self._weather, physics, self._rows))

    @cached_property
    def _lagged(self) -> Physics:
        return self._tuned(self._start("lagged"), self._weights)

    @cached_property
    def _weights(self) -> Floats:
        times = self._weather.timeline.times
        age = np.maximum(times[self._rows][-1] - times, 0) / DAY
        return (
            self._rows
            * np.where(self._weather.front < 20, _NIGHT_WEIGHT, 1.0)
            * 0.5 ** (age / _HALF_LIFE_DAYS)
        )

    def _start(self, family: Family) -> Physics:
        weather, lit = self._weather, self._lit
        coefficients = default_coefficients(family, self._mounting)
        wind = np.nanmedian(weather.wind[lit]) if self._has_wind else 1.0
        ratio = np.nanmedian(weather.rear[lit] / weather.front[lit]) if self.has_rear else 0.0
        if not self.has_rear and "rear_share" in coefficients:
            coefficients["rear_share"] = 0.0
        return Physics(
            family,
            coefficients,
            round(float(wind), 3),
            round(float(np.clip(ratio, 0, 10)), 4),
            self._has_wind,
        )

    def _tuned(self, start: Physics, weights: Floats) -> Physics:
        fixed = ([] if self._has_wind else ["b", "u1"]) + ([] if self.has_rear else ["rear_share"])
        free = [name for name in start.coefficients if name not in fixed]
        used = weights > 0
        scale, measured = np.sqrt(weights[used]), self._measured[used]

        def with_values(values: Floats) -> Physics:
            return replace(
                start, coefficients=start.coefficients | dict(zip(free, values.tolist(), strict=True))
            )

        def errors(values: Floats) -> Floats:
            return scale * (with_values(values).temperature(self._weather)[used] - measured)

        low, high = np.array([BOUNDS[start.family][name] for name in free]).T
        first = [start.coefficients[name] for name in free]
        found = least_squares(errors, first, bounds=(low, high), x_scale=high - low, ftol=1e-5, max_nfev=30)
        return with_values(found.x.round(4))

    def _grow(self, name: str) -> Trees:
        # Imported here, so that serving never loads scikit-learn.
        from pvscope_thermal import tree_fitting

        physics, rows = self._lagged, self._rows
        wanted = FEATURES if name == HYBRID else ("poa_global", "poa_rear", "temp_air", "wind_speed")
        names = tuple(each for each in wanted if self.has_rear or each != "poa_rear")
        table = feature_table(names, self._weather, physics)[rows]
        if name == HYBRID:
            residuals = self._measured - physics.temperature(self._weather)
            return tree_fitting.grow_residuals(names, table, residuals[rows], self._weights[rows])
        grow = tree_fitting.grow_forest if name == "random_forest" else tree_fitting.grow_boosting
        return grow(names, table, self._measured[rows], np.ones(len(table)))
