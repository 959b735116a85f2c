"""The models that a fit compares, and how each is learnt from some of a site's rows."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from pvscope.telemetry.columns import WEATHER
from pvscope_thermal.corrections import FourierRidge, TreeEnsemble, fit_fourier_ridge
from pvscope_thermal.model import Predictor, input_ranges, typical_step_minutes
from pvscope_thermal.physics import BOUNDS, FEATURES, Family, Physics, default_coefficients, feature_table
from pvscope_thermal.weather import DAY, Floats, Integers, Mask, Weather

LAGGED, SMOOTH, HYBRID = "lagged_physics", "lagged_physics_corrected", "lagged_physics_boosted"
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
    SMOOTH,
    HYBRID,
)
MACHINE_LEARNT = (*_PAPER_TREES, SMOOTH, HYBRID)

# Sensors age and plants change, so for our own models a row's weight halves in this time.
_HALF_LIFE_DAYS = 270.0
_NIGHT_WEIGHT = 0.2
# Wind and rear irradiance are used if this share of the daylight rows has them.
_LEAST_SHARE = 0.3
# How far a site's coefficient is expected to lie from its default. This holds a fit on few days in check.
_USUAL_DEVIATIONS = {
    "u0": 15.0,
    "u1": 5.0,
    "rear_share": 1.0,
    "lag_minutes": 20.0,
    "instant_share": 0.3,
    "slow_share": 0.15,
    "air_lag_share": 0.7,
    "wind_lag_share": 0.5,
    "sky_loss": 80.0,
    "offset": 5.0,
}
# Errors of neighbouring rows are alike: a day's rows tell about as much as two independent ones good to 1 K.
_EVIDENCE_A_DAY = 2.0
# In a shorter time the air temperature mostly tells the trees which week it is.
_DAYS_TO_LEARN_AIR = 300
# Part of what boosting finds is the weather of single days, and does not come again.
_BOOSTED_SHARE = 0.75


def recency_weights(times: Integers, rows: Mask) -> Floats:
    """Each row's weight: 1 for the latest chosen row, less for older ones, 0 for those not chosen."""
    age = np.clip(times[rows][-1] - times, 0, 10_000 * DAY) / DAY
    return rows * 0.5 ** (age / _HALF_LIFE_DAYS)


class Learner:
    """Learns any candidate from the chosen rows. The other rows still lend their weather to the lags."""

    def __init__(self, weather: Weather, measured: Floats, rows: Mask, mounting: str) -> None:
        self._weather, self._measured, self._mounting = weather, measured, mounting
        with_wind = np.isfinite(weather.wind)
        self.has_wind = bool(with_wind[rows & weather.daylight].mean() >= _LEAST_SHARE)
        self._rows = rows & with_wind if self.has_wind else rows
        self._lit = self._rows & weather.daylight
        self._days = len(np.unique(weather.timeline.times[self._lit] // DAY))
        self.has_rear = bool(np.isfinite(weather.rear[self._lit]).mean() >= _LEAST_SHARE)

    def learn(self, name: str) -> Predictor:
        if name in MACHINE_LEARNT or name == LAGGED:
            physics = self._lagged
        else:
            physics = self._start(_PUBLISHED[name.removesuffix("_fitted")])
            if name.endswith("_fitted"):
                physics = self._tuned(physics, self._lit.astype(np.float64))
        trees = self._grow(name) if name in (*_PAPER_TREES, HYBRID) else None
        waves = self._waves if name in (SMOOTH, HYBRID) else None
        ranges = input_ranges(self._weather, physics, self._rows)
        return Predictor(physics, trees, ranges, typical_step_minutes(self._weather, self._rows), waves)

    @cached_property
    def _lagged(self) -> Physics:
        return self._tuned(self._start("lagged"), self._weights)

    @cached_property
    def _weights(self) -> Floats:
        by_day = np.where(self._weather.daylight, 1.0, _NIGHT_WEIGHT)
        return by_day * recency_weights(self._weather.timeline.times, self._rows)

    def _start(self, family: Family) -> Physics:
        weather, lit = self._weather, self._lit
        coefficients = default_coefficients(family, self._mounting)
        wind = np.nanmedian(weather.wind[lit]) if self.has_wind else 1.0
        ratio = np.nanmedian(weather.rear[lit] / weather.front[lit]) if self.has_rear else 0.0
        if not self.has_rear and "rear_share" in coefficients:
            coefficients["rear_share"] = 0.0
        return Physics(
            family,
            coefficients,
            round(float(wind), 3),
            round(float(np.clip(ratio, 0, 10)), 4),
            self.has_wind,
        )

    def _tuned(self, start: Physics, weights: Floats) -> Physics:
        fixed = ([] if self.has_wind else ["b", "u1", "wind_lag_share"]) + (
            [] if self.has_rear else ["rear_share"]
        )
        free = [name for name in start.coefficients if name not in fixed]
        used = weights > 0
        measured = self._measured[used]
        scale = np.sqrt(weights[used] / weights.sum() * _EVIDENCE_A_DAY * self._days)
        first = np.array([start.coefficients[name] for name in free])
        # The published models are fitted by plain least squares, as in the paper.
        deviations = [_USUAL_DEVIATIONS[name] if start.family == "lagged" else np.inf for name in free]

        def with_values(values: Floats) -> Physics:
            return replace(
                start, coefficients=start.coefficients | dict(zip(free, values.tolist(), strict=True))
            )

        def errors(values: Floats) -> Floats:
            misses = with_values(values).temperature(self._weather)[used] - measured
            return np.concatenate([scale * misses, (values - first) / deviations])

        low, high = np.array([BOUNDS[start.family][name] for name in free]).T
        inside = np.clip(first, low + 0.01 * (high - low), high - 0.01 * (high - low))
        found = least_squares(errors, inside, bounds=(low, high), x_scale=high - low, ftol=1e-5, max_nfev=30)
        return with_values(found.x.round(4))

    @cached_property
    def _residuals(self) -> tuple[tuple[str, ...], Floats, Floats]:
        """The useful features' names, their table, and what lagged physics leaves unexplained."""
        useless = {"poa_rear": not self.has_rear, "temp_air": self._days < _DAYS_TO_LEARN_AIR}
        names = tuple(name for name in FEATURES if not useless.get(name))
        left = self._measured - self._lagged.temperature(self._weather)
        return names, feature_table(names, self._weather, self._lagged)[self._rows], left[self._rows]

    @cached_property
    def _waves(self) -> FourierRidge:
        weights = self._weights[self._rows]
        return fit_fourier_ridge(
            *self._residuals, weights / weights.sum() * self._days, self._lit[self._rows]
        )

    def _grow(self, name: str) -> TreeEnsemble:
        # Imported here, so that serving never loads scikit-learn.
        from pvscope_thermal import tree_fitting

        rows = self._rows
        if name == HYBRID:
            names, table, left = self._residuals
            left = left - self._waves.predict(table)
            return tree_fitting.grow_residuals(names, table, left, self._weights[rows], _BOOSTED_SHARE)
        names = tuple(each for each in WEATHER if self.has_rear or each != "poa_rear")
        table = feature_table(names, self._weather, self._lagged)[rows]
        grow = tree_fitting.grow_forest if name == "random_forest" else tree_fitting.grow_boosting
        return grow(names, table, self._measured[rows], np.ones(len(table)))
