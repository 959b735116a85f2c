"""Boils each calendar day's rows down to the few figures that the watch needs."""

import numpy as np
import pandas as pd

from pvscope.telemetry.columns import ESTIMATED, ESTIMATED_HIGH, ESTIMATED_LOW
from pvscope_thermal.timeline import DAY, HOUR, Floats, Mask, column, microseconds
from pvscope_thermal.weather import DAYLIGHT

# A day is sunny with so many hours at so many W/m².
SUNNY_HOURS, _SUNNY = 2.0, 400.0
_DIM = 200.0
LONGEST_CALM_DAYS = 3


def day_figures(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each calendar day, from that day's values and estimates alone.

    An error is measured minus estimated, and a rise is estimated minus air, both in K. `compared`, `bias`,
    `mean_square` and `coverage` are over daylight rows; the others over sunny or dim ones, night included.
    """
    times = microseconds(rows.index)
    midnights, day = np.unique(times // DAY, return_inverse=True)
    sun, measured, wind = (column(rows, name) for name in ("poa_global", "temp_module", "wind_speed"))
    error = measured - column(rows, ESTIMATED)
    rise = column(rows, ESTIMATED) - column(rows, "temp_air")
    low, high = column(rows, ESTIMATED_LOW), column(rows, ESTIMATED_HIGH)
    known = np.isfinite(error)
    lit = known & (sun >= DAYLIGHT[0]) & (sun <= DAYLIGHT[1])
    sunny, dim = known & (sun >= _SUNNY), known & (sun < _DIM)

    def count(chosen: Mask) -> Floats:
        return np.bincount(day[chosen], minlength=len(midnights)).astype(np.float64)

    def mean(values: np.ndarray, chosen: Mask) -> Floats:
        counts = count(chosen)
        return np.bincount(day[chosen], values[chosen], len(midnights)) / np.where(counts, counts, np.nan)

    steps = np.zeros(len(times))
    steps[known] = np.diff(times[known], prepend=times[known][:1]) * (np.diff(day[known], prepend=-1) == 0)
    figures = {
        "compared": count(lit),
        "bias": mean(error, lit),
        "mean_square": mean(error**2, lit),
        "coverage": mean((measured >= low) & (measured <= high), lit),
        "sunny_hours": np.nan_to_num(mean(np.minimum(steps / HOUR, 1.0), sunny)) * count(sunny),
        "sunny_error": mean(error, sunny),
        "sunny_rise": mean(rise, sunny),
        "sunny_air": mean(column(rows, "temp_air"), sunny),
        "sunny_half_width": mean((high - low) / 2, sunny),
        "dim_error": mean(error, dim),
        "dim_rise": mean(rise, dim),
        "mean_wind": mean(wind, np.isfinite(wind)),
    }
    return pd.DataFrame(figures, pd.DatetimeIndex((midnights * DAY).view("datetime64[us]"), name="day"))


def windless_runs(days: pd.DataFrame) -> list[tuple[int, int]]:
    """The start and stop, as positions, of each run of days without any wind that is too long for a calm."""
    edges = np.flatnonzero(np.diff((days["mean_wind"] == 0).to_numpy(), prepend=False, append=False))
    return [
        (first, stop) for first, stop in edges.reshape(-1, 2).tolist() if stop - first > LONGEST_CALM_DAYS
    ]
