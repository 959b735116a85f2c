"""Gives each outlined module of a frame its verdict, and warns of conditions that make verdicts less certain.

The steps are `patches`, `features`, `diagnosis`, `hotspots` and `severity`. See also docs/methods.md.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pvscope.contracts.labels import HEALTHY
from pvscope.errors import InputError
from pvscope.image_models.drift import DriftMonitor
from pvscope_ir import quadrilaterals
from pvscope_ir.arrays import Floats, Image, Mask, validate_frame
from pvscope_ir.crops import DRIFT_FEATURE_COUNT, SHIPPED_MODEL, CropClassifier
from pvscope_ir.faults.diagnosis import diagnose, sample_for_drift
from pvscope_ir.faults.features import measure_features
from pvscope_ir.faults.hotspots import HotSpot, MeasuredFrame, SpotParameters
from pvscope_ir.faults.patches import CELLS_ACROSS, Patches, blur, rectify
from pvscope_ir.faults.severity import NO_ACTION, Rating, SeverityLimits, rate_severity
from pvscope_ir.outline import Outline

_RULES_VERSION = 1  # raise it with any change that can alter a verdict

# Below these, a module gets no verdict.
_MIN_PIXELS_PER_CELL, _MIN_IN_FRAME_SHARE, _MIN_VALID_SHARE = 1.2, 0.3, 0.5
# Beyond these, the frame gets a warning and its verdicts get less confidence.
_MIN_IRRADIANCE_W_M2 = 600.0
_MAX_WIND_M_S = 7.8  # 28 km/h
_MAX_ANGLE_DEG = 60.0
_GOOD_PIXELS_PER_CELL = 3.0
_MAX_BLUR = 0.78  # as `_blurriness` measures it
_MAX_SIZE_RATIO = 2.0  # of the nearest modules to the farthest; a drone looking down at 55° gives about 1.5
_MIN_MODULES = 3
_MIN_CONFIDENCE_FACTOR, _GLINT_CONFIDENCE_FACTOR = 0.4, 0.5

_TOO_SMALL = "The module covers too few pixels. Take it from closer."
_CUT_OFF = "Too little of the module is in the frame. Use a frame that shows more of it."
_NOT_VALID = (
    "Most of the module is seen too obliquely or too coarsely. Take it from closer and more squarely."
)
_NOTHING_JUDGED = "No module was judged, so this frame does not show that any is healthy."
_REFLECTION = (
    "A reflection lies on some modules. It is no fault, but can hide one: see them in another frame."
)
_UNDER_GLINT = Rating(
    NO_ACTION,
    "The warm patch fades out like a reflection, and is no fault.",
    "Check the module in a frame from another angle, since a reflection can hide a fault.",
)


@dataclass(frozen=True)
class Conditions:
    """The conditions in which a frame was taken, as far as they are known."""

    irradiance_w_m2: float | None = None
    wind_m_s: float | None = None
    view_angle_deg: float | None = None  # from the module's normal


@dataclass(frozen=True)
class ModuleVerdict:
    """The verdict on one module. Temperatures are those of its fault, or of the module if it is healthy."""

    outline: Outline
    pixels_per_cell: float
    not_judged_because: str = ""  # if this is set, the fields below it keep their defaults
    label: str | None = None
    anomaly_probability: float | None = None
    confidence: float = 0.0
    delta_t_k: float | None = None
    delta_t_1000_k: float | None = None
    temperature_c: float | None = None
    severity: int | None = None  # 1 no action, 2 repair in time, 3 safety matter
    rule: str = ""
    action: str = ""
    hot_spots: tuple[HotSpot, ...] = ()  # the hottest first
    glint: bool = False  # a reflection lies on the module


@dataclass(frozen=True)
class FrameVerdict:
    anomaly_probability: float  # the verdict of Manno et al.: "hot spot" from one half up, else "operative"
    modules: tuple[ModuleVerdict, ...]  # one for each outline, in the same order
    warnings: tuple[str, ...]


class _Warning(NamedTuple):
    text: str
    confidence_factor: float = 1.0


_DEFAULT_LIMITS, _DEFAULT_SPOTS, _UNKNOWN_CONDITIONS = SeverityLimits(), SpotParameters(), Conditions()


class Judge:
    """Judges modules against their neighbours, and monitors drift if `monitored`. It is thread-safe."""

    def __init__(
        self,
        limits: SeverityLimits = _DEFAULT_LIMITS,
        model: Path = SHIPPED_MODEL,
        *,
        monitored: bool = False,
    ) -> None:
        self._limits = limits
        self.classifier = CropClassifier(model)
        model_version = self.classifier.version
        self.monitor = DriftMonitor.beside(model, model_version, DRIFT_FEATURE_COUNT) if monitored else None
        self.version: str = f"{model_version}-r{_RULES_VERSION}"

    def judge(
        self,
        values: NDArray[Any],
        radiometric: bool,
        outlines: Sequence[Outline],
        conditions: Conditions = _UNKNOWN_CONDITIONS,
        spots: SpotParameters = _DEFAULT_SPOTS,
        valid: Mask | None = None,
    ) -> FrameVerdict:
        """Judge a frame of °C if `radiometric`, else of values from 0 to 1. Only `valid` pixels count."""
        values = validate_frame(values)
        if valid is not None and valid.shape != values.shape:
            raise InputError(
                "The mask of valid pixels has another size than the frame. Give both the same size."
            )
        patches, reasons = _usable_patches(values, outlines, valid)
        warnings = list(_condition_warnings(conditions))
        judged: Iterator[ModuleVerdict] = iter(())
        if patches is not None:
            warnings += _image_warnings(patches)
            features = measure_features(patches, values, radiometric)
            if self.monitor:
                sample_for_drift(self.monitor, patches, features, self.classifier)
            frame = MeasuredFrame(values, radiometric, conditions.irradiance_w_m2, patches, features)
            usable = [outline for outline, why in zip(outlines, reasons, strict=True) if not why]
            judged = self._verdicts(frame, usable, spots, math.prod(factor for _, factor in warnings))
        elif outlines:
            warnings.append(_Warning(_NOTHING_JUDGED))
        modules = tuple(
            ModuleVerdict(outline, float(_pixels_per_cell([outline])[0]), why) if why else next(judged)
            for outline, why in zip(outlines, reasons, strict=True)
        )
        if any(module.glint for module in modules):
            warnings.append(_Warning(_REFLECTION))
        # The frame takes the maximum, since a hundred small probabilities do not add up to a fault.
        anomaly = max((module.anomaly_probability or 0.0 for module in modules), default=0.0)
        return FrameVerdict(anomaly, modules, tuple(warning.text for warning in warnings))

    def _verdicts(
        self, frame: MeasuredFrame, outlines: Sequence[Outline], parameters: SpotParameters, quality: float
    ) -> Iterator[ModuleVerdict]:
        """Yield a verdict for each patch. `quality`, up to 1, is the frame's factor on every confidence."""
        pixels_per_cell = frame.patches.pixels_per_cell
        resolution = [
            1.0 if s >= 1 else _confidence_factor(s) for s in pixels_per_cell / _GOOD_PIXELS_PER_CELL
        ]
        factors = quality * np.array(resolution) * np.sqrt(frame.patches.visible_share)
        factors *= np.sqrt(np.clip([outline.confidence for outline in outlines], 0, 1))
        for index, found in enumerate(diagnose(frame.patches, frame.features, self.classifier)):
            label, faulty = found.label, found.label != HEALTHY
            # Severity rests on the default search, so that no filter by size can hide a burning cell.
            spots = frame.hot_spots(index, _DEFAULT_SPOTS) if faulty else ()
            faults = frame.temperatures(index, label, spots) if frame.radiometric else {label: None}
            rated = [(each, rate_severity(kind, each, self._limits)) for kind, each in faults.items()]
            temperature, rating = max(rated, key=lambda pair: pair[1].severity)
            if found.glint and not faulty:
                rating = _UNDER_GLINT
            if faulty and parameters != _DEFAULT_SPOTS:
                spots = frame.hot_spots(index, parameters)
            # A healthy module without neighbours has no reference for a ΔT.
            rise = temperature if faulty or frame.features.neighbour_count[index] else None
            certainty = max(found.probability, 1 - found.probability)
            yield ModuleVerdict(
                outline=outlines[index],
                pixels_per_cell=float(pixels_per_cell[index]),
                label=label,
                anomaly_probability=found.probability,
                confidence=certainty
                * (_GLINT_CONFIDENCE_FACTOR if found.glint else 1)
                * float(factors[index]),
                delta_t_k=rise.delta_t_k if rise else None,
                delta_t_1000_k=rise.delta_t_1000_k if rise else None,
                temperature_c=temperature.temperature_c if temperature else None,
                severity=rating.severity,
                rule=rating.rule,
                action=rating.action,
                hot_spots=spots,
                glint=found.glint,
            )


def _usable_patches(
    values: Image, outlines: Sequence[Outline], valid: Mask | None
) -> tuple[Patches | None, list[str]]:
    """Return the patches of the modules that can be judged, and for each outline why it cannot, or ""."""
    well_formed = _pixels_per_cell(outlines) > 0
    reasons = np.full(len(outlines), _TOO_SMALL, object)
    if not well_formed.any():
        return None, list(reasons)
    patches = rectify(values, list(compress(outlines, well_formed)), valid)
    failures = [
        patches.in_frame_share < _MIN_IN_FRAME_SHARE,
        patches.visible_share < _MIN_VALID_SHARE * patches.in_frame_share,
        patches.pixels_per_cell < _MIN_PIXELS_PER_CELL,
    ]
    reasons[well_formed] = np.select(failures, [_CUT_OFF, _NOT_VALID, _TOO_SMALL], "").tolist()
    usable = reasons[well_formed] == ""
    return patches.select(usable) if usable.any() else None, list(reasons)


def _pixels_per_cell(outlines: Sequence[Outline]) -> Floats:
    """Return the width of a cell in each outline, or 0 if it is not a convex, clockwise quadrilateral."""
    corners = np.array([outline.corners for outline in outlines], float).reshape(-1, 4, 2)
    convex = quadrilaterals.is_convex(np.nan_to_num(corners, posinf=0, neginf=0))
    well_formed = convex & np.isfinite(corners).all((1, 2))
    pixels = np.zeros(len(corners))
    pixels[well_formed] = quadrilaterals.widths(corners[well_formed]) / CELLS_ACROSS
    return pixels


def _condition_warnings(conditions: Conditions) -> Iterator[_Warning]:
    irradiance, wind, angle = conditions.irradiance_w_m2, conditions.wind_m_s, conditions.view_angle_deg
    if irradiance is not None and irradiance < _MIN_IRRADIANCE_W_M2:
        yield _Warning(
            f"At {irradiance:.0f} W/m², faults warm up little and some stay unseen. "
            f"Inspect at {_MIN_IRRADIANCE_W_M2:.0f} W/m² or more.",
            _confidence_factor(irradiance / _MIN_IRRADIANCE_W_M2),
        )
    if wind is not None and wind > _MAX_WIND_M_S:
        yield _Warning(
            f"Wind of {wind:.1f} m/s cools hot spots, so they look milder than they are. "
            f"Inspect at {_MAX_WIND_M_S} m/s or less.",
            _confidence_factor(_MAX_WIND_M_S / wind),
        )
    if angle is not None and angle > _MAX_ANGLE_DEG:
        yield _Warning(
            f"At a flat angle, {angle:.0f}° from the modules' normal, glass mirrors the sky. "
            f"Keep within {_MAX_ANGLE_DEG:.0f}°.",
            _confidence_factor((90 - angle) / (90 - _MAX_ANGLE_DEG)),
        )


def _image_warnings(patches: Patches) -> Iterator[_Warning]:
    pixels = float(np.median(patches.pixels_per_cell))
    if pixels < _GOOD_PIXELS_PER_CELL:
        # This warning has no factor, because each module's own resolution lowers its confidence.
        text = f"With only {pixels:.1f} pixels a cell, hot cells look cooler than they are. Fly lower."
        yield _Warning(text)
    elif (blurriness := _blurriness(patches)) > _MAX_BLUR:
        text = "The frame is blurred, so small hot spots fade. Check the focus, or fly more slowly."
        yield _Warning(text, _confidence_factor((1 - blurriness) / (1 - _MAX_BLUR)))
    farthest, nearest = np.percentile(patches.pixels_per_cell, [10, 90]).tolist()
    if nearest > _MAX_SIZE_RATIO * farthest:
        text = "The view is so flat that far modules are easily misjudged. Look at them more squarely."
        yield _Warning(text, _confidence_factor(_MAX_SIZE_RATIO * farthest / nearest))
    if len(patches.pixels) < _MIN_MODULES:
        text = "With so few modules to compare, one that is warm all over can be missed. Take in more."
        yield _Warning(text, _confidence_factor(1))


def _blurriness(patches: Patches) -> float:
    """Return the share of the edges' slope that survives more blur. A sharp edge loses most of its slope."""
    again = blur(patches.pixels, 7)
    shares = []
    for axis in (1, 2):
        before, after = (np.abs(np.diff(one.mean(axis=axis))).max(axis=1) for one in (patches.pixels, again))
        shares.append(np.median(after / np.maximum(before, 1e-9)))
    return float(max(shares))


def _confidence_factor(ratio: float) -> float:
    """Return the cost of crossing a limit, which starts at a tenth. `ratio` is 1 at the limit, then falls."""
    return max(_MIN_CONFIDENCE_FACTOR, 0.9 * ratio)
