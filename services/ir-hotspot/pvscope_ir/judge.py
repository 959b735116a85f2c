"""Judges the outlined modules of a thermal frame, each against its neighbours. See docs/ir-verdicts.md."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvscope.errors import InputError
from pvscope_ir import hotspots, quadrilaterals, quality, stacks
from pvscope_ir.crop_input import Picture
from pvscope_ir.crops import HEALTHY, CropClassifier
from pvscope_ir.diagnosis import Diagnosis, diagnose
from pvscope_ir.hotspots import Frame, Healthy, SpotParameters
from pvscope_ir.outline import Outline
from pvscope_ir.patches import CELLS_ACROSS, FACE, Mask, Patches, cut
from pvscope_ir.severity import NO_ACTION, WIDE_FAULTS, Heat, Rating, SeverityLimits, at_full_sun, rate
from pvscope_ir.signs import Signs, measure
from pvscope_ir.verdicts import Conditions, FrameVerdict, HotSpot, ModuleVerdict

__all__ = ["Conditions", "FrameVerdict", "HotSpot", "Judge", "ModuleVerdict"]

_RULES_VERSION = 1  # raise it with any change that can alter a verdict
_LEAST_PIXELS_PER_CELL = 1.2
_LEAST_IN_VIEW = 0.3
_LEAST_VALID = 0.5
_GLINT_CONFIDENCE = 0.5
# With the default threshold, a spot that is plain enough to flag its module is also located.
_DEVIATIONS_IN_LIMIT = 4.0

_TOO_SMALL = "The module covers too few pixels. Take it from closer."
_CUT_OFF = "Too little of the module is in the frame. Use a frame that shows more of it."
_NOT_VALID = (
    "Most of the module is seen too obliquely or too coarsely. Take it from closer and more squarely."
)
_NOTHING_JUDGED = "No module was judged, so this frame does not show that any is healthy."
_UNDER_GLINT = Rating(
    NO_ACTION,
    "The warm patch fades out like a reflection, and is no fault.",
    "Check the module in a frame from another angle, since a reflection can hide a fault.",
)


@dataclass(frozen=True)
class _Case:
    """All that is known of the modules that can be judged."""

    frame: Frame
    patches: Patches
    signs: Signs
    parameters: SpotParameters

    def healthy(self, index: int) -> Healthy:
        """Where a module is cooler than its neighbours, its own sound cells are the nearer reference."""
        level = min(self.signs.healthy_level[index], self.patches.levels[index])
        return Healthy(float(level), float(self.signs.spot.limit[index]) / _DEVIATIONS_IN_LIMIT)

    def spots(self, index: int, outline: Outline, parameters: SpotParameters) -> tuple[HotSpot, ...]:
        return hotspots.locate(
            self.frame, self.patches, index, outline.corners, self.healthy(index), parameters
        )

    def heat(self, temperature_c: float, healthy_c: float) -> Heat:
        delta = temperature_c - healthy_c
        return Heat(delta, at_full_sun(delta, self.frame.irradiance_w_m2), temperature_c)


def _checked(values: NDArray[Any], valid: Mask | None) -> Picture:
    if values.ndim != 2 or not values.size or values.dtype.kind not in "uif" or not np.isfinite(values).all():
        raise InputError("The frame is not a matrix of finite numbers. Pass one value for each pixel.")
    if valid is not None and valid.shape != values.shape:
        raise InputError("The mask of valid pixels has another size than the frame. Give both the same size.")
    return np.ascontiguousarray(values, np.float32)


def _pixels_per_cell(outline: Outline) -> float:
    corners = outline.corners
    if corners.shape != (4, 2) or not np.isfinite(corners).all() or not quadrilaterals.convex(corners):
        return 0.0
    return float(quadrilaterals.widths(corners)) / CELLS_ACROSS


def _obstacles(patches: Patches) -> list[str]:
    """Why each module cannot be judged, or nothing."""
    checks = [
        patches.in_view < _LEAST_IN_VIEW,
        patches.seen_share < _LEAST_VALID * patches.in_view,
        patches.pixels_per_cell < _LEAST_PIXELS_PER_CELL,
    ]
    return [str(reason) for reason in np.select(checks, [_CUT_OFF, _NOT_VALID, _TOO_SMALL], "")]


def _not_judged(outline: Outline, why: str) -> ModuleVerdict:
    pixels = _pixels_per_cell(outline)
    return ModuleVerdict(outline, None, why, None, 0.0, None, None, None, None, "", "", (), pixels, False)


def _heats(case: _Case, index: int, label: str, spots: Sequence[HotSpot]) -> list[tuple[str, Heat]]:
    """The named fault's heat, then that of any other kind which the module plainly has too."""
    healthy, level = case.healthy(index).level, float(case.patches.levels[index])
    face = case.patches.pixels[index][FACE]
    # A warm third of the face has its middle at five sixths of all pixels.
    wide = level if label == "offline_module" else float(stacks.quantiles(face[None], 5 / 6)[0, 0])
    hottest = case.heat(float(face.max()), healthy)
    if spots and spots[0].delta_t_k is not None:
        hottest = Heat(spots[0].delta_t_k, spots[0].delta_t_1000_k, healthy + spots[0].delta_t_k)
    heats = [(label, case.heat(wide, healthy) if label in WIDE_FAULTS else hottest)]
    if label in WIDE_FAULTS and case.signs.spot.strength[index] >= 1:
        heats.append(("cell", hottest))
    if label not in WIDE_FAULTS and case.signs.level.strength[index] >= 1:
        heats.append(("offline_module", case.heat(level, healthy)))
    return heats


class Judge:
    """One instance can serve many threads."""

    def __init__(self, limits: SeverityLimits = SeverityLimits()) -> None:  # noqa: B008
        self._limits = limits
        self._classifier = CropClassifier()
        self.version: str = f"{self._classifier.version}-r{_RULES_VERSION}"

    def judge(
        self,
        values: NDArray[Any],
        radiometric: bool,
        outlines: Sequence[Outline],
        conditions: Conditions = Conditions(),  # noqa: B008
        spots: SpotParameters = SpotParameters(),  # noqa: B008
        valid: Mask | None = None,
    ) -> FrameVerdict:
        """`values` are deg C if `radiometric`, else from 0 to 1. Pixels outside `valid` are left out."""
        frame = Frame(_checked(values, valid), radiometric, conditions.irradiance_w_m2)
        doubts = quality.about_conditions(conditions)
        reasons = ["" if _pixels_per_cell(outline) > 0 else _TOO_SMALL for outline in outlines]
        if shaped := [index for index, reason in enumerate(reasons) if not reason]:
            patches = cut(frame.values, [outlines[index] for index in shaped], valid)
            for index, reason in zip(shaped, _obstacles(patches), strict=True):
                reasons[index] = reason
        verdicts = {index: _not_judged(outlines[index], why) for index, why in enumerate(reasons) if why}
        if judged := [index for index, reason in enumerate(reasons) if not reason]:
            patches = patches.take(np.isin(shaped, judged))
            doubts += quality.about_picture(patches)
            case = _Case(frame, patches, measure(patches, radiometric), spots)
            trust = math.prod(doubt.factor for doubt in doubts)
            verdicts.update(
                zip(judged, self._verdicts(case, [outlines[i] for i in judged], trust), strict=True)
            )
        elif outlines:
            doubts.append(quality.Doubt(_NOTHING_JUDGED))
        modules = tuple(verdicts[index] for index in range(len(outlines)))
        # The likeliest module speaks for the frame: a hundred small doubts do not add up to a fault.
        anomaly = max((module.anomaly_probability or 0.0 for module in modules), default=0.0)
        return FrameVerdict(anomaly, modules, tuple(doubt.warning for doubt in doubts))

    def _verdicts(self, case: _Case, outlines: list[Outline], trust: float) -> list[ModuleVerdict]:
        patches = case.patches
        trusts = trust * quality.resolution_factors(patches) * np.sqrt(patches.seen_share)
        diagnoses = diagnose(patches, case.signs, self._classifier)
        return [
            self._verdict(case, index, *each)
            for index, each in enumerate(
                zip(outlines, diagnoses, trusts.tolist(), patches.pixels_per_cell.tolist(), strict=True)
            )
        ]

    def _rated(
        self, case: _Case, index: int, label: str, spots: Sequence[HotSpot]
    ) -> tuple[Heat | None, Rating]:
        if not case.frame.radiometric:
            return None, rate(label, None, self._limits)
        if label == HEALTHY:
            heat = case.heat(float(case.patches.levels[index]), float(case.signs.healthy_level[index]))
            return heat, rate(label, heat, self._limits)
        rated = [(heat, rate(kind, heat, self._limits)) for kind, heat in _heats(case, index, label, spots)]
        return max(rated, key=lambda pair: pair[1].severity)

    def _verdict(
        self,
        case: _Case,
        index: int,
        outline: Outline,
        found: Diagnosis,
        trust: float,
        pixels_per_cell: float,
    ) -> ModuleVerdict:
        faulty = found.label != HEALTHY
        spots = case.spots(index, outline, SpotParameters()) if faulty else ()
        heat, rating = self._rated(case, index, found.label, spots)
        # Severity rests on the default search, so that no filter by size can hide a burning cell.
        if faulty and case.parameters != SpotParameters():
            spots = case.spots(index, outline, case.parameters)
        if found.glint and not faulty:
            rating, trust = _UNDER_GLINT, trust * _GLINT_CONFIDENCE
        compared = heat if faulty or case.signs.neighbour_count[index] else None
        return ModuleVerdict(
            outline=outline,
            label=found.label,
            not_judged_because="",
            anomaly_probability=found.probability,
            confidence=max(found.probability, 1 - found.probability) * trust,
            delta_t_k=compared.delta_t_k if compared else None,
            delta_t_1000_k=compared.delta_t_1000_k if compared else None,
            temperature_c=heat.temperature_c if heat else None,
            severity=rating.severity,
            rule=rating.rule,
            action=rating.action,
            hot_spots=spots,
            pixels_per_cell=pixels_per_cell,
            glint=found.glint,
        )
