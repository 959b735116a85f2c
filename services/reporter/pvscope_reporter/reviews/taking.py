"""Takes a review: stores it, and brings the board's rows up to date in the same transaction."""

import math
import uuid
from dataclasses import fields
from datetime import UTC, datetime

import sqlalchemy as sa

from pvscope.contracts.messages import optional_field
from pvscope.contracts.names import short_hash
from pvscope.errors import InputError, SettingsError
from pvscope.plant.module_types import ModuleType
from pvscope.v1.capture_pb2 import Point
from pvscope.v1.console_pb2 import AddReviewRequest, AddReviewResponse
from pvscope.v1.power_pb2 import Datasheet, ModulePower
from pvscope.v1.review_pb2 import Review
from pvscope_reporter.analyses import read_analysis
from pvscope_reporter.board.circles import part_around
from pvscope_reporter.board.detail import Located, locate
from pvscope_reporter.board.rows import write_rows
from pvscope_reporter.db import marks
from pvscope_reporter.db.marks import Inspection
from pvscope_reporter.desk import Desk
from pvscope_reporter.findings import fault_label
from pvscope_reporter.ir.findings import ThermalFinding, lone_finding
from pvscope_reporter.ledger import Entry
from pvscope_reporter.reviews import stored
from pvscope_reporter.reviews.applying import unoutlined_module
from pvscope_reporter.reviews.checks import what_is_said
from pvscope_reporter.reviews.places import cell_outline, index_at, middle_of, outline_of
from pvscope_reporter.reviews.verdicts import ADD, RELABEL


def take_review(desk: Desk, request: AddReviewRequest) -> AddReviewResponse:
    with desk.database.snapshot() as connection:
        located = _located(connection, desk, request)
        if request.model_version not in ("", located.analysis.model_version):
            raise InputError("Another model has judged this picture since you opened it. Look at it again.")
        review = what_is_said(request, located.entry)
        review.MergeFrom(_circumstances(located, request))
        power = _power_as_shown(located)
    if review.kind == "ir" and review.action in (RELABEL, ADD):
        power = _modelled_power(desk, review.labels[0], located.entry)

    where = Inspection(review.site, review.inspection)
    with desk.database.transaction() as connection:
        marks.lock(connection, where)
        review.created_at = datetime.now(UTC).isoformat(timespec="microseconds")
        review = stored.save(connection, review, power)
        write_rows(connection, desk.store, where, [review.capture_id])
    with desk.database.snapshot() as connection:
        ledger = part_around(connection, desk.store, [review.capture_id]).ledger
        entries = (*ledger.findings, *ledger.entries)
        entry = next(each for each in entries if each.verdict and review in each.verdict.reviews)
        return AddReviewResponse(review=review, finding=ledger.finding(entry))


def _located(connection: sa.Connection, desk: Desk, request: AddReviewRequest) -> Located:
    if request.finding_id:
        return locate(connection, desk.store, request.finding_id)
    if not (
        request.capture_id and request.HasField("point") and math.isfinite(request.point.x + request.point.y)
    ):
        raise InputError("The review names no module. Give a finding's id, or a capture's id and a point.")
    analysis, point = read_analysis(connection, request.capture_id), request.point
    if (index := index_at(point, map(outline_of, analysis.modules))) is not None:
        return locate(connection, desk.store, f"{request.capture_id}-{index}")
    frame = analysis.frame
    if (
        frame is None
        or request.action != ADD
        or not (0 <= point.x <= frame.width and 0 <= point.y <= frame.height)
    ):
        raise InputError("No module lies at that point. Choose one within a module.")
    ledger, index = part_around(connection, desk.store, ()).ledger, len(frame.modules)
    return Located(
        analysis, index, ledger, ledger.entry(lone_finding(analysis, index, unoutlined_module(point)))
    )


def _circumstances(located: Located, request: AddReviewRequest) -> Review:
    capture, modelled = located.analysis.capture, located.entry.modelled
    said = located.ledger.finding(located.ledger.entry(modelled)) if modelled.is_faulty else None
    key = f"{capture.id} {request.request_id or uuid.uuid4()}"
    return Review(
        id=short_hash(key),
        capture_id=capture.id,
        point=_point(located, request),
        site=capture.site,
        inspection=capture.inspection,
        kind=capture.kind,
        model_version=located.analysis.model_version,
        model_label=fault_label(said) if said else "",
        model_severity=optional_field(said, "severity") if said else None,
    )


def _point(located: Located, request: AddReviewRequest) -> Point:
    modules, seen = located.analysis.modules, located.entry.seen
    if isinstance(seen, ThermalFinding):
        return middle_of(
            outline_of(modules[located.index]) if located.index < len(modules) else seen.finding.corners
        )
    module, cell = located.analysis.el_modules[located.index], request.cell
    if not (request.HasField("cell") and request.action in (RELABEL, ADD)):
        return middle_of(outline_of(module))
    if cell.row >= module.rows or cell.col >= module.cols:
        raise InputError(f"The module has {module.rows} rows and {module.cols} columns, counted from 0.")
    return middle_of(cell_outline(module, cell.row, cell.col))


def _power_as_shown(located: Located) -> ModulePower | None:
    entry = located.entry
    return located.ledger.whole_power(entry) if entry.power and not entry.is_el else None


def _modelled_power(desk: Desk, label: str, entry: Entry) -> ModulePower | None:
    """None in a deployment that has no power-estimator."""
    try:
        estimator = desk.peers.client("power-estimator")
    except SettingsError:
        return None
    finding = entry.seen.finding if isinstance(entry.seen, ThermalFinding) else None
    delta_t_k = finding and (
        optional_field(finding, "delta_t_1000_k") or optional_field(finding, "delta_t_k")
    )
    module_type = entry.module_type or ModuleType()
    stated = {each.name for each in fields(ModuleType)} & set(Datasheet.DESCRIPTOR.fields_by_name)
    try:
        datasheet = Datasheet(**{name: getattr(module_type, name) for name in stated})
        return estimator.power_from_ir(label, delta_t_k, datasheet=datasheet)
    except InputError:
        # As power-estimator does with a plant file's type that it cannot use.
        return estimator.power_from_ir(
            label, delta_t_k, datasheet=Datasheet(rated_power_w=module_type.rated_power_w)
        )
