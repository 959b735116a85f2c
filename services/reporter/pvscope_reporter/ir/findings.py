"""From the frames of one inspection to one finding for each faulty module."""

import copy
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from pvscope.contracts.labels import FAULTS, HEALTHY, SEVERITIES, is_fault
from pvscope.contracts.messages import message_to_dict, optional_field
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.events_pb2 import IrAnalysed
from pvscope.v1.ir_pb2 import GroundPosition, IrModule
from pvscope.v1.reporter_pb2 import Finding
from pvscope_reporter.analyses import Analysis
from pvscope_reporter.findings import MOST_NAMES, finding_in
from pvscope_reporter.merging import Frame, FrameHead, Merged, Merger, SeenModule

_POSITION_DIGITS = 7
_CONTRADICTED = "Most frames that show this module show it as healthy, so this may be a false alarm."


@dataclass(frozen=True)
class ThermalFinding:
    finding: Finding
    capture: Capture
    is_alone: bool
    """No other module in its frame is faulty."""
    overlay_key: str
    close_up_key: str
    glint: bool
    views: tuple[tuple[str, int], ...]
    """Each capture that shows the fault, with the module's index there."""
    other_views: tuple[tuple[str, int], ...] = ()
    """Those that show the module, and no fault."""

    @property
    def all_views(self) -> tuple[tuple[str, int], ...]:
        return self.views + self.other_views

    @property
    def is_faulty(self) -> bool:
        return bool(self.finding.label) and not self.glint


def is_sound(event: IrAnalysed) -> bool:
    """Whether findings can be made of it. One that cannot would break every report that it is in."""
    try:
        json.dumps(message_to_dict(event.frame), allow_nan=False)
        head_of(event, "", has_faults=False)
        _frame(event)
    except ValueError:
        return False
    return bool(event.model_version) and all(
        len(module.corners) == 4
        and (module.label in ("", HEALTHY) or (module.label in FAULTS and module.severity in SEVERITIES))
        for module in event.frame.modules
    )


def head_of(event: IrAnalysed, key: str, *, has_faults: bool) -> FrameHead:
    conditions, centre = event.frame.conditions, optional_field(event.geometry, "centre")
    taken_at = datetime.fromisoformat(conditions.taken_at) if conditions.taken_at else None
    return FrameHead(
        key=key,
        name=event.capture.name,
        camera=conditions.camera,
        # Only differences matter, so a clock without a zone may count as UTC.
        taken_at_s=taken_at.replace(tzinfo=taken_at.tzinfo or UTC).timestamp() if taken_at else None,
        centre=(centre.latitude, centre.longitude) if centre else None,
        reach_m=event.geometry.reach_m,
        has_faults=has_faults,
    )


def merged_findings(
    heads: Mapping[str, FrameHead], load: Callable[[str], IrAnalysed], merger: Merger
) -> list[ThermalFinding]:
    modules = merger.merge(list(heads.values()), lambda key: _frame(load(key)))
    return [_finding(module, load(module.best[0]), heads) for module in modules]


def lone_finding(analysis: Analysis, index: int, module: IrModule) -> ThermalFinding:
    """For a module in which the model saw no fault. It has no label."""
    finding = finding_in(analysis.capture, index, analysis.model_version)
    finding.MergeFrom(_as_measured(module))
    place = optional_field(module, "position")
    position = place and _position(place.latitude, place.longitude, place.error_m)
    finding.MergeFrom(
        Finding(position=position, seen_in=[analysis.capture.name], confidence=module.confidence)
    )
    overlay_key, views = analysis.pictures.get("overlay", ""), ((analysis.capture.id, index),)
    return ThermalFinding(finding, analysis.capture, False, overlay_key, "", False, views)


def _frame(event: IrAnalysed) -> Frame:
    points = np.array(event.geometry.landmark_points, np.float32).reshape(-1, 2)
    descriptors = np.frombuffer(event.geometry.landmark_descriptors, np.uint8)
    return Frame(
        size=(event.frame.width, event.frame.height),
        modules=tuple(map(_seen, event.frame.modules)),
        landmark_points=points,
        landmark_descriptors=descriptors.reshape(len(points), len(descriptors) // max(len(points), 1)),
    )


def _seen(module: IrModule) -> SeenModule:
    position = optional_field(module, "position")
    return SeenModule(
        corners=np.array([[corner.x, corner.y] for corner in module.corners]),
        whole=module.whole,
        label=optional_field(module, "label"),
        confidence=module.confidence,
        severity=optional_field(module, "severity"),
        delta_t_k=optional_field(module, "delta_t_k"),
        spots=tuple((spot.centre.x, spot.centre.y) for spot in module.hot_spots),
        ground=(position.latitude, position.longitude, position.error_m) if position else None,
    )


def _finding(merged: Merged, event: IrAnalysed, heads: Mapping[str, FrameHead]) -> ThermalFinding:
    index = merged.best[1]
    module = event.frame.modules[index]
    # A faint fault is often missed in some views, so only a majority against it counts.
    support = min(1.0, len(merged.faulty) / max(merged.healthy_views, 1))
    finding = Finding(
        label=module.label,
        labels=[module.label],
        confidence=round(module.confidence * support, 4),
        warnings=[*event.frame.warnings, *([_CONTRADICTED] if support < 1 else [])],
        severity=module.severity,
        rule=module.rule,
        action=module.action,
        position=_position(*merged.ground) if merged.ground else None,
        seen_in=sorted(heads[key].name for key, _ in merged.faulty)[:MOST_NAMES],
        faulty_views=len(merged.faulty),
        healthy_views=merged.healthy_views,
    )
    finding.MergeFrom(finding_in(event.capture, index, event.model_version))
    finding.MergeFrom(_as_measured(module))
    views, others = (
        tuple(sorted((key.split()[0], at) for key, at in each)) for each in (merged.faulty, merged.others)
    )
    close_up_key = event.close_up_keys.get(index, "")
    is_alone = sum(is_fault(each.label) for each in event.frame.modules) == 1
    # A copy, since a part of the event would keep all of it in memory.
    return ThermalFinding(
        finding,
        copy.copy(event.capture),
        is_alone,
        event.overlay_key,
        close_up_key,
        merged.glint,
        views,
        others,
    )


def _as_measured(module: IrModule) -> Finding:
    figures = {
        name: optional_field(module, name) for name in ("delta_t_k", "delta_t_1000_k", "temperature_c")
    }
    return Finding(corners=module.corners, hot_spots=module.hot_spots, **figures)


def _position(latitude: float, longitude: float, error_m: float) -> GroundPosition:
    return GroundPosition(
        latitude=round(latitude, _POSITION_DIGITS),
        longitude=round(longitude, _POSITION_DIGITS),
        error_m=round(error_m, 1),
    )
