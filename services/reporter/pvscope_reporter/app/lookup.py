"""Finds one finding by its id, and describes it with all its views and its history.

Two forms of id are taken. A sighting's id, `CAPTURE-INDEX`, names a module in one picture. A stable id,
`MODULE-KIND-INSPECTION`, names a known module's finding, whichever picture shows it best. The finding is
derived afresh from the records, so it never lags behind a review.
"""

import re
from dataclasses import dataclass

from pvscope.contracts.labels import is_fault
from pvscope.errors import NotFoundError, OutageError
from pvscope.storage.object_store import ObjectStore
from pvscope.v1.console_pb2 import GetFindingResponse, View
from pvscope_reporter.app.findings import FindingReader
from pvscope_reporter.app.messages import MOST_NAMES
from pvscope_reporter.app.thermal_findings import unflagged_finding
from pvscope_reporter.domain.findings import Finding, module_finding_id
from pvscope_reporter.domain.model import SightingKey
from pvscope_reporter.domain.totals import Assessment
from pvscope_reporter.storage.captures import Analysis, read_analysis
from pvscope_reporter.storage.database import Connection
from pvscope_reporter.storage.inspections import (
    MERGE,
    ROWS,
    InspectionKey,
    inspections_with_updates,
    read_updates,
)
from pvscope_reporter.storage.modules import last_sighting_with_id, sightings_of
from pvscope_reporter.storage.queries import module_history

STABLE_ID = re.compile(r"(?P<module>[0-9a-f]{20})-(?P<kind>el|ir)-[0-9a-f]{8}")

_SIGHTING_ID = re.compile(r"[0-9a-f]{32}-[0-9]{1,6}")
_NO_SUCH_FINDING = "There is no such finding. A new model may have replaced it: look in the list."
# Pending captures are searched for a stable id in batches: one for a better picture of a linked module, and
# more for a module that is not linked yet.
_PENDING_A_BATCH, _MOST_PENDING = 300, 6000


class NotReadyError(OutageError):
    """The projector has not reached a finding yet, which would wrongly show as healthy or as missing."""


@dataclass(frozen=True)
class Located:
    analysis: Analysis
    index: int
    """The module's index in `analysis`. A thermal finding's best view may be in another frame."""
    finding: Finding
    related: list[Finding]
    """All findings of the same update groups, such as the module's other photos."""


def locate(connection: Connection, reader: FindingReader, finding_id: str) -> Located:
    """Look up a finding by either form of id. Raise NotFoundError if the caller may not see its site."""
    if _SIGHTING_ID.fullmatch(finding_id):
        key = SightingKey.parse(finding_id)
        analysis = read_analysis(connection, key.capture_id)
        assessment = reader.update_groups([key.capture_id]).assessment
    else:
        key, assessment = _resolve_stable_id(connection, reader, finding_id)
        analysis = read_analysis(connection, key.capture_id)
    index = key.module_index
    finding = next((each for each in assessment.all if key in each.views), None)
    if analysis.frame is not None and index < len(analysis.frame.modules):
        module = analysis.frame.modules[index]
        finding = finding or reader.thermal_finding(unflagged_finding(analysis, index, module))
        if is_fault(module.label) and not (finding.sighting.diagnosis.is_faulty or finding.is_glint):
            raise NotReadyError("This frame is still being merged with the others. Try again in a moment.")
    if finding is None:
        raise NotFoundError(_NO_SUCH_FINDING)
    return Located(analysis, index, finding, assessment.all)


def finding_detail(connection: Connection, store: ObjectStore, finding_id: str) -> GetFindingResponse:
    reader = FindingReader(connection, store)
    located = locate(connection, reader, finding_id)
    own, name = located.finding, located.finding.module_name
    same_module = [
        own,
        *(each for each in located.related if name and each.module_name == name and each is not own),
    ]
    # Each finding's best view comes before any finding's lesser ones.
    views = [(each, each.sighting.key) for each in same_module]
    views += [(each, view) for each in same_module for view in each.views if view != each.sighting.key]
    return GetFindingResponse(
        finding=reader.message(own),
        views=[_view(connection, reader, finding, key) for finding, key in views[: 1 + MOST_NAMES]],
        history=module_history(connection, own.capture.site, name) if name else [],
    )


def _resolve_stable_id(
    connection: Connection, reader: FindingReader, finding_id: str
) -> tuple[SightingKey, Assessment]:
    """Return the sighting that has a stable id now, or else the one that last had it, with its groups."""
    if not (parts := STABLE_ID.fullmatch(finding_id)):
        raise NotFoundError(_NO_SUCH_FINDING)

    module_id, kind = parts["module"], parts["kind"]

    def is_its_inspection(key: InspectionKey) -> bool:
        return module_finding_id(module_id, kind, key.inspection) == finding_id

    of_kind = (each for each in sightings_of(connection, module_id) if each.kind == kind)
    linked = next((each for each in of_kind if is_its_inspection(each.inspection)), None)
    stored = [key for key in (last_sighting_with_id(connection, finding_id), linked and linked.key) if key]

    # A report is derived afresh, so it gives out the ids of pictures that the projector has not linked yet.
    if linked:
        inspections = [linked.inspection]
    else:
        inspections = list(filter(is_its_inspection, inspections_with_updates(connection)))
    most = _PENDING_A_BATCH if stored else _MOST_PENDING
    pending = [
        each.capture_id for key in inspections for each in read_updates(connection, key, ROWS, most=most)
    ]
    capture_ids = {key.capture_id for key in stored} | _captures_showing(reader, finding_id, pending[:most])

    assessment = reader.update_groups(capture_ids).assessment
    current = [each.sighting.key for each in assessment.all if each.id == finding_id]
    if current or stored:
        return (current or stored)[0], assessment
    if len(pending) >= most or any(read_updates(connection, key, MERGE, most=1) for key in inspections):
        raise NotReadyError("This inspection's latest files are not in the lists yet. Try again in a moment.")
    raise NotFoundError(_NO_SUCH_FINDING)


def _captures_showing(reader: FindingReader, stable_id: str, capture_ids: list[str]) -> set[str]:
    """Search captures for the module with a stable id, and stop at the first batch that shows it."""
    for start in range(0, len(capture_ids), _PENDING_A_BATCH):
        findings = reader.seen_in(set(capture_ids[start : start + _PENDING_A_BATCH]))
        if found := {each.capture.id for each in findings if each.stable_id == stable_id}:
            return found
    return set()


def _view(connection: Connection, reader: FindingReader, finding: Finding, key: SightingKey) -> View:
    analysis, index = read_analysis(connection, key.capture_id), key.module_index
    names = f"overlay-{index}", f"locator-{index}", f"close-up-{index}", "overlay"
    view = View(id=key.id, capture_id=key.capture_id, name=analysis.capture.name)
    view.pictures.extend(name for name in names if name in analysis.pictures)
    if finding.is_el:
        view.el.CopyFrom(reader.el_module(finding))
        view.cell_loss_shares.extend(reader.power(finding).cell_loss_shares if finding.power else ())
    elif analysis.frame is not None and index < len(analysis.frame.modules):
        view.ir.CopyFrom(analysis.frame.modules[index])
    else:
        view.ir.corners.extend(reader.merged(finding).finding.corners)
    return view
