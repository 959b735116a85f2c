"""Calibrates on a user's measured photos, and says what that gained on modules that were left out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pvscope.errors import InputError
from pvscope.plant.module_types import ModuleType
from pvscope_power.calibration import Calibration, shipped_calibration
from pvscope_power.correlations import Correlations, GreyLevels, correlate, grey_levels
from pvscope_power.datasheet import sound_module
from pvscope_power.evidence import Evidence
from pvscope_power.fitting import Example, fit_calibration
from pvscope_power.measurements import Measurement
from pvscope_power.module_picture import ModulePicture

_GREATEST_RELATIVE_POWER = 1.3
# A median this far from the photos' estimates is a wrong nameplate or unit, not a kind of module.
_GREATEST_MISFIT = 0.3
_PARAMETERS = ("pmp_w", "vmp_v", "imp_a", "voc_v", "isc_a", "rs_ohm")


@dataclass(frozen=True)
class MeasuredPhoto:
    example: Example
    measurement: Measurement
    grey: GreyLevels


@dataclass(frozen=True)
class Review:
    calibration: Calibration
    photos: int
    has_serials: bool
    error_before: float
    """Errors are mean absolute ones, as shares of nameplate."""
    error_after: float | None
    """On modules that were left out of the fit. None if there is only one."""
    correlations: dict[str, Correlations]


def measured_photo(picture: ModulePicture, row: Measurement, module_type: ModuleType) -> MeasuredPhoto:
    rated = sound_module(module_type).rated_power_w or row.rated_power_w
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


def calibrate_on(photos: Sequence[MeasuredPhoto]) -> Review:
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
    return Review(
        calibration=fit.calibration,
        photos=len(photos),
        has_serials=all(photo.measurement.serial for photo in photos),
        error_before=float(np.abs(before - measured).mean()),
        error_after=None if fit.left_out is None else float(np.abs(fit.left_out - measured).mean()),
        correlations=correlate(
            [photo.grey for photo in photos], {"relative_power": measured.tolist(), **parameters}
        ),
    )
