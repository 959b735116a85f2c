"""Compares the candidates on the latest part of a site's rows, and keeps the best.

Tries candidates on rows that they were not fitted on.

Prepares a site's rows for a fit: bounds their number, and blanks what a broken sensor wrote.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pvscope.errors import InputError
from pvscope.telemetry.columns import ESTIMATED, WEATHER
from pvscope_thermal.alarms import FAULT_KINDS, Alarm
from pvscope_thermal.candidates import CANDIDATES, LAGGED, MACHINE_LEARNT, Learner, recency_weights
from pvscope_thermal.estimate import estimate
from pvscope_thermal.model import (
    IntervalWidth,
    Predictor,
    Score,
    SiteModel,
    calibrate_interval,
    check_mounting,
    default_model,
)
from pvscope_thermal.monitoring import SUNNY_HOURS, daily_residuals, windless_runs
from pvscope_thermal.weather import DAY, DAYLIGHT, HOUR, MINUTE, Floats, Mask, Weather, column, microseconds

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
    for alarm in (alarm for alarm in alarms if alarm.kind in FAULT_KINDS):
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


def _choose(scores: Sequence[Score], trials: "Trials", notes: list[str]) -> str:
    ranked = [score.name for score in sorted(scores, key=lambda score: score.rmse)]
    if trials.days >= _DAYS_TO_TRUST_THE_LATEST:
        return ranked[0]
    enough = (
        trials.days >= _FEWEST_DAYS_BEYOND_PHYSICS and trials.daylight_rows >= _FEWEST_ROWS_BEYOND_PHYSICS
    )
    allowed = (name for name in ranked if enough or name not in MACHINE_LEARNT)
    name = next(name for name in allowed if name == LAGGED or trials.beats_throughout(name, LAGGED))
    if name != ranked[0]:
        notes.append(
            f"{ranked[0]} had the lowest error on the latest part, but with so little data that may be luck. "
            f"{name} is the safer choice over all parts of the data."
        )
    return name


def _spreads(
    name: str, trials: "Trials", weather: Weather, known: Mask, has_wind: bool
) -> tuple[IntervalWidth, IntervalWidth, IntervalWidth]:
    """The intervals with wind, without wind, and outside the fitted range."""
    weights = recency_weights(
        weather.timeline.times, known & np.isfinite(weather.wind) if has_wind else known
    )
    # The future differs from the past more than its parts do from each other: above all if it brings
    # seasons that were not seen, or only a few days were.
    margin = 1.04 + 0.08 * max(1 - trials.days / 365, 0) + 1 / trials.days**2

    def spread(errors: Floats, widening: float = 1.0) -> IntervalWidth:
        return calibrate_interval(weather, errors, weights, margin * widening)

    windless = weather.without_wind()
    return (
        spread(trials.errors(name, lambda predictor: predictor.temperature(weather))),
        spread(trials.errors(name, lambda predictor: predictor.temperature(windless)), 1.1),
        spread(trials.errors(name, lambda predictor: predictor.physics.temperature(weather)), 1.25),
    )


PARTS = 4
_LATEST = PARTS - 1


class Trials:
    """Cuts the rows into consecutive parts with equal daylight, and learns from all but one at a time."""

    def __init__(self, weather: Weather, measured: Floats, mounting: str) -> None:
        self._weather, self._measured = weather, measured
        known = np.isfinite(measured)
        self._lit = known & weather.daylight
        self.days = len(np.unique(weather.timeline.times[self._lit] // DAY))
        self.daylight_rows = int(self._lit.sum())
        self._part = np.minimum((self._lit.cumsum() - self._lit) * PARTS // self.daylight_rows, _LATEST)
        self._learners = [
            Learner(weather, measured, known & (self._part != part), mounting) for part in range(PARTS)
        ]
        self._learnt: dict[tuple[str, int], Predictor] = {}

    def score(self, name: str) -> Score:
        """The errors on the daylight rows of the latest part."""
        rows = self._lit & (self._part == _LATEST)
        errors = (self._measured - self._without(name, _LATEST).temperature(self._weather))[rows]
        square = float(np.mean(errors**2))
        r2 = 1 - square / max(float(self._measured[rows].var()), 1e-6)
        return Score(name, round(square**0.5, 4), round(float(np.abs(errors).mean()), 4), round(r2, 4))

    def errors(self, name: str, temperature: Callable[[Predictor], Floats]) -> Floats:
        """Each row's error, by the candidate that was learnt without the row's part."""
        estimates = [temperature(self._without(name, part)) for part in range(PARTS)]
        return self._measured - np.choose(self._part, estimates)

    def beats_throughout(self, name: str, rival: str) -> bool:
        """Whether a candidate is better over all parts, and in all of them but one."""
        own, other = (
            np.bincount(
                self._part[self._lit],
                self.errors(each, lambda predictor: predictor.temperature(self._weather))[self._lit] ** 2,
            )
            for each in (name, rival)
        )
        return bool(own.sum() < other.sum() and (own < other).sum() >= PARTS - 1)

    def _without(self, name: str, part: int) -> Predictor:
        if (name, part) not in self._learnt:
            self._learnt[name, part] = self._learners[part].learn(name)
        return self._learnt[name, part]


_NEEDED = {"poa_global": "irradiance", "temp_air": "air temperature", "temp_module": "module temperature"}
_MOST_ROWS = 150_000
_DAYS_A_BLOCK = 3
# A sensor is off the module if the sun warms it by under these shares of the site's usual, and of any rack's.
_LOOSE_SHARE, _NEVER_ON_A_MODULE = 0.6, 0.25


def sound_rows(values: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The rows to learn from, and a sentence on each thing that was left out."""
    for name, meaning in _NEEDED.items():
        if name not in values or values[name].isna().all():
            raise InputError(
                f"A fit needs the measured {meaning}, and there is no usable value of {name}. "
                "Add that column, or check how it was read."
            )
    rows = values.reindex(columns=[*WEATHER, "temp_module"]).dropna(subset=["poa_global", "temp_air"])
    notes = []
    if len(rows) > _MOST_ROWS:
        rows = _thinned(rows)
        notes.append("The fit used a sample of the rows, spread over their whole time.")
    days = daily_residuals(rows.join(estimate(rows, default_model())))
    dates = rows.index.normalize()
    windless = days.index[[at for run in windless_runs(days) for at in range(*run)]]
    if len(windless):
        rows.loc[dates.isin(windless), "wind_speed"] = np.nan
        notes.append(f"The wind of {_named(windless)} was left out, as it read zero throughout.")
    loose = days.index[_loose(days)]
    if len(loose) == len(days) > 0:
        raise InputError(
            "The module temperature hardly rises above the air in the sun, so its sensor is on no module. "
            "Check the sensor, and the columns and units that were read."
        )
    if len(loose):
        rows.loc[dates.isin(loose), "temp_module"] = np.nan
        notes.append(f"The fit left out {_named(loose)}, when the module sensor seemed loose or under snow.")
    return rows, notes


def _thinned(rows: pd.DataFrame) -> pd.DataFrame:
    """A row a minute at most, and then blocks of days, counted back from the latest measurement."""
    times = microseconds(rows.index)
    rows = rows[np.diff(times // MINUTE, prepend=-1) != 0]
    blocks = microseconds(rows.index) // (_DAYS_A_BLOCK * DAY)
    measured, counts = np.unique(blocks[rows["temp_module"].notna()], return_counts=True)
    every = max(1, round(counts.sum() / _MOST_ROWS))
    return rows[np.isin(blocks, measured[::-every])]


def _loose(days: pd.DataFrame) -> Mask:
    sunny = days[days["sunny_hours"] >= SUNNY_HOURS]
    # Sunny against dim rows, so that an offset between the two thermometers does not count.
    extra = sunny["sunny_error"] - sunny["dim_error"].fillna(0.0)
    warming = 1 + extra / (sunny["sunny_rise"] - sunny["dim_rise"].fillna(0.0))
    warming = warming.rolling(3, center=True, min_periods=1).median()
    limit = max(_LOOSE_SHARE * warming.quantile(0.85), _NEVER_ON_A_MODULE)
    loose = (warming < limit).astype(float).reindex(days.index)
    # A dull day cannot tell, so it goes with a loose day on either side.
    return ((loose.ffill() == 1) | (loose.bfill() == 1)).to_numpy()


def _named(days: pd.DatetimeIndex) -> str:
    if len(days) == 1:
        return f"{days[0]:%Y-%m-%d}"
    return f"{len(days)} days between {days[0]:%Y-%m-%d} and {days[-1]:%Y-%m-%d}"
