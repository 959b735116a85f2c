"""The weather inputs of an estimate, and the time lags applied to them.

Nothing here looks back beyond the previous calendar day, because the service recomputes a day from that day
and the one before, and must get what the whole file would give. An estimate depends on earlier rows, whose
quality flags depend on still earlier ones, so the two share the previous day: estimates look back to its
noon, and weather flags a further eleven hours. The remaining hour is for values that are carried forward from
one logger's rows to another's.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg.lapack import dtbtrs

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]

MINUTE = 60_000_000  # times are integer microseconds
HOUR = 60 * MINUTE
DAY = 24 * HOUR
MEMORY_HOURS, FLAG_MEMORY_HOURS = 12, 11

# The range of irradiance, in W/m², in which models are compared (Grisanti §3.4).
DAYLIGHT = (20.0, 1200.0)


class Timeline:
    """Ascending times, split into one window for each day that starts at noon of the day before."""

    def __init__(self, times: Integers) -> None:
        self.times = times
        midnights = np.unique(times // DAY) * DAY
        starts = np.searchsorted(times, midnights - MEMORY_HOURS * HOUR)
        lengths = np.searchsorted(times, midnights + DAY) - starts
        within = np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)
        self._rows = np.repeat(starts, lengths) + within  # the row index of each entry of the windows
        self._times = times[self._rows]
        self._in_own_day = np.flatnonzero(self._times >= np.repeat(midnights, lengths))
        self._steps = np.where(within == 0, np.inf, np.diff(self._times, prepend=0) / MINUTE)

    @property
    def step_minutes(self) -> Floats:
        """The minutes since the previous row, which are infinite for the first row of a window."""
        return self._steps[self._in_own_day]

    def smooth(self, values: Floats, minutes: float) -> Floats:
        """Apply a first-order lag with this time constant to (n,) values. It is exact for uneven steps."""
        if minutes <= 0 or not len(values):
            return values
        decay = np.exp(-self._steps / minutes)
        # y[i] - kept[i] y[i-1] = (1 - kept[i]) x[i] is a banded system, which LAPACK solves row by row.
        bands = np.zeros((2, len(decay)), order="F")
        bands[1, :-1] = -decay[1:]
        smoothed, _ = dtbtrs(bands, (1 - decay) * values[self._rows], uplo="L", diag="U")
        return smoothed[self._in_own_day]

    def hours_since(self, marked: Mask) -> Floats:
        """Return the hours since the last marked row or the start of the window, up to MEMORY_HOURS."""
        origin = last_true_index(marked[self._rows] | np.isinf(self._steps))
        return np.minimum((self._times - self._times[origin])[self._in_own_day] / HOUR, MEMORY_HOURS)


@dataclass(frozen=True)
class Weather:
    """The n rows that have both irradiance and air temperature. Module temperature is never an input."""

    present: Mask  # marks those n rows in the original table
    timeline: Timeline
    front: Floats  # (n,) plane-of-array irradiance in W/m²
    rear: Floats  # (n,) rear irradiance in W/m², or NaN
    air: Floats  # (n,) °C
    wind: Floats  # (n,) m/s, or NaN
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
        """Return the named input after a first-order lag. Rows where it is NaN are skipped, and stay NaN."""
        if (name, minutes) not in self._smoothed:
            self._smoothed[name, minutes] = self._lag_ignoring_nan(getattr(self, name), minutes)
        return self._smoothed[name, minutes]

    def _lag_ignoring_nan(self, values: Floats, minutes: float) -> Floats:
        known = np.isfinite(values)
        if known.all():
            return self.timeline.smooth(values, minutes)
        if not known.any():
            return values
        total = self.timeline.smooth(np.where(known, values, 0.0), minutes)
        share = self.timeline.smooth(known.astype(np.float64), minutes)
        return np.divide(total, share, out=values.copy(), where=known & (share > 0))


def microseconds(index: pd.Index) -> Integers:
    return index.to_numpy("datetime64[us]").view(np.int64)


def column(rows: pd.DataFrame, name: str) -> Floats:
    """Return a column as floats, all NaN if the rows lack it."""
    return rows[name].to_numpy(np.float64) if name in rows else np.full(len(rows), np.nan)


def last_true_index(marked: Mask) -> Integers:
    """Return for each position the index of the last True at or before it, or 0 if there is none."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))
