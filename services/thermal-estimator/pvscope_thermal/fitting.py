"""Compares the candidates on the latest part of a site's rows, and keeps the best."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvscope.errors import InputError
from pvscope.telemetry.columns import ESTIMATED
from pvscope_thermal.candidates import CANDIDATES, Learner
from pvscope_thermal.estimate import estimate
from pvscope_thermal.interval import calibrate
from pvscope_thermal.model import Score, SiteModel, check_mounting
from pvscope_thermal.timeline import column
from pvscope_thermal.watch import Alarm
from pvscope_thermal.weather import Weather


@dataclass(frozen=True)
class Refit:
    model: SiteModel
    replaced: bool
    reason: str
    current_rmse: float | None
    new_rmse: float | None


def fit(values: pd.DataFrame, mounting: str = "open_rack", only: str = "") -> SiteModel:
    check_mounting(mounting)
    weather = Weather.of(values)
    measured = column(values, "temp_module")[weather.present]
    rows = np.isfinite(measured)
    lit = np.flatnonzero(rows & weather.daylight)
    if len(lit) < 24:
        raise InputError("Too few daylight rows have a module temperature. Give at least two days of them.")
    late = np.arange(len(rows)) >= lit[int(0.75 * len(lit))]
    learner = Learner(weather, measured, rows & ~late, mounting)
    names = [only] if only else [name for name in CANDIDATES if learner.has_rear or "bifacial" not in name]
    tried = {name: learner.learn(name) for name in names}
    scores = []
    for name, predictor in tried.items():
        errors = (measured - predictor.temperature(weather))[lit[late[lit]]]
        square = float(np.mean(errors**2))
        r2 = 1 - square / float(measured[lit[late[lit]]].var())
        scores.append(Score(name, square**0.5, float(np.abs(errors).mean()), r2))
    best = min(scores, key=lambda score: score.rmse).name
    held = np.where(late, measured, np.nan)
    spreads = [
        calibrate(weather, held - tried[best].temperature(weather), 1.0),
        calibrate(weather, held - tried[best].temperature(weather.without_wind()), 1.0),
        calibrate(weather, held - tried[best].physics.temperature(weather), 1.0),
    ]
    first, last = (
        time.isoformat(timespec="seconds") for time in values.index[weather.present][rows][[0, -1]]
    )
    predictor = Learner(weather, measured, rows, mounting).learn(best)
    return SiteModel(
        best,
        mounting,
        predictor,
        spreads[0],
        spreads[1],
        spreads[2],
        tuple(scores),
        int(rows.sum()),
        first,
        last,
    )


def refit(values: pd.DataFrame, current: SiteModel, alarms: Sequence[Alarm]) -> Refit:
    days = values.index.normalize()
    values = values.assign(temp_module=column(values, "temp_module"))
    for alarm in alarms:
        values.loc[
            (days >= pd.Timestamp(alarm.start)) & (days <= pd.Timestamp(alarm.end or days[-1])), "temp_module"
        ] = np.nan
    lit = values["temp_module"].notna() & (column(values, "poa_global") >= 20)
    unseen = days[lit & (days > pd.Timestamp(current.fitted_to or "1900"))].unique()
    if len(unseen) < 3:
        return Refit(
            current, False, "There are under three sound days since the model was fitted.", None, None
        )
    held = days >= unseen[-max(3, len(unseen) // 4)]
    new = fit(values[~held], current.mounting)
    old_rmse, new_rmse = (
        float(((estimate(values, model)[ESTIMATED] - values["temp_module"])[held & lit] ** 2).mean() ** 0.5)
        for model in (current, new)
    )
    if new_rmse >= old_rmse:
        return Refit(current, False, "The new model is no better on held-out days.", old_rmse, new_rmse)
    return Refit(
        fit(values, current.mounting), True, "The new model is better on held-out days.", old_rmse, new_rmse
    )
