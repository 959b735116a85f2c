"""Adding a review: it is checked against its finding, stored, and applied to the read model's rows at once.

The totals follow a moment later, when the projector adds those rows up again.
"""

import math
import uuid
from dataclasses import fields, replace
from datetime import UTC, datetime

from pvscope.access.rights import current_caller
from pvscope.contracts.messages import optional_field
from pvscope.contracts.names import MAX_LABEL, checked_text, short_hash
from pvscope.errors import InputError, SettingsError
from pvscope.plant.module_types import ModuleType
from pvscope.v1.console_pb2 import AddReviewRequest, AddReviewResponse
from pvscope.v1.power_pb2 import Datasheet, ModulePower
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.app.corrections import cell_outline, centre_of, index_at, outline_of, unoutlined_module
from pvscope_reporter.app.findings import FindingReader
from pvscope_reporter.app.lookup import STABLE_ID, Located, locate
from pvscope_reporter.app.messages import fault_label
from pvscope_reporter.app.read_model import rewrite_rows
from pvscope_reporter.app.thermal_findings import unflagged_finding
from pvscope_reporter.domain.findings import Finding
from pvscope_reporter.domain.model import SightingKey
from pvscope_reporter.domain.reviews import ADD, RELABEL, Point, Review
from pvscope_reporter.domain.totals import Assessment
from pvscope_reporter.storage.captures import read_analysis
from pvscope_reporter.storage.database import Connection
from pvscope_reporter.storage.inspections import REVIEWED, InspectionKey, lock_inspection, queue_updates
from pvscope_reporter.storage.reviews import find_review, review_message, save_review


def add_review(app: AppContext, request: AddReviewRequest) -> AddReviewResponse:
    """Store a review, and return it with its finding as it now stands.

    The same transaction updates the console's lists, and queues the update of its totals.
    """
    with app.database.snapshot() as connection:
        reader = FindingReader(connection, app.store)
        if repeated := _answer_if_repeated(connection, reader, request):
            return repeated
        located = _locate(connection, reader, request)
        if request.model_version not in ("", located.analysis.model_version):
            raise InputError("Another model has judged this picture since you opened it. Look at it again.")
        finding = located.finding
        review = _with_circumstances(finding.checked_review(_draft_from(request)), reader, located, request)
        # A thermal review keeps the module's power, so that the loss stays if a later model misses the fault.
        power = reader.power(finding) if finding.power and not finding.is_el else None
    if not finding.is_el and review.action in (RELABEL, ADD):
        power = _power_with_fault(app, reader, finding, review.labels[0])

    key = InspectionKey(review.site, review.inspection)
    with app.database.transaction() as connection:
        lock_inspection(connection, key)
        now = datetime.now(UTC).isoformat(timespec="microseconds")
        review = save_review(connection, replace(review, created_at=now), power)
        reader = FindingReader(connection, app.store)
        reviewed = _finding_with(review, rewrite_rows(connection, reader, key, [review.capture_id]))
        queue_updates(connection, key, REVIEWED)
        # If the review only confirms that one of several frames shows no fault, `reviews_of_views` leaves it
        # out of every verdict. The finding is then looked up by its id.
        reviewed = reviewed or locate(connection, reader, finding.id).finding
        return AddReviewResponse(review=review_message(review), finding=reader.message(reviewed))


def _answer_if_repeated(
    connection: Connection, reader: FindingReader, request: AddReviewRequest
) -> AddReviewResponse | None:
    """Answer a repeated call from the stored review, since the first call may have moved its stable id."""
    review = (
        find_review(connection, _review_id(request, "")) if STABLE_ID.fullmatch(request.finding_id) else None
    )
    if review is None:
        return None
    current_caller().check_site(review.site)
    finding = _finding_with(review, reader.update_groups([review.capture_id]).assessment)
    return (
        AddReviewResponse(review=review_message(review), finding=reader.message(finding)) if finding else None
    )


def _finding_with(review: Review, assessment: Assessment) -> Finding | None:
    return next((each for each in assessment.all if each.verdict and review in each.verdict.reviews), None)


def _locate(connection: Connection, reader: FindingReader, request: AddReviewRequest) -> Located:
    """Find the module that a request is about, by its id or by a point in a picture."""
    capture_id, point = request.capture_id, request.point
    if request.finding_id:
        return locate(connection, reader, request.finding_id)
    if not (capture_id and request.HasField("point") and math.isfinite(point.x + point.y)):
        raise InputError("The review names no module. Give a finding's id, or a capture's id and a point.")
    analysis = read_analysis(connection, capture_id)
    if (index := index_at(point, map(outline_of, analysis.modules))) is not None:
        return locate(connection, reader, SightingKey(capture_id, index).id)
    frame = analysis.frame
    if (
        frame is None
        or request.action != ADD
        or not (0 <= point.x <= frame.width and 0 <= point.y <= frame.height)
    ):
        raise InputError("No module lies at that point. Choose one within a module.")
    index = len(frame.modules)
    finding = reader.thermal_finding(unflagged_finding(analysis, index, unoutlined_module(point)))
    return Located(analysis, index, finding, related=[])


def _review_id(request: AddReviewRequest, capture_id: str) -> str:
    """Derive a review's id from its request, so that a repeated call adds nothing.

    The request's id is hashed with the capture's. If the request names a stable finding id, that is hashed
    in place of the capture's, since it may lead to another picture by the time of the second call.
    """
    subject = request.finding_id if STABLE_ID.fullmatch(request.finding_id) else capture_id
    return short_hash(f"{subject} {request.request_id or uuid.uuid4()}")


def _draft_from(request: AddReviewRequest) -> Review:
    return Review(
        request.action,
        author=current_caller().name or checked_text("author", request.author.strip(), MAX_LABEL),
        of_cell=request.HasField("cell"),
        labels=request.labels,
        severity=optional_field(request, "severity"),
        module=request.module,
        comment=request.comment,
        sampled=request.sampled,
    )


def _with_circumstances(
    review: Review, reader: FindingReader, located: Located, request: AddReviewRequest
) -> Review:
    """Add where the review points, and what the model said there at the time."""
    capture, finding = located.analysis.capture, located.finding
    by_model = reader.model_message(finding) if finding.sighting.diagnosis.is_faulty else None
    return replace(
        review,
        id=_review_id(request, capture.id),
        capture_id=capture.id,
        point=_cell_centre(located, request) if review.of_cell else _module_centre(reader, located),
        site=capture.site,
        inspection=capture.inspection,
        kind=capture.kind,
        model_version=located.analysis.model_version,
        model_label=fault_label(by_model) if by_model else "",
        model_severity=optional_field(by_model, "severity") if by_model else None,
    )


def _module_centre(reader: FindingReader, located: Located) -> Point:
    modules = located.analysis.modules
    if located.index < len(modules):
        return centre_of(outline_of(modules[located.index]))
    return centre_of(reader.merged(located.finding).finding.corners)


def _cell_centre(located: Located, request: AddReviewRequest) -> Point:
    module, cell = located.analysis.el_modules[located.index], request.cell
    if cell.row >= module.rows or cell.col >= module.cols:
        raise InputError(f"The module has {module.rows} rows and {module.cols} columns, counted from 0.")
    return centre_of(cell_outline(module, cell.row, cell.col))


def _power_with_fault(
    app: AppContext, reader: FindingReader, finding: Finding, label: str
) -> ModulePower | None:
    """Ask power-estimator for a thermal module's power with another fault. None if none is deployed."""
    try:
        estimator = app.peers.client("power-estimator")
    except SettingsError:
        return None
    seen = reader.merged(finding).finding
    delta_t_k = optional_field(seen, "delta_t_1000_k") or optional_field(seen, "delta_t_k")
    module_type = finding.site.type_of(finding.module) or ModuleType()
    stated = {each.name for each in fields(ModuleType)} & set(Datasheet.DESCRIPTOR.fields_by_name)
    try:
        datasheet = Datasheet(**{name: getattr(module_type, name) for name in stated})
        return estimator.power_from_ir(label, delta_t_k, datasheet=datasheet)
    except InputError:
        # power-estimator falls back to the nameplate in the same way, for a type that it cannot model.
        datasheet = Datasheet(rated_power_w=module_type.rated_power_w)
        return estimator.power_from_ir(label, delta_t_k, datasheet=datasheet)
