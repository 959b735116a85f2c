"""Looking back in time, never further than the calendar day before.

The service recomputes a day from that day and the one before, and must get what the whole file would give.
An estimate rests on earlier rows, whose flags rest on rows before them, so the two share the day before:
estimates look back to its noon, and the flags of weather look back eleven hours. The hour that is left
is for values held from one logger's rows to another's.

The inputs of an estimate. The measured module temperature is not among them.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg.lapack import dtbtrs

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]

MINUTE = 60_000_000
HOUR = 60 * MINUTE
DAY = 24 * HOUR
MEMORY_HOURS, FLAG_MEMORY_HOURS = 12, 11


def microseconds(index: pd.Index) -> Integers:
    return index.to_numpy("datetime64[us]").view(np.int64)


def column(rows: pd.DataFrame, name: str) -> Floats:
    """A column's values, all NaN if the rows lack it."""
    return rows[name].to_numpy(np.float64) if name in rows else np.full(len(rows), np.nan)


def last_true_index(marked: Mask) -> Integers:
    """For each position, the latest marked one at or before it, and 0 before the first."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))


class Timeline:
    """Rising times, laid out as one stretch for each day that starts at the noon before it."""

    def __init__(self, times: Integers) -> None:
        self.times = times
        midnights = np.unique(times // DAY) * DAY
        starts = np.searchsorted(times, midnights - MEMORY_HOURS * HOUR)
        lengths = np.searchsorted(times, midnights + DAY) - starts
        within = np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)
        self._rows = np.repeat(starts, lengths) + within
        self._times = times[self._rows]
        self._own = np.flatnonzero(self._times >= np.repeat(midnights, lengths))
        self._steps = np.where(within == 0, np.inf, np.diff(self._times, prepend=0) / MINUTE)

    @property
    def step_minutes(self) -> Floats:
        """The time since the row before; infinite where none is remembered."""
        return self._steps[self._own]

    def smooth(self, values: Floats, minutes: float) -> Floats:
        """A first-order lag with this time constant, exact for uneven steps."""
        if minutes <= 0 or not len(values):
            return values
        kept = np.exp(-self._steps / minutes)
        # y[i] - kept[i] y[i-1] = (1 - kept[i]) x[i] is a banded system, which LAPACK solves row by row.
        bands = np.zeros((2, len(kept)), order="F")
        bands[1, :-1] = -kept[1:]
        smoothed, _ = dtbtrs(bands, (1 - kept) * values[self._rows], uplo="L", diag="U")
        return smoothed[self._own]

    def hours_since(self, marked: Mask) -> Floats:
        """Hours since the latest marked row, or else since the first row remembered."""
        origin = last_true_index(marked[self._rows] | np.isinf(self._steps))
        return np.minimum((self._times - self._times[origin])[self._own] / HOUR, MEMORY_HOURS)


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
