"""The candidate models that a fit compares, and how each is trained. docs/methods.md describes them."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from pvscope.telemetry.columns import WEATHER
from pvscope_thermal.corrections import FourierRidge, TreeEnsemble, fit_fourier_ridge
from pvscope_thermal.model import Predictor, input_ranges, typical_step_minutes
from pvscope_thermal.physics import BOUNDS, FEATURES, Family, Physics, default_coefficients, feature_table
from pvscope_thermal.weather import DAY, Floats, Integers, Mask, Weather

LAGGED, _SMOOTH, _HYBRID = "lagged_physics", "lagged_physics_corrected", "lagged_physics_boosted"
_PUBLISHED: dict[str, Family] = {
    "sandia": "sandia",
    "sandia_bifacial": "sandia_bifacial",
    "faiman": "faiman",
    "noct": "noct",
}
_PAPER_TREES = ("random_forest", "gradient_boosting")  # on the weather alone, as in Grisanti §3.4
CANDIDATES = (
    *(name + ending for name in _PUBLISHED for ending in ("", "_fitted")),
    *_PAPER_TREES,
    LAGGED,
    _SMOOTH,
    _HYBRID,
)
MACHINE_LEARNT = (*_PAPER_TREES, _SMOOTH, _HYBRID)

# Sensors age and plants change, so in the lagged models a row's weight halves in this time.
_HALF_LIFE_DAYS = 270.0
_NIGHT_WEIGHT = 0.2
_MIN_SHARE = 0.3  # wind and rear irradiance are used if this share of the daylight rows has them
# The prior standard deviation of each coefficient about its default. It regularises a fit on few days.
_PRIOR_DEVIATIONS = {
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
# Errors are autocorrelated: a day's rows tell about as much as this many independent ones accurate to 1 K.
_SAMPLES_PER_DAY = 2.0
# With fewer days, air temperature mostly tells a correction which week it is, so it is not a feature.
_MIN_DAYS_FOR_AIR = 300
# Boosting is shrunk by this factor, because it partly fits single days' weather, which does not recur.
_SHRINKAGE = 0.75


def recency_weights(times: Integers, rows: Mask) -> Floats:
    """Return each row's weight: 1 for the latest of `rows`, less for older ones, and 0 outside `rows`."""
    age = np.clip(times[rows][-1] - times, 0, 10_000 * DAY) / DAY
    return rows * 0.5 ** (age / _HALF_LIFE_DAYS)


class Learner:
    """Trains any candidate on the chosen rows, with `measured` in °C. Other rows still feed the lags."""

    def __init__(self, weather: Weather, measured: Floats, rows: Mask, mounting: str) -> None:
        self._weather, self._measured, self._mounting = weather, measured, mounting
        with_wind = np.isfinite(weather.wind)
        self.has_wind = bool(with_wind[rows & weather.daylight].mean() >= _MIN_SHARE)
        self._rows = rows & with_wind if self.has_wind else rows
        self._daylight = self._rows & weather.daylight
        self._days = len(np.unique(weather.timeline.times[self._daylight] // DAY))
        self.has_rear = bool(np.isfinite(weather.rear[self._daylight]).mean() >= _MIN_SHARE)

    def learn(self, name: str) -> Predictor:
        """Train the candidate of this name, which must be one of CANDIDATES."""
        if name in MACHINE_LEARNT or name == LAGGED:
            physics = self._lagged
        else:
            physics = self._initial_physics(_PUBLISHED[name.removesuffix("_fitted")])
            if name.endswith("_fitted"):
                physics = self._fit_physics(physics, self._daylight.astype(np.float64))
        trees = self._fit_trees(name) if name in (*_PAPER_TREES, _HYBRID) else None
        waves = self._ridge if name in (_SMOOTH, _HYBRID) else None
        ranges = input_ranges(self._weather, physics, self._rows)
        return Predictor(physics, trees, ranges, typical_step_minutes(self._weather, self._rows), waves)

    @cached_property
    def _lagged(self) -> Physics:
        return self._fit_physics(self._initial_physics("lagged"), self._weights)

    @cached_property
    def _weights(self) -> Floats:
        by_day = np.where(self._weather.daylight, 1.0, _NIGHT_WEIGHT)
        return by_day * recency_weights(self._weather.timeline.times, self._rows)

    def _initial_physics(self, family: Family) -> Physics:
        weather, daylight_rows = self._weather, self._daylight
        coefficients = default_coefficients(family, self._mounting)
        wind = np.nanmedian(weather.wind[daylight_rows]) if self.has_wind else 1.0
        ratio = (
            np.nanmedian(weather.rear[daylight_rows] / weather.front[daylight_rows]) if self.has_rear else 0.0
        )
        if not self.has_rear and "rear_share" in coefficients:
            coefficients["rear_share"] = 0.0
        return Physics(
            family,
            coefficients,
            round(float(wind), 3),
            round(float(np.clip(ratio, 0, 10)), 4),
            self.has_wind,
        )

    def _fit_physics(self, start: Physics, weights: Floats) -> Physics:
        """Fit the coefficients by bounded least squares. Those of inputs that the site lacks stay fixed."""
        fixed = ([] if self.has_wind else ["b", "u1", "wind_lag_share"]) + (
            [] if self.has_rear else ["rear_share"]
        )
        free = [name for name in start.coefficients if name not in fixed]
        used = weights > 0
        measured = self._measured[used]
        scale = np.sqrt(weights[used] / weights.sum() * _SAMPLES_PER_DAY * self._days)
        initial = np.array([start.coefficients[name] for name in free])
        # The published models have no prior: they are fitted by plain least squares, as in Grisanti §3.4.
        deviations = [_PRIOR_DEVIATIONS[name] if start.family == "lagged" else np.inf for name in free]

        def with_values(values: Floats) -> Physics:
            return replace(
                start, coefficients=start.coefficients | dict(zip(free, values.tolist(), strict=True))
            )

        def errors(values: Floats) -> Floats:
            differences = with_values(values).temperature(self._weather)[used] - measured
            return np.concatenate([scale * differences, (values - initial) / deviations])

        low, high = np.array([BOUNDS[start.family][name] for name in free]).T
        inside = np.clip(initial, low + 0.01 * (high - low), high - 0.01 * (high - low))
        found = least_squares(errors, inside, bounds=(low, high), x_scale=high - low, ftol=1e-5, max_nfev=30)
        return with_values(found.x.round(4))

    @cached_property
    def _residuals(self) -> tuple[tuple[str, ...], Floats, Floats]:
        """The usable features' names, their (rows, features) table, and lagged physics' residuals in K."""
        useless = {"poa_rear": not self.has_rear, "temp_air": self._days < _MIN_DAYS_FOR_AIR}
        names = tuple(name for name in FEATURES if not useless.get(name))
        residuals = self._measured - self._lagged.temperature(self._weather)
        return names, feature_table(names, self._weather, self._lagged)[self._rows], residuals[self._rows]

    @cached_property
    def _ridge(self) -> FourierRidge:
        weights = self._weights[self._rows]
        return fit_fourier_ridge(
            *self._residuals, weights / weights.sum() * self._days, self._daylight[self._rows]
        )

    def _fit_trees(self, name: str) -> TreeEnsemble:
        # Imported here, so that serving never loads scikit-learn.
        from pvscope_thermal import tree_fitting

        rows = self._rows
        if name == _HYBRID:
            names, table, residuals = self._residuals
            residuals = residuals - self._ridge.predict(table)
            return tree_fitting.grow_residuals(names, table, residuals, self._weights[rows], _SHRINKAGE)
        names = tuple(each for each in WEATHER if self.has_rear or each != "poa_rear")
        table = feature_table(names, self._weather, self._lagged)[rows]
        grow = tree_fitting.grow_forest if name == "random_forest" else tree_fitting.grow_boosting
        return grow(names, table, self._measured[rows], np.ones(len(table)))
