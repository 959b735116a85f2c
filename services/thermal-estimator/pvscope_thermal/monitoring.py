"""Compares the measured module temperature with the estimate day by day, for rolling errors and alarms."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvscope.telemetry.columns import ESTIMATED, ESTIMATED_HIGH, ESTIMATED_LOW
from pvscope_thermal.alarms import STUCK_ANEMOMETER, Alarm, SunnyDay, shift_alarms, stuck_anemometer_text
from pvscope_thermal.weather import DAY, DAYLIGHT, HOUR, Floats, Mask, column, microseconds

_ROLLING_DAYS = 7
_SUNNY_DAY_COLUMNS = (
    "sunny_error",
    "sunny_rise",
    "dim_error",
    "dim_rise",
    "sunny_half_width",
    "sunny_air",
    "coverage",
)

SUNNY_HOURS, _SUNNY_W_M2 = 2.0, 400.0  # a day is sunny with this many hours at this many W/m² or more
_DIM_W_M2 = 200.0
_MAX_CALM_DAYS = 3  # a longer run of zero wind means a stuck anemometer


@dataclass(frozen=True)
class MonitorResult:
    """The alarms, and the daylight errors over the latest days with measurements (None if there are none)."""

    rmse: float | None  # K
    bias: float | None  # measured minus estimated, in K
    coverage: float | None  # the share of measurements inside the 90 % interval
    alarms: tuple[Alarm, ...]


def daily_residuals(rows: pd.DataFrame) -> pd.DataFrame:
    """Return a row of statistics for each calendar day, from that day's values and estimates alone.

    An error is measured minus estimated, and a rise is estimated minus air, both in K. `compared` (a count),
    `bias`, `mean_square` and `coverage` cover daylight rows. The `dim_` columns include the night.
    """
    times = microseconds(rows.index)
    midnights, day = np.unique(times // DAY, return_inverse=True)
    sun, measured, wind = (column(rows, name) for name in ("poa_global", "temp_module", "wind_speed"))
    error = measured - column(rows, ESTIMATED)
    rise = column(rows, ESTIMATED) - column(rows, "temp_air")
    low, high = column(rows, ESTIMATED_LOW), column(rows, ESTIMATED_HIGH)
    known = np.isfinite(error)
    daylight = known & (sun >= DAYLIGHT[0]) & (sun <= DAYLIGHT[1])
    sunny, dim = known & (sun >= _SUNNY_W_M2), known & (sun < _DIM_W_M2)

    def count(chosen: Mask) -> Floats:
        return np.bincount(day[chosen], minlength=len(midnights)).astype(np.float64)

    def mean(values: np.ndarray, chosen: Mask) -> Floats:
        counts = count(chosen)
        return np.bincount(day[chosen], values[chosen], len(midnights)) / np.where(counts, counts, np.nan)

    steps = np.zeros(len(times))
    steps[known] = np.diff(times[known], prepend=times[known][:1]) * (np.diff(day[known], prepend=-1) == 0)
    figures = {
        "compared": count(daylight),
        "bias": mean(error, daylight),
        "mean_square": mean(error**2, daylight),
        "coverage": mean((measured >= low) & (measured <= high), daylight),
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


def monitor_days(days: pd.DataFrame, versions: pd.Series) -> MonitorResult:
    """Evaluate the table of `daily_residuals`. `versions` names the model that estimated each day.

    Whether an alarm is raised on a day never depends on later days.
    """
    if days.empty:
        return MonitorResult(None, None, None, ())
    alarms = [*shift_alarms(_sunny_days(days, versions)), *_wind_alarms(days)]
    in_order = tuple(sorted(alarms, key=lambda alarm: (alarm.raised, alarm.kind)))
    recent = days[days["compared"] > 0].tail(_ROLLING_DAYS)
    if recent.empty:
        return MonitorResult(None, None, None, in_order)
    figures = recent[["mean_square", "bias", "coverage"]].to_numpy()
    square, bias, coverage = np.average(figures, axis=0, weights=recent["compared"]).tolist()
    return MonitorResult(square**0.5, bias, coverage, in_order)


def windless_runs(days: pd.DataFrame) -> list[tuple[int, int]]:
    """Return the (start, stop) positions of each run of windless days that is too long to be a real calm."""
    edges = np.flatnonzero(np.diff((days["mean_wind"] == 0).to_numpy(), prepend=False, append=False))
    return [(first, stop) for first, stop in edges.reshape(-1, 2).tolist() if stop - first > _MAX_CALM_DAYS]


def _sunny_days(days: pd.DataFrame, versions: pd.Series) -> Iterator[SunnyDay]:
    # Skip days of zero wind, because a dead anemometer would make healthy modules look cool.
    sunny = days[(days["sunny_hours"] >= SUNNY_HOURS) & (days["compared"] > 0) & (days["mean_wind"] != 0)]
    names = versions.reindex(sunny.index).fillna("").tolist()
    figures = (sunny[name].tolist() for name in _SUNNY_DAY_COLUMNS)
    return map(SunnyDay._make, zip(sunny.index.date, names, *figures, strict=True))


def _wind_alarms(days: pd.DataFrame) -> Iterator[Alarm]:
    for first, stop in windless_runs(days):
        start, raised, last = days.index[[first, first + _MAX_CALM_DAYS, stop - 1]].date
        end = last if stop < len(days) else None
        yield Alarm(STUCK_ANEMOMETER, start, raised, end, 0.0, stuck_anemometer_text(stop - first))
