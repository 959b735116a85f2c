"""A site's temperature model: a predictor, its 90 % interval, and the JSON file that holds them.

The dataclasses' field names are the file's keys. Arrays are (n,), one entry for each row of the Weather.
"""

import hashlib
import json
from dataclasses import dataclass
from datetime import datetime
from functools import cache, cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, with_config
from scipy.optimize import nnls

from pvscope.errors import InputError
from pvscope.plant.module_types import MOUNTINGS
from pvscope_thermal.corrections import FourierRidge, TreeEnsemble
from pvscope_thermal.physics import Physics, default_coefficients, feature_table, unsteadiness
from pvscope_thermal.weather import DAYLIGHT, Floats, Mask, Weather

_COVERAGE = 0.9
_MIN_HALF_WIDTH_K = 0.3
_MIN_DARK_ROWS = 20
_DEFAULT_NIGHT_K = 4.0  # the least half-width at night if there were too few dark rows to calibrate it
_Kelvin = Annotated[float, Field(ge=0, le=1000)]

_Input = Literal["poa_global", "temp_air", "wind_speed"]
_Bound = Annotated[float, Field(ge=-1e4, le=1e4)]
_Ranges = dict[_Input, tuple[_Bound, _Bound]]

# Trust fades to zero over this distance (W/m², K, m/s) past the fitted range, so the estimate never jumps.
_FADE_DISTANCES: dict[_Input, float] = {"poa_global": 100.0, "temp_air": 5.0, "wind_speed": 2.0}

_FORMAT, _FORMAT_VERSION = "pvscope-thermal-model", 1
MAX_FILE_BYTES = 15_000_000
DEFAULT_PREFIX = "default-"  # starts a default model's version, so monitoring knows its bias is no fault

_Name = Annotated[str, Field(pattern=r"^[a-z_]{1,40}$")]
_Time = Annotated[str, Field(pattern=r"^([0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2})?$")]
_Note = Annotated[str, Field(pattern=r"^[ -~]{1,400}$")]
_REMEDY = "Make a new one with `pvscope thermal fit`."


@dataclass(frozen=True)
class Predictor:
    """Physics plus optional learnt corrections, which are trusted only in weather like that of the fit."""

    physics: Physics
    trees: TreeEnsemble | None
    ranges: _Ranges  # the lowest and highest of each input in the fit
    step_minutes: Annotated[float, Field(ge=1, le=60)] = 1.0  # the time step of the fitted rows
    waves: FourierRidge | None = None

    def temperature(self, weather: Weather) -> Floats:
        """Return module temperature in °C. Rows much finer than the fitted ones get typical lags instead."""
        physical = self.physics.temperature(weather)
        too_fine = 1 - self._step_trust(weather)
        if too_fine.any():
            physical = physical + too_fine * (self.physics.with_usual_lags().temperature(weather) - physical)
        parts = [part for part in (self.waves, self.trees) if part]
        tables = {
            names: feature_table(names, weather, self.physics) for names in {part.features for part in parts}
        }
        correction = sum(part.predict(tables[part.features]) for part in parts)
        if self.trees and not self.trees.residual:
            correction = correction - physical
        return physical + self.trust(weather) * correction

    def trust(self, weather: Weather) -> Floats:
        """Return the weight of the corrections: 1 inside the fitted range, fading to 0 outside it."""
        trust = self._step_trust(weather)
        inputs = _inputs(weather, self.physics)
        for name, (low, high) in self.ranges.items():
            beyond = np.maximum(low - inputs[name], inputs[name] - high)
            trust = np.minimum(trust, np.maximum(1 - beyond / _FADE_DISTANCES[name], 0.0))
        return trust

    def _step_trust(self, weather: Weather) -> Floats:
        """Return 1 down to half the fitted step and 0 at a quarter, as hourly means do not show minutes."""
        return np.clip(4 * _steps(weather) / self.step_minutes - 1, 0.0, 1.0)


@dataclass(frozen=True)
class IntervalWidth:
    """The half-width of the 90 % interval in K: narrow at night, wider in strong or changing sun."""

    base: _Kelvin
    per_sun: _Kelvin  # per kW/m² of irradiance
    per_unsteadiness: _Kelvin  # per kW/m² of `unsteadiness`
    dark: _Kelvin  # replaces the sum of the other three at night

    def half_width(self, weather: Weather) -> Floats:
        _, sun, unsteady = _width_terms(weather)
        by_day = self.base + self.per_sun * sun + self.per_unsteadiness * unsteady
        return np.maximum(np.where(_is_dark(weather), self.dark, by_day), _MIN_HALF_WIDTH_K)


@dataclass(frozen=True)
class Score:
    """A candidate's errors on held-out daylight rows. `rmse` and `mae` are in K."""

    name: _Name
    rmse: float
    mae: float
    r2: float


@with_config(ConfigDict(strict=True, allow_inf_nan=False, extra="forbid"))
@dataclass(frozen=True)
class SiteModel:
    """A site's predictor and intervals, with a record of the fit. Its `version` is a hash of its file."""

    name: _Name
    mounting: str
    predictor: Predictor
    spread: IntervalWidth
    windless_spread: IntervalWidth  # for rows without wind
    outside_spread: IntervalWidth  # for rows outside the fitted range, which get physics alone
    scores: Annotated[tuple[Score, ...], Field(max_length=50)] = ()
    fitted_rows: Annotated[int, Field(ge=0, lt=2**31)] = 0
    fitted_from: _Time = ""
    fitted_to: _Time = ""
    # Sentences for the user: what the fit left out, and why it passed over the lowest error.
    notes: Annotated[tuple[_Note, ...], Field(max_length=20)] = ()

    def __post_init__(self) -> None:
        if self.mounting not in MOUNTINGS:
            raise ValueError("the mounting is unknown")
        for time in filter(None, (self.fitted_from, self.fitted_to)):
            datetime.fromisoformat(time)

    @cached_property
    def version(self) -> str:
        digest = hashlib.sha256(self.to_json()).hexdigest()
        return digest[:12] if self.fitted_rows else DEFAULT_PREFIX + digest[:8]

    def to_json(self) -> bytes:
        content = _adapter().dump_python(self, mode="json")
        document = {"format": _FORMAT, "format_version": _FORMAT_VERSION, "model": content}
        return json.dumps(document, separators=(",", ":"), sort_keys=True).encode()

    @staticmethod
    def from_json(data: bytes) -> "SiteModel":
        """Parse and validate a model file, raising InputError with the cause if it is unusable."""
        if len(data) > MAX_FILE_BYTES:
            raise InputError(f"This is too large to be a temperature model, at over 15 MB. {_REMEDY}")
        try:
            document = json.loads(data)
        except (ValueError, RecursionError):
            raise InputError(f"This is no temperature model, as it is not whole JSON. {_REMEDY}") from None
        if not isinstance(document, dict) or document.get("format") != _FORMAT:
            raise InputError(f"This JSON is not a temperature model of pvscope. {_REMEDY}")
        version = document.get("format_version")
        if isinstance(version, int) and version > _FORMAT_VERSION:
            raise InputError("A later pvscope wrote this temperature model. Upgrade, or fit the model again.")
        if version != _FORMAT_VERSION:
            raise InputError(f"The temperature model is damaged: it has no format version. {_REMEDY}")
        try:
            return _adapter().validate_json(json.dumps(document.get("model")))
        except ValidationError as error:
            raise InputError(f"The temperature model is damaged: {_first_error(error)}. {_REMEDY}") from None


@cache
def default_model(mounting: str = "open_rack") -> SiteModel:
    """Return physics with published coefficients, for a site that has no fitted model.

    It uses rear irradiance wherever the rows have it, so bifacial modules need no setting.
    """
    check_mounting(mounting)
    physics = Physics("lagged", default_coefficients("lagged", mounting))
    spread = IntervalWidth(base=4.0, per_sun=4.0, per_unsteadiness=0.0, dark=4.5)
    windless = IntervalWidth(base=4.5, per_sun=7.0, per_unsteadiness=0.0, dark=5.0)
    return SiteModel("default_physics", mounting, Predictor(physics, None, {}), spread, windless, spread)


def check_mounting(mounting: str) -> None:
    if mounting not in MOUNTINGS:
        raise InputError(f"There is no mounting {mounting[:40]!r}. Choose one of {', '.join(MOUNTINGS)}.")


def calibrate_interval(weather: Weather, errors: Floats, weights: Floats, margin: float) -> IntervalWidth:
    """Return the width that covers 90 % of held-out errors in K, times a margin. Weight 0 omits a row."""
    sizes, dark = np.abs(errors), _is_dark(weather)
    lit, at_night = (weights > 0) & ~dark, (weights > 0) & dark
    terms = np.array(_width_terms(weather)).T[lit]
    # Cap outliers so that they do not shape the interval. A quarter is constant, as the shape is uncertain.
    capped = np.minimum(sizes[lit], np.quantile(sizes[lit], 0.98))
    root = np.sqrt(weights[lit])
    shape = 0.75 * nnls(terms * root[:, None], capped * root)[0]
    shape[0] += 0.25 * np.average(capped, weights=weights[lit]) + 1e-6
    shape *= margin * _coverage_quantile(sizes[lit] / (terms @ shape), weights[lit])
    if at_night.sum() >= _MIN_DARK_ROWS:
        night = margin * _coverage_quantile(sizes[at_night], weights[at_night])
    else:
        night = max(shape[0], _DEFAULT_NIGHT_K)
    return IntervalWidth(*np.minimum([*shape, night], 1000).round(3).tolist())


def typical_step_minutes(weather: Weather, rows: Mask) -> float:
    """Return the lower quartile of the chosen rows' time steps."""
    return round(float(np.quantile(_steps(weather)[rows], 0.25)), 3)


def input_ranges(weather: Weather, physics: Physics, rows: Mask) -> _Ranges:
    return {
        name: (round(float(values[rows].min()), 3), round(float(values[rows].max()), 3))
        for name, values in _inputs(weather, physics).items()
    }


def _coverage_quantile(sizes: Floats, weights: Floats) -> float:
    return float(np.quantile(sizes, _COVERAGE, weights=weights, method="inverted_cdf"))


def _width_terms(weather: Weather) -> tuple[Floats, Floats, Floats]:
    return np.ones(len(weather.front)), weather.smoothed("front", 30.0) / 1000, unsteadiness(weather) / 1000


def _is_dark(weather: Weather) -> Mask:
    return weather.front < DAYLIGHT[0]


def _steps(weather: Weather) -> Floats:
    # A module is too slow to respond within a minute, and steps of over an hour are pauses.
    return np.clip(weather.timeline.step_minutes, 1.0, 60.0)


def _inputs(weather: Weather, physics: Physics) -> dict[_Input, Floats]:
    return {"poa_global": weather.front, "temp_air": weather.air, "wind_speed": physics.wind(weather)}


@cache
def _adapter() -> TypeAdapter[SiteModel]:
    return TypeAdapter(SiteModel)


def _first_error(error: ValidationError) -> str:
    first = error.errors(include_input=False)[0]
    place = ".".join(str(part) for part in first["loc"])[:80] or "model"
    return f"at {place!a}, {first['msg'].removeprefix('Value error, ').lower()[:160]}"
