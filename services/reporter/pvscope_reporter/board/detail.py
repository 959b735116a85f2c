"""One module with all that is known of it. It is derived afresh, so it never lags behind a review."""

import re
from dataclasses import dataclass

import sqlalchemy as sa

from pvscope.contracts.labels import is_fault
from pvscope.errors import NotFoundError, OutageError
from pvscope.storage.object_store import ObjectStore
from pvscope.v1.console_pb2 import GetFindingResponse, View
from pvscope.v1.reporter_pb2 import Finding
from pvscope_reporter.analyses import Analysis, read_analysis
from pvscope_reporter.board.circles import part_around
from pvscope_reporter.board.rows import OUTDONE
from pvscope_reporter.db.board_tables import board, inspections
from pvscope_reporter.el.stored import SightingHead
from pvscope_reporter.findings import MOST_NAMES
from pvscope_reporter.ir.findings import ThermalFinding, lone_finding
from pvscope_reporter.ledger import Entry, Ledger

_ID = re.compile(r"([0-9a-f]{32})-([0-9]{1,6})")
_MOST_STEPS = 200


class NotMergedError(OutageError):
    """The module would show as healthy, only because the keeper has not got to its frame."""


@dataclass(frozen=True)
class Located:
    analysis: Analysis
    index: int
    ledger: Ledger
    entry: Entry
    """For a lesser view of a thermal finding, that finding's."""


def locate(connection: sa.Connection, store: ObjectStore, finding_id: str) -> Located:
    missing = NotFoundError("There is no such finding. A new model may have replaced it: look in the list.")
    if not (named := _ID.fullmatch(finding_id)):
        raise missing
    analysis, index = read_analysis(connection, named[1]), int(named[2])
    ledger = part_around(connection, store, [named[1]]).ledger
    ledger.findings  # noqa: B018  This works out the mismatch, and which finding carries a module's loss.
    entry = next((each for each in ledger.entries if (named[1], index) in _sighted(each)), None)
    if analysis.frame is not None and index < len(analysis.frame.modules):
        module = analysis.frame.modules[index]
        entry = entry or ledger.entry(lone_finding(analysis, index, module))
        if is_fault(module.label) and not (entry.modelled.is_faulty or entry.is_glint):
            raise NotMergedError("This frame is still being merged with the others. Try again in a moment.")
    if entry is None:
        raise missing
    return Located(analysis, index, ledger, entry)


def finding_detail(connection: sa.Connection, store: ObjectStore, finding_id: str) -> GetFindingResponse:
    located = locate(connection, store, finding_id)
    ledger, own = located.ledger, located.entry
    namesakes = (each for each in ledger.entries if each.tie.name == own.tie.name)
    others = [each for each in namesakes if own.tie.name and each is not own]
    # Each entry's best view comes before any entry's lesser ones.
    sighted = [(each, (each.capture.id, each.module_index)) for each in (own, *others)]
    sighted += [(each, view) for each, best in sighted for view in _sighted(each) if view != best]
    return GetFindingResponse(
        finding=ledger.finding(own),
        views=[_view(connection, ledger, entry, *view) for entry, view in sighted[: 1 + MOST_NAMES]],
        history=_history(connection, own),
    )


def _sighted(entry: Entry) -> tuple[tuple[str, int], ...]:
    if isinstance(entry.seen, ThermalFinding):
        return entry.seen.all_views
    return ((entry.capture.id, entry.module_index),)


def _view(connection: sa.Connection, ledger: Ledger, entry: Entry, capture_id: str, index: int) -> View:
    analysis = read_analysis(connection, capture_id)
    names = f"overlay-{index}", f"locator-{index}", f"close-up-{index}", "overlay"
    view = View(id=f"{capture_id}-{index}", capture_id=capture_id, name=analysis.capture.name)
    view.pictures.extend(name for name in names if name in analysis.pictures)
    if isinstance(entry.seen, SightingHead):
        view.el.CopyFrom(entry.seen.corrected or analysis.el_modules[index])
        view.cell_loss_shares.extend(ledger.whole_power(entry).cell_loss_shares if entry.power else ())
    elif analysis.frame is not None and index < len(analysis.frame.modules):
        view.ir.CopyFrom(analysis.frame.modules[index])
    else:
        view.ir.corners.extend(entry.seen.finding.corners)
    return view


def _history(connection: sa.Connection, entry: Entry) -> list[Finding]:
    if not entry.tie.name:
        return []
    same = sa.and_(inspections.c.site == board.c.site, inspections.c.inspection == board.c.inspection)
    query = sa.select(board.c.message).join(inspections, same).where(board.c.status != OUTDONE)
    query = query.where(board.c.site == entry.capture.site, board.c.module == entry.tie.name)
    latest_first = inspections.c.began_at_us.desc(), board.c.inspection.desc(), board.c.id.desc()
    messages = connection.scalars(query.order_by(*latest_first).limit(_MOST_STEPS)).all()
    return list(map(Finding.FromString, reversed(messages)))
