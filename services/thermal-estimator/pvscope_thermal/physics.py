"""Physical models of module temperature, and the features that a learnt correction may use.

The Sandia, Faiman and NOCT models are pvlib's (see Grisanti §3.4 and Giacalone §4.1). The `lagged` family
extends Faiman's with thermal inertia. All results are (n,) arrays, one entry for each row of the Weather.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pvlib import temperature
from pydantic import Field

from pvscope_thermal.weather import DAYLIGHT, Floats, Weather

Family = Literal["sandia", "sandia_bifacial", "faiman", "noct", "lagged"]

_SANDIA = {"a": (-6.0, -1.5), "b": (-1.0, 0.0)}  # rise = G × exp(a + b × wind)
_FAIMAN = {"u0": (5.0, 150.0), "u1": (0.0, 50.0)}  # rise = G / (u0 + u1 × wind), with u0 in W/(m² K)
_REAR = {"rear_share": (0.0, 2.0)}  # G = front + rear_share × rear irradiance
_LAGS = {
    "lag_minutes": (1.0, 90.0),
    # The shares of the rise that come at once, and that come only as the surroundings warm up.
    "instant_share": (-0.5, 0.8),
    "slow_share": (-0.5, 0.5),
    # The weights of lagged air temperature and lagged wind against their present values.
    "air_lag_share": (-2.0, 2.0),
    "wind_lag_share": (0.0, 1.0),
    # Radiation to the sky in W/m², and the offset between the module and air thermometers in K.
    "sky_loss": (0.0, 200.0),
    "offset": (-25.0, 25.0),
}
_TYPICAL_LAGS = {"lag_minutes": 8.0, "instant_share": 0.0, "slow_share": 0.0, "air_lag_share": 0.0}
# Each family's coefficients, and the range in which they make physical sense.
BOUNDS: dict[Family, dict[str, tuple[float, float]]] = {
    "sandia": _SANDIA,
    "sandia_bifacial": _SANDIA | _REAR,
    "faiman": _FAIMAN,
    "noct": {"noct": (22.0, 100.0)},
    "lagged": _FAIMAN | _REAR | _LAGS,
}
_SLOW_MINUTES = 120.0  # the time constant of the rack, roof and ground under the modules
_AIR_MINUTES = 30.0
_WIND_MINUTES = 60.0

_SANDIA_MOUNTINGS = {
    "open_rack": "open_rack_glass_polymer",
    "close_roof": "close_mount_glass_glass",
    "insulated_back": "insulated_back_glass_polymer",
}
# (u0, u1). Faiman's own are for an open rack. The others follow Sandia's curves from 0 to 8 m/s.
_FAIMAN_DEFAULTS = {"open_rack": (25.0, 6.84), "close_roof": (19.5, 1.1), "insulated_back": (16.4, 0.9)}
# In °C: a typical datasheet's, plus what the System Advisor Model adds for a small gap and for none.
_NOCT_DEFAULTS = {"open_rack": 45.0, "close_roof": 56.0, "insulated_back": 63.0}

_Feature = Callable[[Weather, "Physics"], Floats]

# A longer pause means that the logger slept, so the hours of light start again from zero.
_NIGHT_MINUTES = 240.0


@dataclass(frozen=True)
class Physics:
    """A physical model with its coefficients. Field names are keys of the model file."""

    family: Family
    coefficients: dict[str, float]
    # The wind in m/s, and the ratio of rear to front irradiance, that are assumed where a row lacks them.
    usual_wind: Annotated[float, Field(ge=0, le=60)] = 2.0
    usual_rear_ratio: Annotated[float, Field(ge=0, le=10)] = 0.0
    uses_wind: bool = True  # False if it was fitted without wind, and so must ignore it

    def __post_init__(self) -> None:
        bounds = BOUNDS[self.family]
        if set(self.coefficients) != set(bounds):
            raise ValueError(f"the coefficients must be {', '.join(bounds)}")
        for name, (low, high) in bounds.items():
            if not low <= self.coefficients[name] <= high:
                raise ValueError(f"{name} must be from {low:g} to {high:g}")

    def temperature(self, weather: Weather) -> Floats:
        """Return the temperature of the module's back in °C."""
        coefficients = self.coefficients
        if self.family == "noct":
            return temperature.ross(weather.front, weather.air, noct=coefficients["noct"])
        sun = weather.front
        if coefficients.get("rear_share"):
            sun = sun + coefficients["rear_share"] * self.rear(weather)
        wind = self.wind(weather)
        if self.family == "faiman":
            return temperature.faiman(sun, weather.air, wind, coefficients["u0"], coefficients["u1"])
        if self.family == "lagged":
            wind = wind + coefficients["wind_lag_share"] * (self.wind(weather, _WIND_MINUTES) - wind)
            return _lagged_faiman(weather, sun, wind, coefficients)
        return temperature.sapm_module(sun, weather.air, wind, coefficients["a"], coefficients["b"])

    def with_usual_lags(self) -> "Physics":
        """Return a model with the same steady state but a typical module's dynamics."""
        if self.family != "lagged":
            return self
        return replace(self, coefficients=self.coefficients | _TYPICAL_LAGS)

    def wind(self, weather: Weather, minutes: float = 0.0) -> Floats:
        """Return the wind in m/s, lagged by `minutes`, with the usual wind where it is missing."""
        if not self.uses_wind:
            return np.full(len(weather.wind), self.usual_wind)
        wind = weather.smoothed("wind", minutes)
        return np.where(np.isnan(wind), self.usual_wind, wind)

    def rear(self, weather: Weather) -> Floats:
        """Return the rear irradiance in W/m², estimated from the front where it is missing."""
        return np.where(np.isnan(weather.rear), self.usual_rear_ratio * weather.front, weather.rear)


def default_coefficients(family: Family, mounting: str) -> dict[str, float]:
    """Return a model's unfitted coefficients for a mounting, under the names and in the units of `BOUNDS`."""
    sandia = temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"][_SANDIA_MOUNTINGS[mounting]]
    u0, u1 = _FAIMAN_DEFAULTS[mounting]
    known = {**sandia, "u0": u0, "u1": u1, "noct": _NOCT_DEFAULTS[mounting], "rear_share": 1.0}
    known = dict.fromkeys(_LAGS, 0.0) | known | _TYPICAL_LAGS
    return {name: float(known[name]) for name in BOUNDS[family]}


def unsteadiness(weather: Weather) -> Floats:
    """Return the recent mean deviation of irradiance from its own 30-minute mean, in W/m²."""
    return weather.timeline.smooth(np.abs(weather.front - weather.smoothed("front", 30.0)), 30.0)


def feature_table(names: Sequence[str], weather: Weather, physics: Physics) -> Floats:
    """Return the named features, (n, len(names)), at the single precision that scikit-learn splits on."""
    table = np.array([FEATURES[name](weather, physics) for name in names])
    # Rounding stops floating-point noise in a trend of zero from choosing a tree's branch.
    return table.round(3).astype(np.float32).astype(np.float64).T


def _lagged_faiman(weather: Weather, sun: Floats, wind: Floats, coefficients: Mapping[str, float]) -> Floats:
    """Return °C from Faiman's steady rise, passed through a blend of instant, module and slow lags."""
    steady = temperature.faiman(
        sun - coefficients["sky_loss"], 0.0, wind, coefficients["u0"], coefficients["u1"]
    )
    lagged = weather.timeline.smooth(steady, coefficients["lag_minutes"])
    slow = weather.timeline.smooth(steady, _SLOW_MINUTES)
    rise = (
        lagged
        + coefficients["instant_share"] * (steady - lagged)
        + coefficients["slow_share"] * (slow - lagged)
    )
    air = weather.air + coefficients["air_lag_share"] * (weather.smoothed("air", _AIR_MINUTES) - weather.air)
    return air + rise + coefficients["offset"]


def _trend(name: str, minutes: float) -> _Feature:
    return lambda weather, _: getattr(weather, name) - weather.smoothed(name, minutes)


def _sun_ratio(short: float, long: float) -> _Feature:
    """Return a feature of recent over earlier irradiance, which tells morning from evening in any season."""
    dusk = DAYLIGHT[0]
    return lambda weather, _: (
        (weather.smoothed("front", short) + dusk) / (weather.smoothed("front", long) + dusk)
    )


def _hours_of_light(weather: Weather, _: Physics) -> Floats:
    timeline = weather.timeline
    return timeline.hours_since((weather.front < DAYLIGHT[0]) | (timeline.step_minutes > _NIGHT_MINUTES))


# The numbers are time constants in minutes. No feature reads the clock, whose time zone may change.
FEATURES: dict[str, _Feature] = {
    "poa_global": lambda weather, _: weather.front,
    "poa_rear": lambda weather, physics: physics.rear(weather),
    "temp_air": lambda weather, _: weather.air,
    "wind_speed": lambda weather, physics: physics.wind(weather),
    "rise": lambda weather, physics: physics.temperature(weather) - weather.air,
    "poa_trend_5": _trend("front", 5.0),
    "poa_trend_30": _trend("front", 30.0),
    "poa_trend_120": _trend("front", 120.0),
    "poa_ratio_60": _sun_ratio(0.0, 60.0),
    "poa_ratio_150": _sun_ratio(30.0, 150.0),
    "air_trend_30": _trend("air", 30.0),
    "air_trend_150": _trend("air", 150.0),
    "wind_60": lambda weather, physics: physics.wind(weather, 60.0),
    "wind_trend_60": lambda weather, physics: physics.wind(weather) - physics.wind(weather, 60.0),
    "unsteadiness": lambda weather, _: unsteadiness(weather),
    "hours_of_light": _hours_of_light,
}
