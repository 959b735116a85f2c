"""Fits a calibration to modules whose power was measured, and reports what the fit gained.

The fit is regularised towards the starting calibration, so a few modules move it only a little. The report
includes Giacalone's correlations (2021, §4.2 and §4.3) between grey levels and I-V parameters.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import least_squares, nnls

from pvscope.errors import InputError
from pvscope.plant.module_types import ModuleType
from pvscope_power.calibration import (
    Calibration,
    DamageResponse,
    IntervalWidths,
    ResistanceModel,
    error_scale,
    shipped_calibration,
)
from pvscope_power.circuit import MAX_RELATIVE_POWER, Floats
from pvscope_power.datasheet import module_parameters
from pvscope_power.estimator import visible_loss
from pvscope_power.evidence import Evidence, ModulePicture
from pvscope_power.measurements import Measurement

# For each parameter of the response: its bounds, and how far it is expected to differ between makes.
_RESPONSE_RANGES = {
    "sound_power": (0.3, 1.3, 0.06),
    "dark_level": (0.1, 0.8, 0.08),
    "isolated_share": (0.0, 2.0, 0.25),
    "dark_resistance": (0.0, 8.0, 0.8),
    "crack_resistance": (0.0, 1.0, 0.04),
    "breakage_resistance": (0.0, 1.0, 0.1),
}
_LOW, _HIGH, _SCALE = np.array(list(_RESPONSE_RANGES.values())).T
# The power has a kink wherever a cell begins to limit its substring, and exact derivatives stall there. So
# the fit runs once for each of these finite-difference steps, which are shares of `_SCALE`.
_DIFFERENCE_STEPS = (0.3, 0.1, 0.03)
_TYPICAL_ERROR = 0.02  # share of nameplate; the scale of the robust loss
_FOLDS = 5
_TAIL = 0.05  # the share of errors on each side of the 90 % interval
_PRIOR_MODULES = 8  # the starting interval weighs as much as this many measured modules
_LOSS_EXTRAPOLATION = 1.5  # series resistance is extrapolated to this multiple of the largest measured loss
_DIGITS = 5

# A larger median difference from the photos' estimates means a wrong nameplate or unit.
_MAX_MEDIAN_ERROR = 0.3
_IV_PARAMETERS = ("pmp_w", "vmp_v", "imp_a", "voc_v", "isc_a", "rs_ohm")

_STEPS = 100
THRESHOLDS = np.arange(1, _STEPS) / _STEPS  # the grey levels that are tried as the limit of "dark"
# The paper scales by the brightest pixel, but a single hot pixel of the sensor would set that.
_WHITE_QUANTILE = 0.999
_MIN_PHOTOS = 4


@dataclass(frozen=True)
class Example:
    """A training example: one photo's evidence, with the measured power as a share of nameplate."""

    evidence: Evidence
    module: str  # photos of one module are not independent, so they are held out together
    relative_power: float
    series_resistance_ohm: float | None = None


@dataclass(frozen=True)
class CalibrationFit:
    calibration: Calibration
    cross_validated: Floats | None  # each example's cross-validated power; None if there is only one module


@dataclass(frozen=True)
class GreyLevels:
    """Statistics of a module's grey levels, scaled from the sensor's zero (0) to the module's white (1)."""

    statistics: dict[str, float]
    sweeps: dict[str, Floats]  # the count and the sum of pixels under each of THRESHOLDS, over all pixels


@dataclass(frozen=True)
class Correlations:
    """Pearson's r of each GreyLevels figure with one I-V parameter. It is 0 for a figure that is constant."""

    photos: int
    statistics: dict[str, float]
    sweeps: dict[str, Floats]

    def best(self, sweep: str) -> tuple[float, float]:
        """Return a sweep's strongest r, and the threshold that gives it."""
        index = int(np.abs(self.sweeps[sweep]).argmax())
        return float(self.sweeps[sweep][index]), float(THRESHOLDS[index])


@dataclass(frozen=True)
class MeasuredPhoto:
    example: Example
    measurement: Measurement
    grey: GreyLevels


@dataclass(frozen=True)
class CalibrationReport:
    calibration: Calibration
    photos: int
    has_serials: bool
    error_before: float  # the shipped calibration's mean absolute error, as a share of nameplate
    error_after: float | None  # the same for the new one, cross-validated; None if there is only one module
    correlations: dict[str, Correlations]


def measured_photo(picture: ModulePicture, row: Measurement, module_type: ModuleType) -> MeasuredPhoto:
    """Pair a photo with its measurement. Raise InputError unless that gives a plausible relative power."""
    rated = module_parameters(module_type).rated_power_w or row.rated_power_w
    relative = row.pmp_w / rated if row.pmp_w is not None and rated else row.relative_power
    if relative is None:
        raise InputError(f"Its measurement on line {row.line} has no nameplate power. Add --rated-power.")
    if relative > MAX_RELATIVE_POWER:
        raise InputError(
            f"Its measurement on line {row.line} is {relative:.0%} of nameplate. Check the rated power."
        )
    evidence = Evidence(picture, replace(module_type, rated_power_w=rated))
    return MeasuredPhoto(
        Example(evidence, row.serial or row.file, relative, row.rs_ohm), row, grey_levels(picture)
    )


def calibrate_on(photos: Sequence[MeasuredPhoto]) -> CalibrationReport:
    """Fit a calibration to a user's photos, starting from the shipped one, and compare the two."""
    if not photos:
        raise InputError(
            "No photo has both a measurement and a module that can be judged. Name each photo in the "
            "table's column `file`, or put its serial in the photo's name."
        )
    shipped, examples = shipped_calibration(), [photo.example for photo in photos]
    measured = np.array([example.relative_power for example in examples])
    before = np.array([example.evidence.curve(shipped.response).relative_power for example in examples])
    if abs(np.median(measured - before)) > _MAX_MEDIAN_ERROR:
        raise InputError(
            f"The modules measure {np.median(measured):.0%} of nameplate, but look like "
            f"{np.median(before):.0%}. Check the rated power, the table's units and its irradiance."
        )
    fit = fit_calibration(examples, shipped)
    after = fit.cross_validated
    parameters = {name: [getattr(photo.measurement, name) for photo in photos] for name in _IV_PARAMETERS}
    return CalibrationReport(
        calibration=fit.calibration,
        photos=len(photos),
        has_serials=all(photo.measurement.serial for photo in photos),
        error_before=float(np.abs(before - measured).mean()),
        error_after=None if after is None else float(np.abs(after - measured).mean()),
        correlations=_correlate(
            [photo.grey for photo in photos], {"relative_power": measured.tolist(), **parameters}
        ),
    )


def fit_calibration(examples: Sequence[Example], start: Calibration) -> CalibrationFit:
    """Fit the response to all examples, and the interval to errors cross-validated by module."""
    response = fit_response(examples, start.response)
    modules = len({example.module for example in examples})
    spread, cross_validated = start.spread, None
    if modules > 1:
        cross_validated, losses = np.zeros((2, len(examples)))
        for training, held_out in _folds(examples):
            fold_response = fit_response(training, start.response)
            cross_validated[held_out] = [
                examples[index].evidence.curve(fold_response).relative_power for index in held_out
            ]
            losses[held_out] = [visible_loss(power, fold_response) for power in cross_validated[held_out]]
        spread = _fit_interval(
            examples, cross_validated, losses, start.spread, modules / (modules + _PRIOR_MODULES)
        )
    measured = [example for example in examples if example.series_resistance_ohm]
    resistance = _fit_resistance(measured, response) if measured else start.resistance
    return CalibrationFit(
        Calibration(modules=modules, response=response, spread=spread, resistance=resistance), cross_validated
    )


def fit_response(examples: Sequence[Example], start: DamageResponse) -> DamageResponse:
    """Fit the response by robust least squares through the circuit, with `start` as its prior."""
    prior = np.array([getattr(start, name) for name in _RESPONSE_RANGES])
    measured, weights = np.array([example.relative_power for example in examples]), _weights(examples)

    def response(values: Floats) -> DamageResponse:
        return DamageResponse(**dict(zip(_RESPONSE_RANGES, values.tolist(), strict=True)))

    def residuals(values: Floats) -> Floats:
        tried = response(values)
        powers = np.array([example.evidence.curve(tried).relative_power for example in examples])
        errors = (powers - measured) / _TYPICAL_ERROR
        # A pseudo-Huber loss, which is linear for large errors, so one wrong measurement cannot pull far.
        robust = errors * np.sqrt(2 / (1 + np.sqrt(1 + errors**2)))
        return np.concatenate([np.sqrt(weights) * robust, (values - prior) / _SCALE])

    best = np.clip(prior, _LOW + 0.1 * _SCALE, _HIGH - 0.1 * _SCALE)
    for step in _DIFFERENCE_STEPS:
        jacobian = partial(_jacobian, residuals, step)
        best = least_squares(
            residuals, best, jacobian, (_LOW, _HIGH), x_scale=_SCALE, ftol=1e-4, max_nfev=20
        ).x
    return response(best.round(_DIGITS))


def grey_levels(picture: ModulePicture) -> GreyLevels:
    white = np.quantile(picture.light, _WHITE_QUANTILE) or picture.light.max()
    levels = np.minimum(picture.light.ravel() / white, 1).astype(np.float64)
    steps = (levels * _STEPS).astype(np.intp)
    counts, sums = (np.bincount(steps, weights, _STEPS).cumsum() / levels.size for weights in (None, levels))
    return GreyLevels(
        {"mean": float(levels.mean()), "median": float(np.median(levels)), "deviation": float(levels.std())},
        {"dark_count": counts[: len(THRESHOLDS)], "dark_sum": sums[: len(THRESHOLDS)]},
    )


def _jacobian(residuals: Callable[[Floats], Floats], step: float, values: Floats) -> Floats:
    """Return the Jacobian, (residuals, parameters), by central differences that stay within the bounds."""
    below, above = (np.clip(values + np.diag(sign * step * _SCALE), _LOW, _HIGH) for sign in (-1, 1))
    rises = np.column_stack(
        [residuals(high) - residuals(low) for low, high in zip(below, above, strict=True)]
    )
    return np.asarray(rises / np.diag(above - below))


def _weights(examples: Sequence[Example]) -> Floats:
    """Return weights under which a module with n photos counts as the square root of n."""
    photos = Counter(example.module for example in examples)
    return np.array([photos[example.module] ** -0.5 for example in examples])


def _folds(examples: Sequence[Example]) -> Iterator[tuple[list[Example], list[int]]]:
    """Yield each fold's training examples and held-out indices. No module is in both."""
    modules = sorted({example.module for example in examples})
    for first in range(min(_FOLDS, len(modules))):
        held_out = set(modules[first::_FOLDS])
        yield (
            [example for example in examples if example.module not in held_out],
            [index for index, example in enumerate(examples) if example.module in held_out],
        )


def _fit_interval(
    examples: Sequence[Example], powers: Floats, losses: Floats, start: IntervalWidths, data_weight: float
) -> IntervalWidths:
    """Blend the scaled errors' quantiles with the starting widths; `data_weight` is the errors' share."""
    errors = np.array([example.relative_power for example in examples]) - powers
    scaled = errors / [error_scale(loss) for loss in losses]
    low, high = np.quantile(scaled, (_TAIL, 1 - _TAIL), weights=_weights(examples), method="inverted_cdf")

    def blended(found: float, before: float) -> float:
        # A few modules can show that an interval is too narrow, but not that it is too wide.
        blend = data_weight * max(float(found), 0) + (1 - data_weight) * before
        return round(min(5.0, max(float(found), blend)), _DIGITS)

    return IntervalWidths(
        below=blended(-low, start.below), above=blended(high, start.above), least_below=start.least_below
    )


def _fit_resistance(examples: Sequence[Example], response: DamageResponse) -> ResistanceModel | None:
    """Fit ohms against the root of the loss. Return None unless that beats the mean in cross-validation."""
    ohms = np.array([example.series_resistance_ohm for example in examples], float)
    losses = np.array(
        [visible_loss(each.evidence.curve(response).relative_power, response) for each in examples]
    )
    terms = np.column_stack([np.ones(len(ohms)), np.sqrt(losses)])
    gain = 0.0
    for training, held_out in _folds(examples):
        if training:
            rest = np.delete(np.arange(len(ohms)), held_out)
            line = terms[held_out] @ nnls(terms[rest], ohms[rest])[0]
            gain += np.abs(ohms[rest].mean() - ohms[held_out]).sum() - np.abs(line - ohms[held_out]).sum()
    intercept, rise = nnls(terms, ohms)[0].round(_DIGITS).tolist()
    first = examples[0].evidence
    if gain <= 1e-9 or not (0 < intercept <= 100 and rise <= 100) or first.module.rated_power_w is None:
        return None
    return ResistanceModel(
        sound_ohm=intercept,
        rise_ohm=rise,
        greatest_loss=round(min(1.0, _LOSS_EXTRAPOLATION * float(losses.max())), _DIGITS),
        cells=first.wiring.substring.size,
        rated_power_w=first.module.rated_power_w,
    )


def _correlate(
    photos: Sequence[GreyLevels], parameters: Mapping[str, Sequence[float | None]]
) -> dict[str, Correlations]:
    """Correlate grey levels with each I-V parameter, except one that is constant or has too few values."""
    found = {}
    for name, values in parameters.items():
        known = [photo for photo, value in zip(photos, values, strict=True) if value is not None]
        measured = np.array([value for value in values if value is not None])
        if len(known) >= _MIN_PHOTOS and np.ptp(measured):
            found[name] = Correlations(
                len(known),
                {
                    key: float(_pearson([each.statistics[key] for each in known], measured))
                    for key in known[0].statistics
                },
                {key: _pearson([each.sweeps[key] for each in known], measured) for key in known[0].sweeps},
            )
    return found


def _pearson(figures: Sequence[float | Floats], measured: Floats) -> Floats:
    centred = np.array(figures) - np.mean(np.array(figures), axis=0)
    spread = np.linalg.norm(centred, axis=0)
    direction = (measured - measured.mean()) / np.linalg.norm(measured - measured.mean())
    return direction @ centred / np.where(spread > 1e-12, spread, np.inf)
