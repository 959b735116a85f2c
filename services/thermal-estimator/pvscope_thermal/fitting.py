"""Fits a site's temperature model: cleans the rows, cross-validates the candidates and keeps the best."""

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

_MIN_ROWS, _MIN_HOURS = 16, 6
# A learnt correction has hundreds of parameters, so with less data only physics may be chosen.
_MIN_DAYS_FOR_ML, _MIN_ROWS_FOR_ML = 4, 250
# With fewer days, the winner on the latest fold must also win on the other folds.
_DAYS_TO_TRUST_THE_LATEST = 60
_MIN_HELD_OUT_DAYS, _MAX_HELD_OUT_DAYS = 3, 60
_REPLACE_BELOW = 0.98  # a new model's RMSE must be under this share of the old, to rule out chance

_FOLDS = 4
_LAST_FOLD = _FOLDS - 1

_REQUIRED_COLUMNS = {
    "poa_global": "irradiance",
    "temp_air": "air temperature",
    "temp_module": "module temperature",
}
_MAX_ROWS = 150_000  # more rows are subsampled, in blocks of days
_BLOCK_DAYS = 3
# A sensor is loose if the sun warms it by under these shares of the site's usual rise or the default model's.
_LOOSE_SHARE, _DETACHED_SHARE = 0.6, 0.25


@dataclass(frozen=True)
class Refit:
    """The outcome of a refit. `model` is the one to use; the RMSEs, in K, are None without a comparison."""

    model: SiteModel
    replaced: bool
    reason: str
    current_rmse: float | None = None
    new_rmse: float | None = None


def fit(values: pd.DataFrame, mounting: str = "open_rack", only: str = "") -> SiteModel:
    """Fit a model and its intervals to screened rows. `only` forces one of `CANDIDATES`."""
    check_mounting(mounting)
    if only and only not in CANDIDATES:
        raise InputError(f"There is no model {only[:40]!r}. Choose one of {', '.join(CANDIDATES)}.")
    rows, notes = _training_rows(values)
    weather, measured = Weather.of(rows), column(rows, "temp_module")
    known = np.isfinite(measured)
    _check_enough(weather, known)
    learner = Learner(weather, measured, known, mounting)
    names = [name for name in CANDIDATES if learner.has_rear or "bifacial" not in name]
    if only and only not in names:
        raise InputError("The bifacial model needs rear irradiance. Add poa_rear, or choose another model.")

    folds = _CrossValidation(weather, measured, mounting)
    scores = tuple(folds.score(name) for name in ([only] if only else names))
    name = only or _choose(scores, folds, notes)
    first, last = (time.isoformat(timespec="seconds") for time in rows.index[known][[0, -1]])
    widths = _interval_widths(name, folds, weather, known, learner.has_wind)
    predictor = learner.learn(name)
    return SiteModel(name, mounting, predictor, *widths, scores, int(known.sum()), first, last, tuple(notes))


def refit(values: pd.DataFrame, current: SiteModel, alarms: Sequence[Alarm]) -> Refit:
    """Fit a new model, and prefer it to the current one if it is better on days that neither was fitted on.

    Periods of hot modules or a loose sensor are left out. Those of `model_drift` are kept, because they are
    the reason to refit.
    """
    dates = values.index.normalize()
    measured = column(values, "temp_module").copy()
    for alarm in (alarm for alarm in alarms if alarm.kind in FAULT_KINDS):
        before_end = dates <= pd.Timestamp(alarm.end) if alarm.end else True
        measured[(dates >= pd.Timestamp(alarm.start)) & before_end] = np.nan
    try:
        rows, _ = _training_rows(values.assign(temp_module=measured))
        return _compare_with_new(rows, current)
    except InputError as error:
        return Refit(current, False, f"The current model stays. {error}")


class _CrossValidation:
    """Cross-validates candidates over consecutive folds that have equal numbers of daylight rows."""

    def __init__(self, weather: Weather, measured: Floats, mounting: str) -> None:
        self._weather, self._measured = weather, measured
        known = np.isfinite(measured)
        self._daylight = known & weather.daylight
        self.days = len(np.unique(weather.timeline.times[self._daylight] // DAY))
        self.daylight_rows = int(self._daylight.sum())
        self._fold = np.minimum(
            (self._daylight.cumsum() - self._daylight) * _FOLDS // self.daylight_rows, _LAST_FOLD
        )
        self._learners = [
            Learner(weather, measured, known & (self._fold != fold), mounting) for fold in range(_FOLDS)
        ]
        self._predictors: dict[tuple[str, int], Predictor] = {}

    def score(self, name: str) -> Score:
        """Return the errors on the daylight rows of the latest fold, after training on the others."""
        rows = self._daylight & (self._fold == _LAST_FOLD)
        errors = (self._measured - self._trained_without(name, _LAST_FOLD).temperature(self._weather))[rows]
        square = float(np.mean(errors**2))
        r2 = 1 - square / max(float(self._measured[rows].var()), 1e-6)
        return Score(name, round(square**0.5, 4), round(float(np.abs(errors).mean()), 4), round(r2, 4))

    def errors(self, name: str, temperature: Callable[[Predictor], Floats]) -> Floats:
        """Return each row's error in K, from the candidate that was trained without the row's fold."""
        estimates = [temperature(self._trained_without(name, fold)) for fold in range(_FOLDS)]
        return self._measured - np.choose(self._fold, estimates)

    def beats_throughout(self, name: str, rival: str) -> bool:
        """Return whether a candidate beats its rival in total, and loses in at most one fold."""
        errors = (
            self.errors(each, lambda predictor: predictor.temperature(self._weather))
            for each in (name, rival)
        )
        own, other = (np.bincount(self._fold[self._daylight], each[self._daylight] ** 2) for each in errors)
        return bool(own.sum() < other.sum() and (own < other).sum() >= _FOLDS - 1)

    def _trained_without(self, name: str, fold: int) -> Predictor:
        if (name, fold) not in self._predictors:
            self._predictors[name, fold] = self._learners[fold].learn(name)
        return self._predictors[name, fold]


def _choose(scores: Sequence[Score], folds: _CrossValidation, notes: list[str]) -> str:
    """Return the best candidate's name. If too little data makes that a safer one, append a note."""
    ranked = [score.name for score in sorted(scores, key=lambda score: score.rmse)]
    if folds.days >= _DAYS_TO_TRUST_THE_LATEST:
        return ranked[0]
    enough = folds.days >= _MIN_DAYS_FOR_ML and folds.daylight_rows >= _MIN_ROWS_FOR_ML
    allowed = (name for name in ranked if enough or name not in MACHINE_LEARNT)
    name = next(name for name in allowed if name == LAGGED or folds.beats_throughout(name, LAGGED))
    if name != ranked[0]:
        notes.append(
            f"{ranked[0]} had the lowest error on the latest part, but with so little data that may be luck. "
            f"{name} is the safer choice over all parts of the data."
        )
    return name


def _interval_widths(
    name: str, folds: _CrossValidation, weather: Weather, known: Mask, has_wind: bool
) -> tuple[IntervalWidth, IntervalWidth, IntervalWidth]:
    """Return the interval widths for rows with wind, without wind, and outside the fitted range."""
    weights = recency_weights(
        weather.timeline.times, known & np.isfinite(weather.wind) if has_wind else known
    )
    # The future differs from the past more than the folds do from each other, above all if it brings unseen
    # seasons or the fit had only a few days.
    margin = 1.04 + 0.08 * max(1 - folds.days / 365, 0) + 1 / folds.days**2

    def width(errors: Floats, widening: float = 1.0) -> IntervalWidth:
        return calibrate_interval(weather, errors, weights, margin * widening)

    windless = weather.without_wind()
    return (
        width(folds.errors(name, lambda predictor: predictor.temperature(weather))),
        width(folds.errors(name, lambda predictor: predictor.temperature(windless)), 1.1),
        width(folds.errors(name, lambda predictor: predictor.physics.temperature(weather)), 1.25),
    )


def _check_enough(weather: Weather, known: Mask) -> None:
    times = weather.timeline.times[known & weather.daylight]
    hours = len(np.unique(times // HOUR))
    if len(times) < _MIN_ROWS or hours < _MIN_HOURS:
        raise InputError(
            f"There is too little data for a fit: {len(times)} daylight rows in {hours} hours have "
            f"irradiance, air and module temperature. Give at least {_MIN_ROWS} rows in "
            f"{_MIN_HOURS} hours, and better some weeks."
        )


def _compare_with_new(rows: pd.DataFrame, current: SiteModel) -> Refit:
    """Train a challenger without the latest days, and refit it on all rows if it wins on those days."""
    dates = rows.index.normalize()
    comparable = (rows["temp_module"].notna() & rows["poa_global"].between(*DAYLIGHT)).to_numpy()
    if current.fitted_to:
        comparable = comparable & (dates > pd.Timestamp(current.fitted_to))
    unseen = dates[comparable].unique()
    if len(unseen) < _MIN_HELD_OUT_DAYS:
        raise InputError(
            f"A comparison needs {_MIN_HELD_OUT_DAYS} days without a fault that it was not fitted on, "
            f"and there are {len(unseen)}. Try again later."
        )
    count = int(np.clip(len(unseen) // 4, _MIN_HELD_OUT_DAYS, _MAX_HELD_OUT_DAYS))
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


def _training_rows(values: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows to train on, with broken sensors' values blanked, and a note on each omission."""
    for name, meaning in _REQUIRED_COLUMNS.items():
        if name not in values or values[name].isna().all():
            raise InputError(
                f"A fit needs the measured {meaning}, and there is no usable value of {name}. "
                "Add that column, or check how it was read."
            )
    rows = values.reindex(columns=[*WEATHER, "temp_module"]).dropna(subset=["poa_global", "temp_air"])
    notes = []
    if len(rows) > _MAX_ROWS:
        rows = _subsample(rows)
        notes.append("The fit used a sample of the rows, spread over their whole time.")
    days = daily_residuals(rows.join(estimate(rows, default_model())))
    dates = rows.index.normalize()
    windless = days.index[[at for run in windless_runs(days) for at in range(*run)]]
    if len(windless):
        rows.loc[dates.isin(windless), "wind_speed"] = np.nan
        notes.append(f"The wind of {_describe_days(windless)} was left out, as it read zero throughout.")
    loose = days.index[_loose_sensor_days(days)]
    if len(loose) == len(days) > 0:
        raise InputError(
            "The module temperature hardly rises above the air in the sun, so its sensor is on no module. "
            "Check the sensor, and the columns and units that were read."
        )
    if len(loose):
        rows.loc[dates.isin(loose), "temp_module"] = np.nan
        notes.append(
            f"The fit left out {_describe_days(loose)}, when the module sensor seemed loose or under snow."
        )
    return rows, notes


def _subsample(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep at most one row a minute, then every nth block of days, counting back from the latest."""
    times = microseconds(rows.index)
    rows = rows[np.diff(times // MINUTE, prepend=-1) != 0]
    blocks = microseconds(rows.index) // (_BLOCK_DAYS * DAY)
    measured, counts = np.unique(blocks[rows["temp_module"].notna()], return_counts=True)
    every = max(1, round(counts.sum() / _MAX_ROWS))
    return rows[np.isin(blocks, measured[::-every])]


def _loose_sensor_days(days: pd.DataFrame) -> Mask:
    """Mark the days of `daily_residuals` on which the sun warmed the module sensor far too little."""
    sunny = days[days["sunny_hours"] >= SUNNY_HOURS]
    # Compare sunny rows with dim ones, so that an offset between the two thermometers cancels.
    extra = sunny["sunny_error"] - sunny["dim_error"].fillna(0.0)
    warming = 1 + extra / (sunny["sunny_rise"] - sunny["dim_rise"].fillna(0.0))
    warming = warming.rolling(3, center=True, min_periods=1).median()
    limit = max(_LOOSE_SHARE * warming.quantile(0.85), _DETACHED_SHARE)
    loose = (warming < limit).astype(float).reindex(days.index)
    # A dull day gives no evidence, so it counts as loose if the sunny day before or after it does.
    return ((loose.ffill() == 1) | (loose.bfill() == 1)).to_numpy()


def _describe_days(days: pd.DatetimeIndex) -> str:
    if len(days) == 1:
        return f"{days[0]:%Y-%m-%d}"
    return f"{len(days)} days between {days[0]:%Y-%m-%d} and {days[-1]:%Y-%m-%d}"
