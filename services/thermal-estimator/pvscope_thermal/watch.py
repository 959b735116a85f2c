"""Watches the measured module temperature against the estimate, day by day.

`Alarm.end` is the alarm's last day, and None while it lasts. The day table's columns may still grow: store
whatever `day_figures` returns.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from pvscope_thermal.days import day_figures
from pvscope_thermal.model import DEFAULT_PREFIX

__all__ = ["FAULTS", "Alarm", "Watch", "day_figures", "watch"]
FAULTS = ("running_hot", "loose_sensor")


@dataclass(frozen=True)
class Alarm:
    kind: str
    start: date
    raised: date
    end: date | None
    size_k: float
    text: str


@dataclass(frozen=True)
class Watch:
    rmse: float | None
    bias: float | None
    coverage: float | None
    alarms: tuple[Alarm, ...]


def watch(days: pd.DataFrame, versions: pd.Series) -> Watch:
    recent = days[days["compared"] > 0].tail(7)
    if recent.empty:
        return Watch(None, None, None, ())
    square, bias, coverage = np.average(
        recent[["mean_square", "bias", "coverage"]], 0, recent["compared"]
    ).tolist()
    sunny = days[days["sunny_hours"] >= 2]
    default = versions.reindex(sunny.index).astype(str).str.startswith(DEFAULT_PREFIX)
    shift = sunny["sunny_error"] - np.where(default, sunny["sunny_error"].head(5).median(), 0.0)
    alarms = []
    for kind, beyond, text in (
        ("running_hot", shift > 2, "The modules run hot. Check their ventilation."),
        ("loose_sensor", shift < -0.25 * sunny["sunny_rise"], "The module sensor seems loose. Fix it again."),
    ):
        for _, run in shift[beyond].groupby((~beyond).cumsum()):
            if len(run) >= 3:
                end = None if run.index[-1] == sunny.index[-1] else run.index[-1].date()
                alarms.append(
                    Alarm(kind, run.index[0].date(), run.index[2].date(), end, float(run.mean()), text)
                )
    return Watch(square**0.5, bias, coverage, tuple(alarms))
