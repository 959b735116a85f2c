"""The published heat balances, through pvlib, and Faiman's with thermal lag.

What a learnt correction may ask about a row. Nothing here reads the clock, whose zone may change.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pvlib import temperature
from pydantic import Field

from pvscope_thermal.weather import DAYLIGHT, Floats, Weather

Family = Literal["sandia", "sandia_bifacial", "faiman", "noct", "lagged"]

_SANDIA = {"a": (-6.0, -1.5), "b": (-1.0, 0.0)}
_FAIMAN = {"u0": (5.0, 150.0), "u1": (0.0, 50.0)}
_REAR = {"rear_share": (0.0, 2.0)}
_LAGS = {
    "lag_minutes": (1.0, 90.0),
    # The shares of the rise that come at once, and only as the surroundings warm.
    "instant_share": (-0.5, 0.8),
    "slow_share": (-0.5, 0.5),
    # The shares by which the last half hour's air, and the last hour's wind, stand in for the present.
    "air_lag_share": (-2.0, 2.0),
    "wind_lag_share": (0.0, 1.0),
    # Radiation to the sky in W/m², and in K whatever the two thermometers disagree by.
    "sky_loss": (0.0, 200.0),
    "offset": (-25.0, 25.0),
}
_USUAL_LAGS = {"lag_minutes": 8.0, "instant_share": 0.0, "slow_share": 0.0, "air_lag_share": 0.0}
# Each family's coefficients, and the range in which they make physical sense.
BOUNDS: dict[Family, dict[str, tuple[float, float]]] = {
    "sandia": _SANDIA,
    "sandia_bifacial": _SANDIA | _REAR,
    "faiman": _FAIMAN,
    "noct": {"noct": (22.0, 100.0)},
    "lagged": _FAIMAN | _REAR | _LAGS,
}
# The rack, roof and ground under the modules follow the sun this slowly.
_SLOW_MINUTES = 120.0
_AIR_MINUTES = 30.0
_WIND_MINUTES = 60.0

_SANDIA_MOUNTINGS = {
    "open_rack": "open_rack_glass_polymer",
    "close_roof": "close_mount_glass_glass",
    "insulated_back": "insulated_back_glass_polymer",
}
# Faiman's own figures are for an open rack. The others follow Sandia's curves from 0 to 8 m/s.
_FAIMAN_DEFAULTS = {"open_rack": (25.0, 6.84), "close_roof": (19.5, 1.1), "insulated_back": (16.4, 0.9)}
# A usual data sheet, and what the System Advisor Model adds for a small gap and for none.
_NOCT_DEFAULTS = {"open_rack": 45.0, "close_roof": 56.0, "insulated_back": 63.0}


@dataclass(frozen=True)
class Physics:
    family: Family
    coefficients: dict[str, float]
    # These stand in where a row lacks wind or rear irradiance.
    usual_wind: Annotated[float, Field(ge=0, le=60)] = 2.0
    usual_rear_ratio: Annotated[float, Field(ge=0, le=10)] = 0.0
    # A model fitted without wind has learnt nothing about it.
    uses_wind: bool = True

    def __post_init__(self) -> None:
        bounds = BOUNDS[self.family]
        if set(self.coefficients) != set(bounds):
            raise ValueError(f"the coefficients must be {', '.join(bounds)}")
        for name, (low, high) in bounds.items():
            if not low <= self.coefficients[name] <= high:
                raise ValueError(f"{name} must be from {low:g} to {high:g}")

    def temperature(self, weather: Weather) -> Floats:
        given = self.coefficients
        if self.family == "noct":
            return temperature.ross(weather.front, weather.air, noct=given["noct"])
        sun = weather.front
        if given.get("rear_share"):
            sun = sun + given["rear_share"] * self.rear(weather)
        wind = self.wind(weather)
        if self.family == "faiman":
            return temperature.faiman(sun, weather.air, wind, given["u0"], given["u1"])
        if self.family == "lagged":
            wind = wind + given["wind_lag_share"] * (self.wind(weather, _WIND_MINUTES) - wind)
            return _lagged_faiman(weather, sun, wind, given)
        return temperature.sapm_module(sun, weather.air, wind, given["a"], given["b"])

    def with_usual_lags(self) -> "Physics":
        """The same steady state, reached at a usual module's pace."""
        if self.family != "lagged":
            return self
        return replace(self, coefficients=self.coefficients | _USUAL_LAGS)

    def wind(self, weather: Weather, minutes: float = 0.0) -> Floats:
        if not self.uses_wind:
            return np.full(len(weather.wind), self.usual_wind)
        wind = weather.smoothed("wind", minutes)
        return np.where(np.isnan(wind), self.usual_wind, wind)

    def rear(self, weather: Weather) -> Floats:
        return np.where(np.isnan(weather.rear), self.usual_rear_ratio * weather.front, weather.rear)


def default_coefficients(family: Family, mounting: str) -> dict[str, float]:
    sandia = temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"][_SANDIA_MOUNTINGS[mounting]]
    u0, u1 = _FAIMAN_DEFAULTS[mounting]
    known = {**sandia, "u0": u0, "u1": u1, "noct": _NOCT_DEFAULTS[mounting], "rear_share": 1.0}
    known = dict.fromkeys(_LAGS, 0.0) | known | _USUAL_LAGS
    return {name: float(known[name]) for name in BOUNDS[family]}


def _lagged_faiman(weather: Weather, sun: Floats, wind: Floats, given: Mapping[str, float]) -> Floats:
    steady = temperature.faiman(sun - given["sky_loss"], 0.0, wind, given["u0"], given["u1"])
    lagged = weather.timeline.smooth(steady, given["lag_minutes"])
    slow = weather.timeline.smooth(steady, _SLOW_MINUTES)
    rise = lagged + given["instant_share"] * (steady - lagged) + given["slow_share"] * (slow - lagged)
    air = weather.air + given["air_lag_share"] * (weather.smoothed("air", _AIR_MINUTES) - weather.air)
    return air + rise + given["offset"]


Feature = Callable[[Weather, Physics], Floats]

# After a pause this long the logger has slept, and its day begins anew.
_NIGHT_MINUTES = 240.0


def _trend(name: str, minutes: float) -> Feature:
    return lambda weather, _: getattr(weather, name) - weather.smoothed(name, minutes)


def _sun_ratio(short: float, long: float) -> Feature:
    """Recent against earlier irradiance, which tells morning from evening in any season."""
    dusk = DAYLIGHT[0]
    return lambda weather, _: (
        (weather.smoothed("front", short) + dusk) / (weather.smoothed("front", long) + dusk)
    )


def _hours_of_light(weather: Weather, _: Physics) -> Floats:
    timeline = weather.timeline
    return timeline.hours_since((weather.front < DAYLIGHT[0]) | (timeline.step_minutes > _NIGHT_MINUTES))


def unsteadiness(weather: Weather) -> Floats:
    """How far irradiance has lately strayed from its own mean, in W/m²."""
    return weather.timeline.smooth(np.abs(weather.front - weather.smoothed("front", 30.0)), 30.0)


FEATURES: dict[str, Feature] = {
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


def feature_table(names: Sequence[str], weather: Weather, physics: Physics) -> Floats:
    """A row for each row of weather. Single precision is what scikit-learn's trees split on."""
    table = np.array([FEATURES[name](weather, physics) for name in names])
    # Rounding keeps the last bits of a trend of zero from choosing a branch.
    return table.round(3).astype(np.float32).astype(np.float64).T
