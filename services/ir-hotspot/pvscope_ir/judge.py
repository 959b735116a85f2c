"""Judges the outlined modules of a thermal frame, each against its neighbours. See docs/methods.md."""

import math
from collections.abc import Iterator, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvscope.contracts.labels import HEALTHY
from pvscope.errors import InputError
from pvscope.image_models.drift import DriftMonitor
from pvscope_ir import quadrilaterals, quality
from pvscope_ir.case import Case
from pvscope_ir.crop_input import Picture
from pvscope_ir.crop_traits import TRAITS
from pvscope_ir.crops import SHIPPED_MODEL, CropClassifier
from pvscope_ir.diagnosis import Diagnosis, diagnose
from pvscope_ir.frame_crops import watch_frame
from pvscope_ir.hotspots import Frame, SpotParameters
from pvscope_ir.outline import Outline
from pvscope_ir.patches import CELLS_ACROSS, Mask, Numbers, Patches, cut
from pvscope_ir.severity import NO_ACTION, Heat, Rating, SeverityLimits, rate
from pvscope_ir.signs import measure
from pvscope_ir.verdicts import Conditions, FrameVerdict, HotSpot, ModuleVerdict

__all__ = ["Conditions", "FrameVerdict", "HotSpot", "Judge", "ModuleVerdict"]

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
    sound = quadrilaterals.convex(np.nan_to_num(corners, posinf=0, neginf=0)) & np.isfinite(corners).all(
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
        doubts = quality.about_conditions(conditions)
        judged: Iterator[ModuleVerdict] = iter(())
        if patches is not None:
            doubts += quality.about_picture(patches)
            case = Case(frame, patches, measure(patches, frame.values, radiometric))
            if self.watch:
                watch_frame(self.watch, case, self.classifier)
            fit = [outline for outline, why in zip(outlines, reasons, strict=True) if not why]
            judged = self._verdicts(case, fit, spots, math.prod(doubt.factor for doubt in doubts))
        elif outlines:
            doubts.append(quality.Doubt(_NOTHING_JUDGED))
        modules = tuple(
            _not_judged(outline, why) if why else next(judged)
            for outline, why in zip(outlines, reasons, strict=True)
        )
        if any(module.glint for module in modules):
            doubts.append(quality.Doubt(_REFLECTION))
        # The likeliest module speaks for the frame: a hundred small doubts do not add up to a fault.
        anomaly = max((module.anomaly_probability or 0.0 for module in modules), default=0.0)
        return FrameVerdict(anomaly, modules, tuple(doubt.warning for doubt in doubts))

    def _rated(
        self, case: Case, index: int, found: Diagnosis, spots: Sequence[HotSpot]
    ) -> tuple[Heat | None, Rating]:
        """By the gravest of the module's faults."""
        heats = case.heats(index, found.label, spots) if case.frame.radiometric else {found.label: None}
        rated = [(heat, rate(kind, heat, self._limits)) for kind, heat in heats.items()]
        heat, rating = max(rated, key=lambda pair: pair[1].severity)
        return heat, _UNDER_GLINT if found.glint and found.label == HEALTHY else rating

    def _verdicts(
        self, case: Case, outlines: Sequence[Outline], parameters: SpotParameters, trust: float
    ) -> Iterator[ModuleVerdict]:
        pixels_per_cell = case.patches.pixels_per_cell
        trusts = trust * quality.resolution_factors(case.patches) * np.sqrt(case.patches.seen_share)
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
