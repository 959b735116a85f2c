"""Watches the measured module temperature against the estimate, day by day.

Boils each calendar day's rows down to the few figures that the watch needs.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvscope.telemetry.columns import ESTIMATED, ESTIMATED_HIGH, ESTIMATED_LOW
from pvscope_thermal.alarms import STUCK_ANEMOMETER, Alarm, SunnyDay, shift_alarms, stuck_anemometer
from pvscope_thermal.weather import DAY, DAYLIGHT, HOUR, Floats, Mask, column, microseconds

ROLLING_DAYS = 7
_SUNNY_FIGURES = (
    "sunny_error",
    "sunny_rise",
    "dim_error",
    "dim_rise",
    "sunny_half_width",
    "sunny_air",
    "coverage",
)


@dataclass(frozen=True)
class MonitorResult:
    """The figures are over the daylight of the latest days with measurements, and None without any."""

    rmse: float | None
    # Measured minus estimated.
    bias: float | None
    coverage: float | None
    alarms: tuple[Alarm, ...]


def monitor_days(days: pd.DataFrame, versions: pd.Series) -> MonitorResult:
    """Judges the table of `day_figures`; `versions` names the model that estimated each day.

    Whether an alarm is raised on a day depends on no later day.
    """
    if days.empty:
        return MonitorResult(None, None, None, ())
    alarms = [*shift_alarms(_sunny_days(days, versions)), *_wind_alarms(days)]
    in_order = tuple(sorted(alarms, key=lambda alarm: (alarm.raised, alarm.kind)))
    recent = days[days["compared"] > 0].tail(ROLLING_DAYS)
    if recent.empty:
        return MonitorResult(None, None, None, in_order)
    figures = recent[["mean_square", "bias", "coverage"]].to_numpy()
    square, bias, coverage = np.average(figures, axis=0, weights=recent["compared"]).tolist()
    return MonitorResult(square**0.5, bias, coverage, in_order)


def _sunny_days(days: pd.DataFrame, versions: pd.Series) -> Iterator[SunnyDay]:
    # A dead anemometer would make sound modules look cool.
    sunny = days[(days["sunny_hours"] >= SUNNY_HOURS) & (days["compared"] > 0) & (days["mean_wind"] != 0)]
    names = versions.reindex(sunny.index).fillna("").tolist()
    figures = (sunny[name].tolist() for name in _SUNNY_FIGURES)
    return map(SunnyDay._make, zip(sunny.index.date, names, *figures, strict=True))


def _wind_alarms(days: pd.DataFrame) -> Iterator[Alarm]:
    for first, stop in windless_runs(days):
        start, raised, last = days.index[[first, first + LONGEST_CALM_DAYS, stop - 1]].date
        end = last if stop < len(days) else None
        yield Alarm(STUCK_ANEMOMETER, start, raised, end, 0.0, stuck_anemometer(stop - first))


# A day is sunny with so many hours at so many W/m².
SUNNY_HOURS, _SUNNY = 2.0, 400.0
_DIM = 200.0
LONGEST_CALM_DAYS = 3


def daily_residuals(rows: pd.DataFrame) -> pd.DataFrame:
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
