"""Converts between the package's dataclasses and the protobuf messages."""

from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pvscope.pictures.thermograms import Overrides, Thermogram
from pvscope.uploads.ir_options import checked_ir_options
from pvscope.v1 import ir_pb2 as api
from pvscope.v1.capture_pb2 import Point
from pvscope_ir.crops import CropVerdict
from pvscope_ir.faults.hotspots import HotSpot, SpotParameters
from pvscope_ir.faults.judge import Conditions, ModuleVerdict
from pvscope_ir.geometry import GroundPoint, footprint
from pvscope_ir.keypoints import find_keypoints
from pvscope_ir.pipeline import JudgedFrame

_SHARE_DIGITS = 4
_DEGREE_DIGITS = 7  # about a centimetre

GroupT = TypeVar("GroupT", Overrides, Conditions, SpotParameters)


def read_options(options: api.IrOptions, group: type[GroupT]) -> GroupT:
    """Validate the options, and build `group` from those that are set and that it has fields for."""
    names = {field.name for field in fields(group)}
    given: dict[str, Any] = {field.name: value for field, value in checked_ir_options(options).ListFields()}
    return group(**{name: value for name, value in given.items() if name in names})


def crop_message(verdict: CropVerdict) -> api.CropVerdict:
    return api.CropVerdict(
        anomaly_probability=round(verdict.anomaly_probability, _SHARE_DIGITS),
        label=verdict.label,
        probabilities={label: round(value, _SHARE_DIGITS) for label, value in verdict.probabilities.items()},
    )


def frame_message(frame: JudgedFrame) -> api.IrFrame:
    thermogram = frame.thermogram
    modules = zip(frame.verdict.modules, frame.positions, strict=True)
    return api.IrFrame(
        radiometric=thermogram.radiometric,
        why_no_temperatures=thermogram.why_no_temperatures,
        anomaly_probability=round(frame.verdict.anomaly_probability, _SHARE_DIGITS),
        warnings=[*thermogram.warnings, *frame.verdict.warnings],
        width=thermogram.picture_size[0],
        height=thermogram.picture_size[1],
        conditions=api.IrConditions(
            camera=thermogram.camera,
            taken_at=thermogram.taken_at.isoformat() if thermogram.taken_at else None,
            height_m=_rounded(thermogram.pose.height_m),
            pitch_deg=_rounded(thermogram.pose.pitch_deg),
            emissivity=_rounded(thermogram.emissivity, 3),
            reflected_c=_rounded(thermogram.reflected_c),
            distance_m=_rounded(thermogram.distance_m),
            irradiance_w_m2=frame.conditions.irradiance_w_m2,
            wind_m_s=frame.conditions.wind_m_s,
        ),
        modules=[_module_message(module, position, thermogram) for module, position in modules],
    )


def geometry_message(thermogram: Thermogram) -> api.FrameGeometry:
    """Return the footprint and keypoints by which the reporter matches overlapping frames."""
    height, width = thermogram.values.shape
    centre, reach_m = footprint((width, height), thermogram.pose, thermogram.focal_px) or (None, 0.0)
    keypoints = find_keypoints(thermogram.values)
    return api.FrameGeometry(
        centre=_position_message(centre),
        reach_m=reach_m,
        landmark_points=_to_preview(keypoints.points, thermogram).ravel().tolist(),
        landmark_descriptors=keypoints.descriptors.tobytes(),
    )


def _module_message(
    module: ModuleVerdict, position: GroundPoint | None, thermogram: Thermogram
) -> api.IrModule:
    return api.IrModule(
        corners=[Point(x=x, y=y) for x, y in _to_preview(module.outline.corners, thermogram).tolist()],
        whole=module.outline.whole,
        label=module.label,
        not_judged_because=module.not_judged_because,
        anomaly_probability=_rounded(module.anomaly_probability, _SHARE_DIGITS),
        confidence=round(module.confidence, _SHARE_DIGITS),
        delta_t_k=_rounded(module.delta_t_k),
        delta_t_1000_k=_rounded(module.delta_t_1000_k),
        temperature_c=_rounded(module.temperature_c),
        severity=module.severity,
        rule=module.rule,
        action=module.action,
        hot_spots=[_spot_message(spot, thermogram) for spot in module.hot_spots],
        pixels_per_cell=round(module.pixels_per_cell, 1),
        glint=module.glint,
        position=_position_message(position),
    )


def _spot_message(spot: HotSpot, thermogram: Thermogram) -> api.HotSpot:
    ((x, y),) = _to_preview(spot.centre, thermogram).tolist()
    return api.HotSpot(
        centre=Point(x=x, y=y),
        box=_to_preview(spot.box, thermogram).ravel().tolist(),
        area_px=round(spot.area_px, 1),
        area_share=round(spot.area_share, _SHARE_DIGITS),
        delta_t_k=_rounded(spot.delta_t_k),
        delta_t_1000_k=_rounded(spot.delta_t_1000_k),
    )


def _position_message(point: GroundPoint | None) -> api.GroundPosition | None:
    if point is None:
        return None
    return api.GroundPosition(
        latitude=round(point.latitude, _DEGREE_DIGITS),
        longitude=round(point.longitude, _DEGREE_DIGITS),
        error_m=round(point.error_m, 1),
    )


def _to_preview(points: ArrayLike, thermogram: Thermogram) -> NDArray[np.float64]:
    """Convert points from pixels of the thermal data to those of the preview, which may differ in size."""
    scale = np.divide(thermogram.picture_size, thermogram.values.shape[::-1])
    return ((np.asarray(points, np.float64).reshape(-1, 2) + 0.5) * scale - 0.5).round(1)


def _rounded(value: float | None, digits: int = 1) -> float | None:
    return None if value is None else round(float(value), digits)
