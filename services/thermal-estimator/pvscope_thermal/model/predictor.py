"""Physics, and perhaps a learnt correction, which is trusted only in the weather that it has seen."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from pvscope_thermal.model.features import feature_table
from pvscope_thermal.model.physics import Physics
from pvscope_thermal.model.trees import Trees
from pvscope_thermal.model.waves import Waves
from pvscope_thermal.timeline import Floats, Mask
from pvscope_thermal.weather import Weather

Ranged = Literal["poa_global", "temp_air", "wind_speed"]
_Bound = Annotated[float, Field(ge=-1e4, le=1e4)]
Ranges = dict[Ranged, tuple[_Bound, _Bound]]

# Trust fades to nothing over this distance past the fitted range, so that the estimate makes no jump.
_FADES: dict[Ranged, float] = {"poa_global": 100.0, "temp_air": 5.0, "wind_speed": 2.0}


@dataclass(frozen=True)
class Predictor:
    physics: Physics
    trees: Trees | None
    ranges: Ranges
    step_minutes: Annotated[float, Field(ge=1, le=60)] = 1.0
    waves: Waves | None = None

    def temperature(self, weather: Weather) -> Floats:
        physical = self.physics.temperature(weather)
        too_fine = 1 - self._step_trust(weather)
        if too_fine.any():
            physical = physical + too_fine * (self.physics.with_usual_lags().temperature(weather) - physical)
        parts = [part for part in (self.waves, self.trees) if part]
        tables = {
            names: feature_table(names, weather, self.physics) for names in {part.features for part in parts}
        }
        correction = sum(part.predict(tables[part.features]) for part in parts)
        if self.trees and not self.trees.residual:
            correction = correction - physical
        return physical + self.trust(weather) * correction

    def trust(self, weather: Weather) -> Floats:
        """From 1 inside the fitted range to 0 well outside it."""
        trust = self._step_trust(weather)
        inputs = _inputs(weather, self.physics)
        for name, (low, high) in self.ranges.items():
            beyond = np.maximum(low - inputs[name], inputs[name] - high)
            trust = np.minimum(trust, np.maximum(1 - beyond / _FADES[name], 0.0))
        return trust

    def _step_trust(self, weather: Weather) -> Floats:
        """1 down to half the fitted step, and 0 from a quarter: hourly means say nothing about minutes."""
        return np.clip(4 * _steps(weather) / self.step_minutes - 1, 0.0, 1.0)


def usual_step(weather: Weather, rows: Mask) -> float:
    return round(float(np.quantile(_steps(weather)[rows], 0.25)), 3)


def _steps(weather: Weather) -> Floats:
    # A module is too slow to notice steps of under a minute, and those of over an hour are pauses.
    return np.clip(weather.timeline.step_minutes, 1.0, 60.0)


def ranges_of(weather: Weather, physics: Physics, rows: Mask) -> Ranges:
    return {
        name: (round(float(values[rows].min()), 3), round(float(values[rows].max()), 3))
        for name, values in _inputs(weather, physics).items()
    }


def _inputs(weather: Weather, physics: Physics) -> dict[Ranged, Floats]:
    return {"poa_global": weather.front, "temp_air": weather.air, "wind_speed": physics.wind(weather)}
