"""What the judge is told and what it answers. Positions are [x, y] in pixels of the frame.

What makes a frame's verdicts less sure: each doubt is a warning and a factor on the confidence.

Judges the outlined modules of a thermal frame, each against its neighbours. See docs/methods.md.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvscope.contracts.labels import HEALTHY
from pvscope.errors import InputError
from pvscope.image_models.drift import DriftMonitor
from pvscope_ir import quadrilaterals
from pvscope_ir.crops import SHIPPED_MODEL, TRAITS, CropClassifier, Picture
from pvscope_ir.faults import patches as stacks
from pvscope_ir.faults.diagnosis import Diagnosis, diagnose, watch_frame
from pvscope_ir.faults.features import measure
from pvscope_ir.faults.hotspots import Case, Frame, HotSpot, SpotParameters
from pvscope_ir.faults.patches import CELLS_ACROSS, Mask, Numbers, Patches, cut
from pvscope_ir.faults.severity import NO_ACTION, FaultTemperature, Rating, SeverityLimits, rate_severity
from pvscope_ir.outline import Outline


@dataclass(frozen=True)
class Conditions:
    irradiance_w_m2: float | None = None
    wind_m_s: float | None = None
    view_angle_deg: float | None = None  # from the module's normal


@dataclass(frozen=True)
class ModuleVerdict:
    """`label`, `anomaly_probability` and `severity` are None where the module was not judged.

    The temperatures are those of the fault, or of the whole module if it has none.
    """

    outline: Outline
    label: str | None
    not_judged_because: str
    anomaly_probability: float | None
    confidence: float
    delta_t_k: float | None
    delta_t_1000_k: float | None
    temperature_c: float | None
    severity: int | None  # 1 no action, 2 repair in time, 3 safety matter
    rule: str
    action: str
    hot_spots: tuple[HotSpot, ...]  # the hottest first
    pixels_per_cell: float
    glint: bool  # a reflection lies on it


@dataclass(frozen=True)
class FrameVerdict:
    """`anomaly_probability` is the verdict of Manno et al.: hot spot from one half up, else operative."""

    anomaly_probability: float
    modules: tuple[ModuleVerdict, ...]  # one for each outline, in their order
    warnings: tuple[str, ...]


_LEAST_IRRADIANCE_W_M2 = 600.0
_MOST_WIND_M_S = 7.8  # 28 km/h
_MOST_ANGLE_DEG = 60.0
_GOOD_PIXELS_PER_CELL = 3.0
_LEAST_FACTOR = 0.4
# Blurring a patch again takes much of a sharp edge's slope, and little of a blurred one's.
_MOST_SLOPE_KEPT = 0.78
_ENOUGH_MODULES = 3
# The nearest modules over the farthest. A drone looking down at 55° gives about 1.5.
_MOST_SIZE_RATIO = 2.0


@dataclass(frozen=True)
class Doubt:
    warning: str
    factor: float = 1.0


def _factor(share: float) -> float:
    """`share` is 1 at the limit and falls beyond it. Crossing the limit costs a tenth at once."""
    return max(_LEAST_FACTOR, 0.9 * share)


def about_conditions(conditions: Conditions) -> list[Doubt]:
    doubts = []
    irradiance, wind, angle = conditions.irradiance_w_m2, conditions.wind_m_s, conditions.view_angle_deg
    if irradiance is not None and irradiance < _LEAST_IRRADIANCE_W_M2:
        warning = (
            f"At {irradiance:.0f} W/m², faults warm up little and some stay unseen. "
            f"Inspect at {_LEAST_IRRADIANCE_W_M2:.0f} W/m² or more."
        )
        doubts.append(Doubt(warning, _factor(irradiance / _LEAST_IRRADIANCE_W_M2)))
    if wind is not None and wind > _MOST_WIND_M_S:
        warning = (
            f"Wind of {wind:.1f} m/s cools hot spots, so they look milder than they are. "
            f"Inspect at {_MOST_WIND_M_S} m/s or less."
        )
        doubts.append(Doubt(warning, _factor(_MOST_WIND_M_S / wind)))
    if angle is not None and angle > _MOST_ANGLE_DEG:
        warning = (
            f"At a flat angle, {angle:.0f}° from the modules' normal, glass mirrors the sky. "
            f"Keep within {_MOST_ANGLE_DEG:.0f}°."
        )
        doubts.append(Doubt(warning, _factor((90 - angle) / (90 - _MOST_ANGLE_DEG))))
    return doubts


def slope_kept(patches: Patches) -> float:
    """The share of the modules' edge slope that survives more blur, in the worse direction."""
    again = stacks.blurred(patches.pixels, 7)
    shares = []
    for axis in (1, 2):
        before, after = (np.abs(np.diff(one.mean(axis=axis))).max(axis=1) for one in (patches.pixels, again))
        shares.append(np.median(after / np.maximum(before, 1e-9)))
    return float(max(shares))


def about_picture(patches: Patches) -> list[Doubt]:
    doubts = []
    pixels = float(np.median(patches.pixels_per_cell))
    if pixels < _GOOD_PIXELS_PER_CELL:
        # Each module's own size lowers its confidence, through `resolution_factors`.
        warning = f"With only {pixels:.1f} pixels a cell, hot cells look cooler than they are. Fly lower."
        doubts.append(Doubt(warning))
    elif (kept := slope_kept(patches)) > _MOST_SLOPE_KEPT:
        warning = "The frame is blurred, so small hot spots fade. Check the focus, or fly more slowly."
        doubts.append(Doubt(warning, _factor((1 - kept) / (1 - _MOST_SLOPE_KEPT))))
    farthest, nearest = np.percentile(patches.pixels_per_cell, [10, 90]).tolist()
    if nearest > _MOST_SIZE_RATIO * farthest:
        warning = "The view is so flat that far modules are easily misjudged. Look at them more squarely."
        doubts.append(Doubt(warning, _factor(_MOST_SIZE_RATIO * farthest / nearest)))
    if len(patches.pixels) < _ENOUGH_MODULES:
        warning = "With so few modules to compare, one that is warm all over can be missed. Take in more."
        doubts.append(Doubt(warning, _factor(1)))
    return doubts


def resolution_factors(patches: Patches) -> Numbers:
    shares = patches.pixels_per_cell / _GOOD_PIXELS_PER_CELL
    return np.array([1.0 if share >= 1 else _factor(share) for share in shares])


_RULES_VERSION = 1  # raise it with any change that can alter a verdict
_LEAST_PIXELS_PER_CELL = 1.2
_LEAST_IN_VIEW = 0.3
_LEAST_VALID = 0.5
_GLINT_CONFIDENCE = 0.5
_DEFAULT_LIMITS, _DEFAULT_SPOTS, _UNKNOWN_CONDITIONS = SeverityLimits(), SpotParameters(), Conditions()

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


def _checked(values: NDArray[Any], valid: Mask | None) -> Picture:
    if values.ndim != 2 or not values.size or values.dtype.kind not in "uif" or not np.isfinite(values).all():
        raise InputError("The frame is not a matrix of finite numbers. Pass one value for each pixel.")
    if valid is not None and valid.shape != values.shape:
        raise InputError("The mask of valid pixels has another size than the frame. Give both the same size.")
    return np.ascontiguousarray(values, np.float32)


def _pixels_per_cell(outlines: Sequence[Outline]) -> Numbers:
    """Zero for an outline that is no convex, clockwise quadrilateral."""
    corners = np.array([outline.corners for outline in outlines], float).reshape(-1, 4, 2)
    sound = quadrilaterals.is_convex(np.nan_to_num(corners, posinf=0, neginf=0)) & np.isfinite(corners).all(
        (1, 2)
    )
    pixels = np.zeros(len(corners))
    pixels[sound] = quadrilaterals.widths(corners[sound]) / CELLS_ACROSS
    return pixels


def _sifted(
    values: Picture, outlines: Sequence[Outline], valid: Mask | None
) -> tuple[Patches | None, list[str]]:
    """The patches of the modules that can be judged, and for every outline why it cannot, or nothing."""
    shaped = _pixels_per_cell(outlines) > 0
    reasons = np.full(len(outlines), _TOO_SMALL, object)
    if not shaped.any():
        return None, list(reasons)
    patches = cut(values, list(compress(outlines, shaped)), valid)
    checks = [
        patches.in_view < _LEAST_IN_VIEW,
        patches.seen_share < _LEAST_VALID * patches.in_view,
        patches.pixels_per_cell < _LEAST_PIXELS_PER_CELL,
    ]
    reasons[shaped] = np.select(checks, [_CUT_OFF, _NOT_VALID, _TOO_SMALL], "").tolist()
    fit = reasons[shaped] == ""
    return patches.take(fit) if fit.any() else None, list(reasons)


def _not_judged(outline: Outline, why: str) -> ModuleVerdict:
    pixels = float(_pixels_per_cell([outline])[0])
    return ModuleVerdict(outline, None, why, None, 0.0, None, None, None, None, "", "", (), pixels, False)


class Judge:
    """One instance can serve many threads."""

    def __init__(
        self, limits: SeverityLimits = _DEFAULT_LIMITS, model: Path = SHIPPED_MODEL, *, watched: bool = False
    ) -> None:
        self._limits = limits
        self.classifier = CropClassifier(model)
        self.watch = DriftMonitor.beside(model, self.classifier.version, TRAITS) if watched else None
        self.version: str = f"{self.classifier.version}-r{_RULES_VERSION}"

    def judge(
        self,
        values: NDArray[Any],
        radiometric: bool,
        outlines: Sequence[Outline],
        conditions: Conditions = _UNKNOWN_CONDITIONS,
        spots: SpotParameters = _DEFAULT_SPOTS,
        valid: Mask | None = None,
    ) -> FrameVerdict:
        """`values` are deg C if `radiometric`, else from 0 to 1. Pixels outside `valid` are left out."""
        frame = Frame(_checked(values, valid), radiometric, conditions.irradiance_w_m2)
        patches, reasons = _sifted(frame.values, outlines, valid)
        doubts = about_conditions(conditions)
        judged: Iterator[ModuleVerdict] = iter(())
        if patches is not None:
            doubts += about_picture(patches)
            case = Case(frame, patches, measure(patches, frame.values, radiometric))
            if self.watch:
                watch_frame(self.watch, case, self.classifier)
            fit = [outline for outline, why in zip(outlines, reasons, strict=True) if not why]
            judged = self._verdicts(case, fit, spots, math.prod(doubt.factor for doubt in doubts))
        elif outlines:
            doubts.append(Doubt(_NOTHING_JUDGED))
        modules = tuple(
            _not_judged(outline, why) if why else next(judged)
            for outline, why in zip(outlines, reasons, strict=True)
        )
        if any(module.glint for module in modules):
            doubts.append(Doubt(_REFLECTION))
        # The likeliest module speaks for the frame: a hundred small doubts do not add up to a fault.
        anomaly = max((module.anomaly_probability or 0.0 for module in modules), default=0.0)
        return FrameVerdict(anomaly, modules, tuple(doubt.warning for doubt in doubts))

    def _rated(
        self, case: Case, index: int, found: Diagnosis, spots: Sequence[HotSpot]
    ) -> tuple[FaultTemperature | None, Rating]:
        """By the gravest of the module's faults."""
        heats = case.heats(index, found.label, spots) if case.frame.radiometric else {found.label: None}
        rated = [(heat, rate_severity(kind, heat, self._limits)) for kind, heat in heats.items()]
        heat, rating = max(rated, key=lambda pair: pair[1].severity)
        return heat, _UNDER_GLINT if found.glint and found.label == HEALTHY else rating

    def _verdicts(
        self, case: Case, outlines: Sequence[Outline], parameters: SpotParameters, trust: float
    ) -> Iterator[ModuleVerdict]:
        pixels_per_cell = case.patches.pixels_per_cell
        trusts = trust * resolution_factors(case.patches) * np.sqrt(case.patches.seen_share)
        trusts *= np.sqrt(np.clip([outline.confidence for outline in outlines], 0, 1))
        for index, found in enumerate(diagnose(case.patches, case.signs, self.classifier)):
            outline, faulty = outlines[index], found.label != HEALTHY
            spots = case.spots(index, _DEFAULT_SPOTS) if faulty else ()
            # Severity rests on the default search, so that no filter by size can hide a burning cell.
            heat, rating = self._rated(case, index, found, spots)
            if faulty and parameters != _DEFAULT_SPOTS:
                spots = case.spots(index, parameters)
            # A lone healthy module has nothing to exceed.
            compared = heat if faulty or case.signs.neighbour_count[index] else None
            sureness = max(found.probability, 1 - found.probability) * (
                _GLINT_CONFIDENCE if found.glint else 1
            )
            yield ModuleVerdict(
                outline=outline,
                label=found.label,
                not_judged_because="",
                anomaly_probability=found.probability,
                confidence=sureness * float(trusts[index]),
                delta_t_k=compared.delta_t_k if compared else None,
                delta_t_1000_k=compared.delta_t_1000_k if compared else None,
                temperature_c=heat.temperature_c if heat else None,
                severity=rating.severity,
                rule=rating.rule,
                action=rating.action,
                hot_spots=spots,
                pixels_per_cell=float(pixels_per_cell[index]),
                glint=found.glint,
            )
