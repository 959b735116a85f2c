"""What a learnt correction may ask about a row. Nothing here reads the clock, whose zone may change."""

from collections.abc import Callable, Sequence

import numpy as np

from pvscope_thermal.model.physics import Physics
from pvscope_thermal.timeline import Floats
from pvscope_thermal.weather import DAYLIGHT, Weather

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
