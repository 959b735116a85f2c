"""All results of one scope, derived afresh from the records. The reports are made from this."""

import bisect
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import get_args

from pvscope.storage.object_store import ObjectStore
from pvscope.storage.outcomes import ANALYSED, REJECTED
from pvscope.v1 import reporter_pb2 as pb
from pvscope.v1.capture_pb2 import FileOutcome
from pvscope.v1.review_pb2 import Review
from pvscope_reporter.app.findings import CaptureSet, FindingReader
from pvscope_reporter.app.messages import history_message, loss_summary
from pvscope_reporter.app.thermal_findings import merge_frames
from pvscope_reporter.domain.findings import Finding, Order
from pvscope_reporter.domain.model import ElDiagnosis, ThermalDiagnosis
from pvscope_reporter.domain.totals import Assessment, Inspections, add_up, contribution_of, module_histories
from pvscope_reporter.storage import captures, sightings
from pvscope_reporter.storage.database import Connection
from pvscope_reporter.storage.inspections import InspectionKey, read_inspections
from pvscope_reporter.storage.paging import Listing, key_in, page_size, token_for
from pvscope_reporter.storage.reviews import list_reviews
from pvscope_reporter.storage.sightings import FrameSummary
from pvscope_reporter.storage.stereo import StereoResults
from pvscope_reporter.storage.telemetry import TelemetryResults


class Results:
    """Nothing is read until it is asked for. The connection must stay open until then."""

    def __init__(self, connection: Connection, store: ObjectStore, scope: pb.Scope | None = None) -> None:
        self._scope = scope or pb.Scope()
        self._connection = connection
        self._shown = captures.shown_in(self._scope)
        self._captures = CaptureSet(connection, self._shown)
        self.store = store
        self.reader = FindingReader(connection, store)
        self.stereo = StereoResults(connection, self._shown)
        self.telemetry = TelemetryResults(connection, self._scope)

    @cached_property
    def assessment(self) -> Assessment:
        merged = merge_frames(self._connection, self._shown)
        return self.reader.assess([*self._el_findings, *self.reader.thermal_findings(self._captures, merged)])

    def files(self, status: str = "") -> Listing[FileOutcome]:
        return captures.list_files(self._connection, self._shown, status)

    def frames(self) -> Listing[FrameSummary]:
        return sightings.list_thermal_frames(self._connection, self._shown)

    def reviews(self) -> Listing[Review]:
        return list_reviews(self._connection, self._shown)

    def inspections(self) -> list[InspectionKey]:
        return captures.inspections_in(self._connection, self._shown)

    def page_of_findings(self, size: int, token: str) -> tuple[list[pb.Finding], str]:
        """Return one page of findings, and the token of the next, which is empty after the last."""
        findings = self.assessment.faults
        if token:
            last = tuple(key_in(token, get_args(Order)))
            findings = findings[bisect.bisect(findings, last, key=lambda each: each.order) :]
        page = findings[: page_size(size)]
        next_token = token_for(page[-1].order) if len(page) < len(findings) else ""
        return list(map(self.reader.message, page)), next_token

    def histories(self) -> Iterator[pb.History]:
        return map(history_message, module_histories(self._el_findings, self._inspection_records))

    def unmatched_photos(self) -> Iterator[pb.UnmatchedPhoto]:
        """List the EL photos that match no module of the plant file, each with the reason."""
        for finding in self._el_findings:
            if finding.match.why_not and finding.sighting.module_index == 0:
                names = {
                    name: getattr(finding.capture, name) for name in ("site", "inspection", "name", "path")
                }
                yield pb.UnmatchedPhoto(reason=finding.match.why_not, **names)

    def summary(self) -> pb.Summary:
        connection, shown, assessment = self._connection, self._shown, self.assessment
        versions = {*self._distinct("model_version"), *sightings.power_model_versions(connection, shown)}
        return pb.Summary(
            files_analysed=captures.count_files(connection, shown, ANALYSED),
            files_rejected=captures.count_files(connection, shown, REJECTED),
            sites=sorted({*self._distinct("site"), *self.telemetry.names()}),
            inspections=self._distinct("inspection"),
            model_versions=sorted(versions),
            notes=self._distinct("note"),
            el=self._el_summary(),
            ir=self._thermal_summary(),
            losses=self._losses(),
            telemetry=self.telemetry.summary(),
            stereo=self.stereo.summary(),
            findings_by_status=Counter(each.status for each in (*assessment.faults, *assessment.closed)),
        )

    @cached_property
    def _el_findings(self) -> list[Finding]:
        return self.reader.el_findings(self._captures)

    @cached_property
    def _inspection_records(self) -> Inspections:
        return read_inspections(self._connection, self._scope)

    def _distinct(self, column: str) -> list[str]:
        return captures.distinct_values(self._connection, self._shown, column)

    def _losses(self) -> pb.LossSummary:
        counted = self.assessment.in_total(self._inspection_records)
        losses = loss_summary(add_up([contribution_of(each) for each in counted]))
        losses.unmatched_photos = sum(1 for _ in self.unmatched_photos())
        of_estimates = sightings.power_assumptions(self._connection, self._shown)
        losses.assumptions.extend(self.assessment.assumptions(of_estimates))
        return losses

    def _el_summary(self) -> pb.ElSummary:
        modules, faulty = (
            [each.diagnosis for each in findings if isinstance(each.diagnosis, ElDiagnosis)]
            for findings in (self.assessment.el_modules, self.assessment.faults)
        )
        return pb.ElSummary(
            photos=sum(each.sighting.module_index == 0 for each in self._el_findings),
            modules=len(modules),
            cells=sum(each.cells for each in modules),
            findings=len(faulty),
            defective_cells=sum(each.defective_cells for each in faulty),
            cells_by_label=sum((Counter(each.cells_by_label) for each in faulty), Counter[str]()),
            findings_by_severity=Counter(each.severity for each in faulty if each.severity),
        )

    def _thermal_summary(self) -> pb.IrSummary:
        findings = self.assessment.faults
        faulty = [each.diagnosis for each in findings if isinstance(each.diagnosis, ThermalDiagnosis)]
        summary = pb.IrSummary(
            findings=len(faulty),
            findings_by_label=Counter(each.label for each in faulty),
            findings_by_severity=Counter(each.severity for each in faulty),
            glints=len(self.assessment.glints),
        )
        for frame in self.frames():
            _add_frame(summary, frame)
        summary.cameras.sort()
        return summary


def _add_frame(summary: pb.IrSummary, stored: FrameSummary) -> None:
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
