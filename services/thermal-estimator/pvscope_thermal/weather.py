"""The inputs of an estimate. The measured module temperature is not among them."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pvscope_thermal.timeline import Floats, Mask, Timeline, column, microseconds

# The irradiance, in W/m², of the rows that models are compared on (Grisanti §3.4).
DAYLIGHT = (20.0, 1200.0)


@dataclass(frozen=True)
class Weather:
    """The rows that have both irradiance and air temperature. `rear` and `wind` may hold NaN."""

    present: Mask
    timeline: Timeline
    front: Floats
    rear: Floats
    air: Floats
    wind: Floats
    _smoothed: dict[tuple[str, float], Floats] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, values: pd.DataFrame) -> "Weather":
        front, air = column(values, "poa_global"), column(values, "temp_air")
        present = np.isfinite(front) & np.isfinite(air)
        return cls(
            present,
            Timeline(microseconds(values.index)[present]),
            np.maximum(front[present], 0.0),
            column(values, "poa_rear")[present],
            air[present],
            np.maximum(column(values, "wind_speed")[present], 0.0),
        )

    @property
    def daylight(self) -> Mask:
        return (self.front >= DAYLIGHT[0]) & (self.front <= DAYLIGHT[1])

    def without_wind(self) -> "Weather":
        return replace(self, wind=np.full(len(self.wind), np.nan))

    def smoothed(self, name: str, minutes: float) -> Floats:
        """One of the four inputs after a lag. It is NaN where the input is, and passes over such rows."""
        if (name, minutes) not in self._smoothed:
            self._smoothed[name, minutes] = self.lagged(getattr(self, name), minutes)
        return self._smoothed[name, minutes]

    def lagged(self, values: Floats, minutes: float) -> Floats:
        known = np.isfinite(values)
        if known.all():
            return self.timeline.smooth(values, minutes)
        if not known.any():
            return values
        total = self.timeline.smooth(np.where(known, values, 0.0), minutes)
        share = self.timeline.smooth(known.astype(np.float64), minutes)
        return np.divide(total, share, out=values.copy(), where=known & (share > 0))
