"""Thermal frames in the database. Their findings are derived on reading, so their order does not matter."""

import copy
import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sqlalchemy as sa

from pvscope.contracts.labels import is_fault
from pvscope.errors import InputError
from pvscope.v1.events_pb2 import IrAnalysed
from pvscope.v1.reporter_pb2 import Finding, IrSummary
from pvscope_reporter.db.captures import BY_NAME, MALFORMED, Shown, settle_as_analysed, with_active_version
from pvscope_reporter.db.paging import Listing
from pvscope_reporter.db.tables import captures, ir_frames
from pvscope_reporter.ir.findings import ThermalFinding, head_of, is_sound, merged_findings
from pvscope_reporter.merging import Merger

# Shared by all readers, since it remembers which frames it has matched already.
_MERGER = Merger()


@dataclass(frozen=True)
class StoredFrame:
    head: IrAnalysed
    """Without its modules and landmarks."""
    modules: int
    not_judged: int
    faulty: int

    @property
    def key(self) -> str:
        return f"{self.head.capture.id} {self.head.analysed_at.ToMicroseconds()}"


def save(connection: sa.Connection, event: IrAnalysed) -> None:
    if not is_sound(event):
        raise InputError(MALFORMED)
    modules = event.frame.modules
    if not settle_as_analysed(connection, event, len(modules)):
        return
    head = copy.copy(event)
    head.frame.ClearField("modules")
    head.geometry.ClearField("landmark_points")
    head.geometry.ClearField("landmark_descriptors")
    key = {"capture_id": event.capture.id, "model_version": event.model_version}
    columns = {
        "message": event.SerializeToString(deterministic=True),
        "head": head.SerializeToString(deterministic=True),
        "not_judged": sum(not module.label for module in modules),
        "faulty": sum(is_fault(module.label) for module in modules),
    }
    connection.execute(ir_frames.delete().filter_by(**key))
    connection.execute(ir_frames.insert(), key | columns)


class IrResults:
    def __init__(self, connection: sa.Connection, shown: Shown) -> None:
        self._connection = connection
        self._shown = sa.select().select_from(with_active_version(ir_frames)).where(*shown)

    def frames(self) -> Listing[StoredFrame]:
        query = self._shown.add_columns(captures.c.modules, *ir_frames.c["head", "not_judged", "faulty"])
        return Listing(self._connection, query, BY_NAME, _stored_frame)

    def summary(self, findings: Sequence[Finding], glints: int) -> IrSummary:
        summary = IrSummary(
            findings=len(findings),
            findings_by_label=Counter(finding.label for finding in findings),
            findings_by_severity=Counter(finding.severity for finding in findings),
            glints=glints,
        )
        for frame in self.frames():
            _add_frame(summary, frame)
        summary.cameras.sort()
        return summary

    def merged(self) -> list[ThermalFinding]:
        """Findings and glints, before any review."""
        load = lru_cache(maxsize=16)(self._load)
        found = []
        by_inspection = itertools.groupby(
            self.frames(), lambda frame: (frame.head.capture.site, frame.head.capture.inspection)
        )
        for _, frames in by_inspection:
            heads = {each.key: head_of(each.head, each.key, has_faults=each.faulty > 0) for each in frames}
            found += merged_findings(heads, load, _MERGER)
        return sorted(found, key=lambda each: (each.finding.name, each.finding.id))

    def _load(self, key: str) -> IrAnalysed:
        query = sa.select(ir_frames.c.message).select_from(with_active_version(ir_frames))
        return IrAnalysed.FromString(
            self._connection.scalars(query.where(captures.c.id == key.split()[0])).one()
        )


def _stored_frame(row: Any) -> StoredFrame:
    return StoredFrame(IrAnalysed.FromString(row.head), row.modules, row.not_judged, row.faulty)


def _add_frame(summary: IrSummary, stored: StoredFrame) -> None:
    frame, conditions = stored.head.frame, stored.head.frame.conditions
    summary.frames += 1
    summary.radiometric_frames += frame.radiometric
    summary.sightings += stored.modules
    summary.sightings_not_judged += stored.not_judged
    for warning in filter(None, (frame.why_no_temperatures, *frame.warnings)):
        summary.frames_by_warning[warning] += 1
    if conditions.camera and conditions.camera not in summary.cameras:
        summary.cameras.append(conditions.camera)
    if conditions.taken_at:
        summary.first_taken_at = min(summary.first_taken_at or conditions.taken_at, conditions.taken_at)
        summary.last_taken_at = max(summary.last_taken_at, conditions.taken_at)
    for field, value in conditions.ListFields():
        if isinstance(value, float):
            is_first = field.name not in summary.conditions
            span = summary.conditions[field.name]
            span.least = value if is_first else min(span.least, value)
            span.greatest = value if is_first else max(span.greatest, value)
