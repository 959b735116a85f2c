"""Physics, and on top of it perhaps trees, which are trusted only in the weather that they have seen."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from pvscope_thermal.features import feature_table
from pvscope_thermal.physics import Physics
from pvscope_thermal.timeline import Floats, Mask
from pvscope_thermal.trees import Trees
from pvscope_thermal.weather import Weather

Ranged = Literal["poa_global", "temp_air", "wind_speed", "step_minutes"]
_Bound = Annotated[float, Field(ge=-1e4, le=1e4)]
Ranges = dict[Ranged, tuple[_Bound, _Bound]]

# Trust fades to nothing over this distance past the fitted range, so that the estimate makes no jump.
_FADES: dict[Ranged, float] = {"poa_global": 100.0, "temp_air": 5.0, "wind_speed": 2.0}
# A module is too slow to notice steps of under a minute, and longer ones than an hour are pauses.
_STEP_MINUTES = (1.0, 60.0)


@dataclass(frozen=True)
class Predictor:
    physics: Physics
    trees: Trees | None
    ranges: Ranges

    def temperature(self, weather: Weather) -> Floats:
        physical = self.physics.temperature(weather)
        if self.trees is None:
            return physical
        learnt = self.trees.predict(feature_table(self.trees.features, weather, self.physics))
        return physical + self.trust(weather) * (learnt if self.trees.residual else learnt - physical)

    def trust(self, weather: Weather) -> Floats:
        """From 1 inside the fitted range to 0 well outside it."""
        trust = np.ones(len(weather.front))
        inputs = _inputs(weather, self.physics)
        for name, (low, high) in self.ranges.items():
            if name == "step_minutes":
                # Hourly means say nothing about what happens from one minute to the next.
                inside = 8 * inputs[name] / max(low, 1e-3) - 1
            else:
                inside = 1 - np.maximum(low - inputs[name], inputs[name] - high) / _FADES[name]
            trust = np.minimum(trust, np.maximum(inside, 0.0))
        return trust


def ranges_of(weather: Weather, physics: Physics, rows: Mask) -> Ranges:
    ranges: Ranges = {}
    for name, values in _inputs(weather, physics).items():
        low, high = (
            np.quantile(values[rows], [0.1, 1] if name == "step_minutes" else [0, 1]).round(3).tolist()
        )
        ranges[name] = (low, high)
    return ranges


def _inputs(weather: Weather, physics: Physics) -> dict[Ranged, Floats]:
    return {
        "poa_global": weather.front,
        "temp_air": weather.air,
        "wind_speed": physics.wind(weather),
        "step_minutes": np.clip(weather.timeline.step_minutes, *_STEP_MINUTES),
    }
