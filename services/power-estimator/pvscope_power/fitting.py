"""Fits a calibration to measured modules. With few of them it stays near the one that it starts from.

Calibrates on a user's measured photos, and says what that gained on modules that were left out.

Giacalone's correlations (2021, §4.2 and §4.3) between a module's grey levels and its I-V parameters.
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
from pvscope_power.circuit import Floats
from pvscope_power.datasheet import module_parameters
from pvscope_power.estimator import visible_loss
from pvscope_power.evidence import Evidence, ModulePicture
from pvscope_power.measurements import Measurement

# For each number of the response: its bounds, and how far it is expected to differ between makes.
_FREEDOM = {
    "sound_power": (0.3, 1.3, 0.06),
    "dark_level": (0.1, 0.8, 0.08),
    "isolated_share": (0.0, 2.0, 0.25),
    "dark_resistance": (0.0, 8.0, 0.8),
    "crack_resistance": (0.0, 1.0, 0.04),
    "breakage_resistance": (0.0, 1.0, 0.1),
}
_LOW, _HIGH, _SCALE = np.array(list(_FREEDOM.values())).T
# The power has a kink wherever a cell begins to limit its substring, and a fit by exact slopes stalls there.
# So slopes are taken over these shares of `_SCALE`, in turn.
_SLOPE_SPANS = (0.3, 0.1, 0.03)
_USUAL_ERROR = 0.02
_FOLDS = 5
_TAIL = 0.05
# The starting interval weighs as much as this many measured modules.
_PRIOR_MODULES = 8
_LOSS_REACH = 1.5
_DIGITS = 5


@dataclass(frozen=True)
class Example:
    evidence: Evidence
    module: str
    """Photos of one module are no independent proof, so they are left out together."""
    relative_power: float
    series_resistance_ohm: float | None = None


@dataclass(frozen=True)
class Fit:
    calibration: Calibration
    left_out: Floats | None
    """Each example's power as estimated without its module. None if there is only one module."""


def fit_calibration(examples: Sequence[Example], start: Calibration) -> Fit:
    response = fit_response(examples, start.response)
    modules = len({example.module for example in examples})
    spread, left_out = start.spread, None
    if modules > 1:
        left_out, losses = np.zeros((2, len(examples)))
        for kept, out in _folds(examples):
            without = fit_response(kept, start.response)
            left_out[out] = [examples[index].evidence.curve(without).relative_power for index in out]
            losses[out] = [visible_loss(power, without) for power in left_out[out]]
        spread = _fit_spread(examples, left_out, losses, start.spread, modules / (modules + _PRIOR_MODULES))
    measured = [example for example in examples if example.series_resistance_ohm]
    resistance = _fit_resistance(measured, response) if measured else start.resistance
    return Fit(
        Calibration(modules=modules, response=response, spread=spread, resistance=resistance), left_out
    )


def fit_response(examples: Sequence[Example], start: DamageResponse) -> DamageResponse:
    prior = np.array([getattr(start, name) for name in _FREEDOM])
    measured, weights = np.array([example.relative_power for example in examples]), _weights(examples)

    def response(values: Floats) -> DamageResponse:
        return DamageResponse(**dict(zip(_FREEDOM, values.tolist(), strict=True)))

    def misfit(values: Floats) -> Floats:
        tried = response(values)
        powers = np.array([example.evidence.curve(tried).relative_power for example in examples])
        errors = (powers - measured) / _USUAL_ERROR
        # Their squares grow linearly far out, so that one wrong measurement cannot pull the fit far.
        softened = errors * np.sqrt(2 / (1 + np.sqrt(1 + errors**2)))
        return np.concatenate([np.sqrt(weights) * softened, (values - prior) / _SCALE])

    best = np.clip(prior, _LOW + 0.1 * _SCALE, _HIGH - 0.1 * _SCALE)
    for span in _SLOPE_SPANS:
        slopes = partial(_slopes, misfit, span)
        best = least_squares(misfit, best, slopes, (_LOW, _HIGH), x_scale=_SCALE, ftol=1e-4, max_nfev=20).x
    return response(best.round(_DIGITS))


def _slopes(misfit: Callable[[Floats], Floats], span: float, values: Floats) -> Floats:
    below, above = (np.clip(values + np.diag(sign * span * _SCALE), _LOW, _HIGH) for sign in (-1, 1))
    rises = np.column_stack([misfit(high) - misfit(low) for low, high in zip(below, above, strict=True)])
    return np.asarray(rises / np.diag(above - below))


def _weights(examples: Sequence[Example]) -> Floats:
    photos = Counter(example.module for example in examples)
    return np.array([photos[example.module] ** -0.5 for example in examples])


def _folds(examples: Sequence[Example]) -> Iterator[tuple[list[Example], list[int]]]:
    modules = sorted({example.module for example in examples})
    for first in range(min(_FOLDS, len(modules))):
        out = set(modules[first::_FOLDS])
        yield (
            [example for example in examples if example.module not in out],
            [index for index, example in enumerate(examples) if example.module in out],
        )


def _fit_spread(
    examples: Sequence[Example], powers: Floats, losses: Floats, start: IntervalWidths, trust: float
) -> IntervalWidths:
    errors = np.array([example.relative_power for example in examples]) - powers
    scaled = errors / [error_scale(loss) for loss in losses]
    low, high = np.quantile(scaled, (_TAIL, 1 - _TAIL), weights=_weights(examples), method="inverted_cdf")

    def blended(found: float, before: float) -> float:
        # A few modules can show that an interval is too narrow, but not that it is too wide.
        return round(
            min(5.0, max(float(found), trust * max(float(found), 0) + (1 - trust) * before)), _DIGITS
        )

    return IntervalWidths(
        below=blended(-low, start.below), above=blended(high, start.above), least_below=start.least_below
    )


def _fit_resistance(examples: Sequence[Example], response: DamageResponse) -> ResistanceModel | None:
    """None unless the line beats guessing the mean on modules that were left out."""
    ohms = np.array([example.series_resistance_ohm for example in examples], float)
    losses = np.array(
        [visible_loss(each.evidence.curve(response).relative_power, response) for each in examples]
    )
    terms = np.column_stack([np.ones(len(ohms)), np.sqrt(losses)])
    gain = 0.0
    for kept, out in _folds(examples):
        if kept:
            rest = np.delete(np.arange(len(ohms)), out)
            line = terms[out] @ nnls(terms[rest], ohms[rest])[0]
            gain += np.abs(ohms[rest].mean() - ohms[out]).sum() - np.abs(line - ohms[out]).sum()
    sound, rise = nnls(terms, ohms)[0].round(_DIGITS).tolist()
    first = examples[0].evidence
    if gain <= 1e-9 or not (0 < sound <= 100 and rise <= 100) or first.module.rated_power_w is None:
        return None
    return ResistanceModel(
        sound_ohm=sound,
        rise_ohm=rise,
        greatest_loss=round(min(1.0, _LOSS_REACH * float(losses.max())), _DIGITS),
        cells=first.wiring.substring.size,
        rated_power_w=first.module.rated_power_w,
    )


_GREATEST_RELATIVE_POWER = 1.3
# A median this far from the photos' estimates is a wrong nameplate or unit, not a kind of module.
_GREATEST_MISFIT = 0.3
_PARAMETERS = ("pmp_w", "vmp_v", "imp_a", "voc_v", "isc_a", "rs_ohm")


@dataclass(frozen=True)
class MeasuredPhoto:
    example: Example
    measurement: Measurement
    grey: "GreyLevels"


@dataclass(frozen=True)
class CalibrationReport:
    calibration: Calibration
    photos: int
    has_serials: bool
    error_before: float
    """Errors are mean absolute ones, as shares of nameplate."""
    error_after: float | None
    """On modules that were left out of the fit. None if there is only one."""
    correlations: dict[str, "Correlations"]


def measured_photo(picture: ModulePicture, row: Measurement, module_type: ModuleType) -> MeasuredPhoto:
    rated = module_parameters(module_type).rated_power_w or row.rated_power_w
    relative = row.pmp_w / rated if row.pmp_w is not None and rated else row.relative_power
    if relative is None:
        raise InputError(f"Its measurement on line {row.line} has no nameplate power. Add --rated-power.")
    if relative > _GREATEST_RELATIVE_POWER:
        raise InputError(
            f"Its measurement on line {row.line} is {relative:.0%} of nameplate. Check the rated power."
        )
    evidence = Evidence(picture, replace(module_type, rated_power_w=rated))
    return MeasuredPhoto(
        Example(evidence, row.serial or row.file, relative, row.rs_ohm), row, grey_levels(picture)
    )


def calibrate_on(photos: Sequence[MeasuredPhoto]) -> CalibrationReport:
    if not photos:
        raise InputError(
            "No photo has both a measurement and a module that can be judged. Name each photo in the "
            "table's column `file`, or put its serial in the photo's name."
        )
    shipped, examples = shipped_calibration(), [photo.example for photo in photos]
    measured = np.array([example.relative_power for example in examples])
    before = np.array([example.evidence.curve(shipped.response).relative_power for example in examples])
    if abs(np.median(measured - before)) > _GREATEST_MISFIT:
        raise InputError(
            f"The modules measure {np.median(measured):.0%} of nameplate, but look like "
            f"{np.median(before):.0%}. Check the rated power, the table's units and its irradiance."
        )
    fit = fit_calibration(examples, shipped)
    parameters = {name: [getattr(photo.measurement, name) for photo in photos] for name in _PARAMETERS}
    return CalibrationReport(
        calibration=fit.calibration,
        photos=len(photos),
        has_serials=all(photo.measurement.serial for photo in photos),
        error_before=float(np.abs(before - measured).mean()),
        error_after=None if fit.left_out is None else float(np.abs(fit.left_out - measured).mean()),
        correlations=correlate(
            [photo.grey for photo in photos], {"relative_power": measured.tolist(), **parameters}
        ),
    )


_STEPS = 100
THRESHOLDS = np.arange(1, _STEPS) / _STEPS
# The paper's scale is the very brightest pixel, which one faulty pixel of the sensor would set.
_WHITE_QUANTILE = 0.999
_LEAST_PHOTOS = 4


@dataclass(frozen=True)
class GreyLevels:
    """From the sensor's zero, 0, to the module's brightest, 1."""

    statistics: dict[str, float]
    sweeps: dict[str, Floats]
    """For each of THRESHOLDS: the pixels under it, counted and summed, over the number of all pixels."""


@dataclass(frozen=True)
class Correlations:
    """Pearson's r with one I-V parameter. It is 0 for a figure that is the same in all photos."""

    photos: int
    statistics: dict[str, float]
    sweeps: dict[str, Floats]

    def best(self, sweep: str) -> tuple[float, float]:
        """The strongest r, and its threshold."""
        index = int(np.abs(self.sweeps[sweep]).argmax())
        return float(self.sweeps[sweep][index]), float(THRESHOLDS[index])


def grey_levels(picture: ModulePicture) -> GreyLevels:
    white = np.quantile(picture.light, _WHITE_QUANTILE) or picture.light.max()
    levels = np.minimum(picture.light.ravel() / white, 1).astype(np.float64)
    steps = (levels * _STEPS).astype(np.intp)
    counts, sums = (np.bincount(steps, weights, _STEPS).cumsum() / levels.size for weights in (None, levels))
    return GreyLevels(
        {"mean": float(levels.mean()), "median": float(np.median(levels)), "deviation": float(levels.std())},
        {"dark_count": counts[: len(THRESHOLDS)], "dark_sum": sums[: len(THRESHOLDS)]},
    )


def correlate(
    photos: Sequence[GreyLevels], parameters: Mapping[str, Sequence[float | None]]
) -> dict[str, Correlations]:
    """Leaves out a parameter that too few photos have, or that does not vary."""
    found = {}
    for name, values in parameters.items():
        known = [photo for photo, value in zip(photos, values, strict=True) if value is not None]
        measured = np.array([value for value in values if value is not None])
        if len(known) >= _LEAST_PHOTOS and np.ptp(measured):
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
