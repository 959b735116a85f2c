"""Looking back in time, never further than the calendar day before.

The service recomputes a day from that day and the one before, and must get what the whole file would give.
An estimate rests on earlier rows, whose flags rest on rows before them, so the two share the day before:
estimates look back to its noon, and the flags of weather look back eleven hours. The hour that is left
is for values held from one logger's rows to another's.
"""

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


def latest(marked: Mask) -> Integers:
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
        origin = latest(marked[self._rows] | np.isinf(self._steps))
        return np.minimum((self._times - self._times[origin])[self._own] / HOUR, MEMORY_HOURS)
