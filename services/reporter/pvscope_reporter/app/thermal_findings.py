"""Where thermal frames become findings.

A flight shows each module in several frames. `merge_frames` hands an inspection's frames to `merging/`, which
tells which sightings are the same module, and makes one finding of each module that any frame shows as
faulty. It works from all stored frames each time, so the order in which they arrived does not matter.
"""

import copy
import itertools
from collections.abc import Callable, Mapping
from datetime import UTC, date, datetime
from functools import lru_cache

import numpy as np

from pvscope.contracts.labels import is_fault
from pvscope.contracts.messages import optional_field
from pvscope.v1 import reporter_pb2 as pb
from pvscope.v1.events_pb2 import IrAnalysed
from pvscope.v1.ir_pb2 import GroundPosition, IrModule
from pvscope_reporter.app.messages import MOST_NAMES, base_message
from pvscope_reporter.domain import model
from pvscope_reporter.domain.model import Sighting, SightingKey, ThermalDiagnosis
from pvscope_reporter.merging import Frame, FrameHead, Merged, Merger, SeenModule
from pvscope_reporter.storage.captures import Analysis, CaptureFilter
from pvscope_reporter.storage.database import Connection
from pvscope_reporter.storage.read_model import MergedFinding
from pvscope_reporter.storage.sightings import capture_from, list_thermal_frames, read_thermal_frame

_DEGREE_DIGITS = 7  # About a centimetre.
_CONTRADICTED = "Most frames that show this module show it as healthy, so this may be a false alarm."

# Shared by all readers, since it caches which frames it has matched already.
_MERGER = Merger()


def merge_frames(connection: Connection, shown: CaptureFilter) -> list[MergedFinding]:
    """Return the thermal findings and glints of each inspection among some captures, before any review."""
    load = lru_cache(maxsize=16)(lambda key: read_thermal_frame(connection, _capture_id_in(key)))
    found = []
    frames = list_thermal_frames(connection, shown)
    for _, flight in itertools.groupby(
        frames, lambda each: (each.head.capture.site, each.head.capture.inspection)
    ):
        heads = {head.key: head for head in (_head(each.head, has_faults=each.faulty > 0) for each in flight)}
        modules = _MERGER.merge(list(heads.values()), lambda key: _frame(load(key)))
        found += [_merged_finding(module, load, heads) for module in modules]
    return sorted(found, key=lambda each: (each.finding.name, each.finding.id))


def unflagged_finding(analysis: Analysis, index: int, module: IrModule) -> MergedFinding:
    """Make a finding without a label, of a module that the model did not flag but a person may review."""
    capture, position = analysis.capture, optional_field(module, "position")
    finding = base_message(capture_from(capture), index, analysis.model_version)
    finding.MergeFrom(_measurements(module))
    rounded = position and _rounded(position.latitude, position.longitude, position.error_m)
    finding.MergeFrom(pb.Finding(position=rounded, seen_in=[capture.name], confidence=module.confidence))
    return MergedFinding(
        finding,
        capture,
        is_alone=False,
        overlay_key=analysis.pictures.get("overlay", ""),
        close_up_key="",
        glint=False,
        views=(SightingKey(capture.id, index),),
    )


def best_sighting(merged: MergedFinding) -> Sighting:
    """Return the view that shows the fault best, with the confidence and the position of all views."""
    found, position = merged.finding, optional_field(merged.finding, "position")
    diagnosis = ThermalDiagnosis(found.label, found.severity, found.confidence, found.delta_t_k, merged.glint)
    ground = position and model.GroundPosition(position.latitude, position.longitude, position.error_m)
    capture = capture_from(merged.capture)
    return Sighting(capture, found.module_index, found.model_version, diagnosis, merged.is_alone, ground)


def first_day_of(connection: Connection, shown: CaptureFilter) -> date | None:
    """Return the earliest day, by the camera's clock, on which one of some frames was taken."""
    times = (each.head.frame.conditions.taken_at for each in list_thermal_frames(connection, shown))
    return min((datetime.fromisoformat(time).date() for time in times if time), default=None)


def can_be_merged(event: IrAnalysed) -> bool:
    """Tell whether a frame's time and keypoints are well formed."""
    try:
        _head(event, has_faults=False)
        _frame(event)
    except ValueError:
        return False
    return True


def _head(event: IrAnalysed, *, has_faults: bool) -> FrameHead:
    conditions, centre = event.frame.conditions, optional_field(event.geometry, "centre")
    taken_at = datetime.fromisoformat(conditions.taken_at) if conditions.taken_at else None
    return FrameHead(
        # The merger caches by this key, so it must change when the frame is analysed again.
        key=f"{event.capture.id} {event.analysed_at.ToMicroseconds()}",
        name=event.capture.name,
        camera=conditions.camera,
        # Only differences matter, so a clock without a zone may count as UTC.
        taken_at_s=taken_at.replace(tzinfo=taken_at.tzinfo or UTC).timestamp() if taken_at else None,
        centre=(centre.latitude, centre.longitude) if centre else None,
        reach_m=event.geometry.reach_m,
        has_faults=has_faults,
    )


def _capture_id_in(frame_key: str) -> str:
    return frame_key.split()[0]


def _frame(event: IrAnalysed) -> Frame:
    points = np.array(event.geometry.landmark_points, np.float32).reshape(-1, 2)
    descriptors = np.frombuffer(event.geometry.landmark_descriptors, np.uint8)
    return Frame(
        size=(event.frame.width, event.frame.height),
        modules=tuple(map(_seen_module, event.frame.modules)),
        landmark_points=points,
        landmark_descriptors=descriptors.reshape(len(points), len(descriptors) // max(len(points), 1)),
    )


def _seen_module(module: IrModule) -> SeenModule:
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


def _merged_finding(
    merged: Merged, load: Callable[[str], IrAnalysed], heads: Mapping[str, FrameHead]
) -> MergedFinding:
    frame_key, index = merged.best
    best_frame = load(frame_key)
    module = best_frame.frame.modules[index]
    # A faint fault is often missed in some views, so only a majority against it lowers the confidence.
    support = min(1.0, len(merged.faulty) / max(merged.healthy_views, 1))
    finding = pb.Finding(
        label=module.label,
        labels=[module.label],
        confidence=round(module.confidence * support, 4),
        warnings=[*best_frame.frame.warnings, *([_CONTRADICTED] if support < 1 else [])],
        severity=module.severity,
        rule=module.rule,
        action=module.action,
        position=_rounded(*merged.ground) if merged.ground else None,
        seen_in=sorted(heads[key].name for key, _ in merged.faulty)[:MOST_NAMES],
        faulty_views=len(merged.faulty),
        healthy_views=merged.healthy_views,
    )
    finding.MergeFrom(base_message(capture_from(best_frame.capture), index, best_frame.model_version))
    finding.MergeFrom(_measurements(module))
    views, other_views = (
        tuple(sorted(SightingKey(_capture_id_in(key), at) for key, at in sightings))
        for sightings in (merged.faulty, merged.others)
    )
    return MergedFinding(
        finding,
        copy.copy(best_frame.capture),  # A part of the event itself would keep all of it in memory.
        is_alone=sum(is_fault(each.label) for each in best_frame.frame.modules) == 1,
        overlay_key=best_frame.overlay_key,
        close_up_key=best_frame.close_up_keys.get(index, ""),
        glint=merged.glint,
        views=views,
        other_views=other_views,
    )


def _measurements(module: IrModule) -> pb.Finding:
    figures = {
        name: optional_field(module, name) for name in ("delta_t_k", "delta_t_1000_k", "temperature_c")
    }
    return pb.Finding(corners=module.corners, hot_spots=module.hot_spots, **figures)


def _rounded(latitude: float, longitude: float, error_m: float) -> GroundPosition:
    return GroundPosition(
        latitude=round(latitude, _DEGREE_DIGITS),
        longitude=round(longitude, _DEGREE_DIGITS),
        error_m=round(error_m, 1),
    )
