"""Watches the measured module temperature against the estimate, day by day."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvscope_thermal.watch.alarms import STUCK_ANEMOMETER, Alarm, stuck_anemometer
from pvscope_thermal.watch.days import LONGEST_CALM_DAYS, SUNNY_HOURS, day_figures, windless_runs
from pvscope_thermal.watch.normal import SunnyDay
from pvscope_thermal.watch.shifts import shift_alarms

__all__ = ["Alarm", "Watch", "day_figures", "watch"]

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
class Watch:
    """The figures are over the daylight of the latest days with measurements, and None without any."""

    rmse: float | None
    # Measured minus estimated.
    bias: float | None
    coverage: float | None
    alarms: tuple[Alarm, ...]


def watch(days: pd.DataFrame, versions: pd.Series) -> Watch:
    """Judges the table of `day_figures`; `versions` names the model that estimated each day.

    Whether an alarm is raised on a day depends on no later day.
    """
    if days.empty:
        return Watch(None, None, None, ())
    alarms = [*shift_alarms(_sunny_days(days, versions)), *_wind_alarms(days)]
    in_order = tuple(sorted(alarms, key=lambda alarm: (alarm.raised, alarm.kind)))
    recent = days[days["compared"] > 0].tail(ROLLING_DAYS)
    if recent.empty:
        return Watch(None, None, None, in_order)
    figures = recent[["mean_square", "bias", "coverage"]].to_numpy()
    square, bias, coverage = np.average(figures, axis=0, weights=recent["compared"]).tolist()
    return Watch(square**0.5, bias, coverage, in_order)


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
