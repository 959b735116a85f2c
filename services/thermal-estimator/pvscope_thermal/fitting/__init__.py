"""Compares the candidates on the latest part of a site's rows, and keeps the best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pvscope.errors import InputError
from pvscope.telemetry.columns import ESTIMATED
from pvscope_thermal.estimate import estimate
from pvscope_thermal.fitting.candidates import BEYOND_PHYSICS, CANDIDATES, LAGGED, Learner, recency
from pvscope_thermal.fitting.sound_days import sound_rows
from pvscope_thermal.fitting.trials import Trials
from pvscope_thermal.model import Score, SiteModel, check_mounting
from pvscope_thermal.model.interval import Spread, calibrate
from pvscope_thermal.timeline import HOUR, Floats, Mask, column
from pvscope_thermal.watch.alarms import FAULTS, Alarm
from pvscope_thermal.weather import DAYLIGHT, Weather

_FEWEST_ROWS, _FEWEST_HOURS = 16, 6
# A learnt correction has hundreds of numbers to find, so with less than this physics stands alone.
_FEWEST_DAYS_BEYOND_PHYSICS, _FEWEST_ROWS_BEYOND_PHYSICS = 4, 250
# With fewer days, the latest part is too short for its winner to be believed without a second look.
_DAYS_TO_TRUST_THE_LATEST = 60
_FEWEST_HELD_OUT_DAYS, _MOST_HELD_OUT_DAYS = 3, 60
# A replacement must gain more than chance would give it.
_REPLACE_BELOW = 0.98


@dataclass(frozen=True)
class Refit:
    """`model` is the one to use from now on. The errors are None if no comparison could be made."""

    model: SiteModel
    replaced: bool
    reason: str
    current_rmse: float | None = None
    new_rmse: float | None = None


def fit(values: pd.DataFrame, mounting: str = "open_rack", only: str = "") -> SiteModel:
    """A model learnt from screened rows. `only` forces one of `CANDIDATES`."""
    check_mounting(mounting)
    if only and only not in CANDIDATES:
        raise InputError(f"There is no model {only[:40]!r}. Choose one of {', '.join(CANDIDATES)}.")
    rows, notes = sound_rows(values)
    weather, measured = Weather.of(rows), column(rows, "temp_module")
    known = np.isfinite(measured)
    _check_enough(weather, known)
    learner = Learner(weather, measured, known, mounting)
    names = [name for name in CANDIDATES if learner.has_rear or "bifacial" not in name]
    if only and only not in names:
        raise InputError("The bifacial model needs rear irradiance. Add poa_rear, or choose another model.")

    trials = Trials(weather, measured, mounting)
    scores = tuple(trials.score(name) for name in ([only] if only else names))
    name = only or _choose(scores, trials, notes)
    first, last = (time.isoformat(timespec="seconds") for time in rows.index[known][[0, -1]])
    spread, windless, outside = _spreads(name, trials, weather, known, learner.has_wind)
    predictor = learner.learn(name)
    return SiteModel(
        name,
        mounting,
        predictor,
        spread,
        windless,
        outside,
        scores,
        int(known.sum()),
        first,
        last,
        tuple(notes),
    )


def refit(values: pd.DataFrame, current: SiteModel, alarms: Sequence[Alarm]) -> Refit:
    """A new model in place of the current one, if it is better on days that neither was fitted on.

    The periods of hot modules and of a loose sensor are left out. Those of `model_drift` are not: they are
    what a refit is for.
    """
    dates = values.index.normalize()
    measured = column(values, "temp_module").copy()
    for alarm in (alarm for alarm in alarms if alarm.kind in FAULTS):
        before_end = dates <= pd.Timestamp(alarm.end) if alarm.end else True
        measured[(dates >= pd.Timestamp(alarm.start)) & before_end] = np.nan
    try:
        rows, _ = sound_rows(values.assign(temp_module=measured))
        return _contest(rows, current)
    except InputError as error:
        return Refit(current, False, f"The current model stays. {error}")


def _contest(rows: pd.DataFrame, current: SiteModel) -> Refit:
    dates = rows.index.normalize()
    comparable = (rows["temp_module"].notna() & rows["poa_global"].between(*DAYLIGHT)).to_numpy()
    if current.fitted_to:
        comparable = comparable & (dates > pd.Timestamp(current.fitted_to))
    unseen = dates[comparable].unique()
    if len(unseen) < _FEWEST_HELD_OUT_DAYS:
        raise InputError(
            f"A comparison needs {_FEWEST_HELD_OUT_DAYS} days without a fault that it was not fitted on, "
            f"and there are {len(unseen)}. Try again later."
        )
    count = int(np.clip(len(unseen) // 4, _FEWEST_HELD_OUT_DAYS, _MOST_HELD_OUT_DAYS))
    held_out = dates >= unseen[-count]
    challenger = fit(rows[~held_out], current.mounting)
    old, new = (_rmse(rows, model, held_out & comparable) for model in (current, challenger))
    figures = f"on {count} held-out days its RMSE was {new:.2f} K, and the earlier model's {old:.2f} K."
    if new >= _REPLACE_BELOW * old:
        return Refit(current, False, f"A new model was not clearly better: {figures}", old, new)
    model = replace(fit(rows, current.mounting, challenger.name), scores=challenger.scores)
    return Refit(model, True, f"The new model is better: {figures}", old, new)


def _rmse(rows: pd.DataFrame, model: SiteModel, chosen: Mask) -> float:
    errors = (rows["temp_module"] - estimate(rows, model)[ESTIMATED])[chosen]
    return float(np.sqrt(np.mean(errors**2)))


def _check_enough(weather: Weather, known: Mask) -> None:
    times = weather.timeline.times[known & weather.daylight]
    hours = len(np.unique(times // HOUR))
    if len(times) < _FEWEST_ROWS or hours < _FEWEST_HOURS:
        raise InputError(
            f"There is too little data for a fit: {len(times)} daylight rows in {hours} hours have "
            f"irradiance, air and module temperature. Give at least {_FEWEST_ROWS} rows in "
            f"{_FEWEST_HOURS} hours, and better some weeks."
        )


def _choose(scores: Sequence[Score], trials: Trials, notes: list[str]) -> str:
    ranked = [score.name for score in sorted(scores, key=lambda score: score.rmse)]
    if trials.days >= _DAYS_TO_TRUST_THE_LATEST:
        return ranked[0]
    enough = (
        trials.days >= _FEWEST_DAYS_BEYOND_PHYSICS and trials.daylight_rows >= _FEWEST_ROWS_BEYOND_PHYSICS
    )
    allowed = (name for name in ranked if enough or name not in BEYOND_PHYSICS)
    name = next(name for name in allowed if name == LAGGED or trials.beats_throughout(name, LAGGED))
    if name != ranked[0]:
        notes.append(
            f"{ranked[0]} had the lowest error on the latest part, but with so little data that may be luck. "
            f"{name} is the safer choice over all parts of the data."
        )
    return name


def _spreads(
    name: str, trials: Trials, weather: Weather, known: Mask, has_wind: bool
) -> tuple[Spread, Spread, Spread]:
    """The intervals with wind, without wind, and outside the fitted range."""
    weights = recency(weather.timeline.times, known & np.isfinite(weather.wind) if has_wind else known)
    # The future differs from the past more than its parts do from each other: above all if it brings
    # seasons that were not seen, or only a few days were.
    margin = 1.04 + 0.08 * max(1 - trials.days / 365, 0) + 1 / trials.days**2

    def spread(errors: Floats, widening: float = 1.0) -> Spread:
        return calibrate(weather, errors, weights, margin * widening)

    windless = weather.without_wind()
    return (
        spread(trials.errors(name, lambda predictor: predictor.temperature(weather))),
        spread(trials.errors(name, lambda predictor: predictor.temperature(windless)), 1.1),
        spread(trials.errors(name, lambda predictor: predictor.physics.temperature(weather)), 1.25),
    )
