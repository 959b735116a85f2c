"""Writing the read model: merged thermal findings, a row for each finding, and each inspection's totals.

Nothing is decided or added up here. `app/read_model.py` stores the domain's results through these functions,
while it holds the inspection's lock. `queries.py` reads them for the console.
"""

import math
import struct
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import sqlalchemy as sa

from pvscope.contracts.messages import optional_field
from pvscope.v1 import console_pb2, reporter_pb2
from pvscope.v1.capture_pb2 import Capture
from pvscope_reporter.domain.findings import Finding
from pvscope_reporter.domain.losses import Amount, Loss
from pvscope_reporter.domain.model import Inspection, SightingKey
from pvscope_reporter.domain.totals import LEVELS, Contribution, Totals, Wiring, contribution_of, update_group
from pvscope_reporter.storage.captures import has_pictures, shown_in
from pvscope_reporter.storage.database import storable
from pvscope_reporter.storage.inspections import Condition, InspectionKey
from pvscope_reporter.storage.modules import link_sightings, retire_finding_ids, unlink_sightings
from pvscope_reporter.storage.paging import in_batches
from pvscope_reporter.storage.tables import (
    FIGURES,
    captures,
    finding_rows,
    merged_findings,
    merged_views,
    overviews,
    rollups,
)

SUPERSEDED = "superseded"
"""The status in the row of an EL photo for which another of the same module counts."""

INDEXED_CHARACTERS = 200
"""Names are cut to this length in indexed columns, since PostgreSQL limits the size of an index entry."""

_MERGED_DETAILS = ("is_alone", "overlay_key", "close_up_key", "glint")
_MERGED_VIEWS = ("views", "other_views")

Row = dict[str, Any]


@dataclass(frozen=True)
class MergedFinding:
    """One module as all overlapping thermal frames show it, before any review."""

    finding: reporter_pb2.Finding
    capture: Capture
    """The frame that shows the fault best."""
    is_alone: bool
    """No other module in that frame is faulty."""
    overlay_key: str
    close_up_key: str
    glint: bool
    views: tuple[SightingKey, ...]
    """The sightings that show the fault."""
    other_views: tuple[SightingKey, ...] = ()
    """The sightings in which the module looks healthy, or was not judged."""

    @property
    def best_view(self) -> SightingKey:
        return SightingKey(self.capture.id, self.finding.module_index)

    @property
    def all_views(self) -> tuple[SightingKey, ...]:
        return self.views + self.other_views


def merged_findings_of(connection: sa.Connection, key: InspectionKey) -> tuple[list[MergedFinding], int]:
    """Return an inspection's merged findings, and how often its frames have been merged."""
    merges = connection.scalar(sa.select(overviews.c.merges).where(key.matches(overviews))) or 0
    rows = connection.execute(merged_findings.select().where(key.matches(merged_findings)))
    return list(map(_merged_finding, rows)), merges


def merged_findings_seen_in(connection: sa.Connection, capture_ids: Collection[str]) -> list[MergedFinding]:
    seen = sa.select(merged_views.c.finding_id).where(merged_views.c.capture_id.in_(capture_ids))
    query = merged_findings.select().where(merged_findings.c.id.in_(seen)).order_by(merged_findings.c.id)
    return list(map(_merged_finding, connection.execute(query)))


def replace_merged_findings(
    connection: sa.Connection, key: InspectionKey, gone: Sequence[MergedFinding], new: Sequence[MergedFinding]
) -> None:
    connection.execute(overviews.update().where(key.matches(overviews)).values(merges=overviews.c.merges + 1))
    unlink_sightings(connection, (view.id for each in gone for view in each.all_views))
    for ids in in_batches(each.finding.id for each in gone):
        connection.execute(merged_findings.delete().where(merged_findings.c.id.in_(ids)))
        connection.execute(merged_views.delete().where(merged_views.c.finding_id.in_(ids)))
    if new:
        views = {(view.capture_id, each.finding.id) for each in new for view in each.all_views}
        connection.execute(merged_findings.insert(), [key._asdict() | _merged_row(each) for each in new])
        connection.execute(merged_views.insert(), [{"capture_id": a, "finding_id": b} for a, b in views])


def related_row_ids(
    connection: sa.Connection, capture_ids: Iterable[str], findings: Sequence[Finding]
) -> set[str]:
    """Return the ids of the rows that some captures and their present findings can affect.

    These are their own rows, all rows of the same modules, and the rest of those rows' update groups. A
    module is in two groups if its pictures came with different plant files, so the search repeats until it
    finds nothing new.
    """
    row, ids = finding_rows.c, set[str]()
    query = sa.select(row.id, row.update_group, row.site, row.inspection, row.module)
    wanted: list[Condition] = [row.capture_id.in_(batch) for batch in in_batches(capture_ids)]
    wanted += [row.id.in_(batch) for batch in in_batches(each.sighting.key.id for each in findings)]
    groups, searched_groups = set(map(update_group, findings)), set[str]()
    modules = {
        (each.capture.site, each.capture.inspection, storable(each.module_name[:INDEXED_CHARACTERS]))
        for each in findings
    }
    searched_modules = set[tuple[str, str, str]]()
    while True:
        wanted += [row.update_group.in_(batch) for batch in in_batches(groups - searched_groups)]
        named = sorted(each for each in modules - searched_modules if each[2])
        for key, same in groupby(named, lambda each: InspectionKey(*map(storable, each[:2]))):
            names = in_batches(name for _, _, name in same)
            wanted += [sa.and_(key.matches(finding_rows), row.module.in_(batch)) for batch in names]
        if not wanted:
            return ids
        searched_groups, searched_modules = set(groups), set(modules)
        while wanted:
            for row_id, group, site, inspection, module in connection.execute(query.where(wanted.pop())):
                ids.add(row_id)
                groups.add(group)
                modules.add((site, inspection, module))


class ListedFinding(NamedTuple):
    """A finding as the console lists it."""

    finding: Finding
    message: reporter_pb2.Finding
    label: str
    """The fault that it is filtered and counted by."""
    title: str
    """That fault in words, for the search."""


def replace_finding_rows(
    connection: sa.Connection, key: InspectionKey, outdated_ids: Collection[str], new: Sequence[ListedFinding]
) -> None:
    """Replace the rows of some sightings, and their links to modules."""
    earlier_ids: dict[str, str] = {}
    for ids in in_batches(outdated_ids):
        delete = finding_rows.delete().where(finding_rows.c.id.in_(ids))
        deleted = connection.execute(delete.returning(*finding_rows.c["finding_id", "id"]))
        earlier_ids |= {row.finding_id: row.id for row in deleted if row.finding_id not in (None, row.id)}
    if new:
        connection.execute(finding_rows.insert(), [key._asdict() | _finding_row(each) for each in new])
    findings = [each.finding for each in new]
    link_sightings(connection, findings, outdated_ids)
    current_ids = {each.id for each in findings}
    retire_finding_ids(connection, {old: at for old, at in earlier_ids.items() if old not in current_ids})


def captures_with_unlinked_rows(connection: sa.Connection) -> dict[InspectionKey, list[str]]:
    """Return the captures of known modules whose rows 0.2.0 wrote, without links or stable ids."""
    row, found = finding_rows.c, defaultdict(list)
    query = sa.select(row.site, row.inspection, row.capture_id).where(
        row.finding_id.is_(None), row.module != ""
    )
    for site, inspection, capture_id in connection.execute(query):
        found[InspectionKey(site, inspection)].append(capture_id)
    return found


class CountedFinding(NamedTuple):
    """What the totals need of a finding with a fault that counts."""

    module: str
    label: str
    wiring: Wiring
    contribution: Contribution


def read_counted_findings(connection: sa.Connection, key: InspectionKey) -> list[CountedFinding]:
    columns = finding_rows.c["module", "label", *LEVELS, "severity", "relative_loss", "currency", *FIGURES]
    query = sa.select(*columns).where(key.matches(finding_rows), finding_rows.c.is_finding)
    counted = []
    rows: Iterable[Any] = connection.execute(query)
    for module, label, zone, inverter, string, severity, lost, currency, *figures in rows:
        contribution = Contribution(severity, lost, _loss_from(figures), currency, figures[-1])
        counted.append(CountedFinding(module, label, (zone, inverter, string), contribution))
    return counted


def faulty_module_names(connection: sa.Connection, key: InspectionKey) -> set[str]:
    query = sa.select(finding_rows.c.module).where(key.matches(finding_rows), finding_rows.c.is_finding)
    return set(connection.scalars(query))


def count_by_kind_and_status(connection: sa.Connection, key: InspectionKey) -> dict[tuple[str, str], int]:
    columns = finding_rows.c.kind, finding_rows.c.status
    query = sa.select(*columns, sa.func.count()).where(key.matches(finding_rows)).group_by(*columns)
    return {(kind, status): count for kind, status, count in connection.execute(query)}


class FileGroup(NamedTuple):
    """How many of an inspection's files are alike in the other four fields."""

    status: str
    kind: str
    plant_key: str
    note: str
    files: int


def read_file_groups(connection: sa.Connection, key: InspectionKey) -> list[FileGroup]:
    """Return the groups in the order in which their latest files were received."""
    columns = captures.c[FileGroup._fields[:-1]]
    query = sa.select(*columns, sa.func.count()).where(*shown_in(key.scope)).group_by(*columns)
    return [
        FileGroup._make(row)
        for row in connection.execute(query.order_by(sa.func.max(captures.c.received_at_us)))
    ]


def adjacent_inspection(
    connection: sa.Connection, key: InspectionKey, began_at_us: int, *, later: bool
) -> InspectionKey | None:
    """Return the site's next or previous inspection that has pictures."""
    order = overviews.c.began_at_us, overviews.c.inspection
    theirs, own = sa.tuple_(*order), (began_at_us, key.inspection)
    query = sa.select(overviews.c.inspection).filter_by(site=key.site).where(has_pictures(overviews))
    query = query.where(overviews.c.began_at_us.is_not(None), theirs > own if later else theirs < own)
    name = connection.scalar(query.order_by(*(each if later else each.desc() for each in order)).limit(1))
    return None if name is None else InspectionKey(key.site, name)


def save_totals(
    connection: sa.Connection,
    key: InspectionKey,
    inspection: Inspection | None,
    overview: console_pb2.Overview,
    by_level: Mapping[str, Sequence[tuple[Wiring, Totals]]],
) -> None:
    """Store an inspection's overview and its ranked roll-ups. Without an `inspection`, it is unlisted."""
    began_at_us, message = (
        (inspection.began_at_us, overview.SerializeToString()) if inspection else (None, None)
    )
    this = overviews.update().where(key.matches(overviews))
    connection.execute(this.values(began_at_us=began_at_us, overview=message))
    connection.execute(rollups.delete().where(key.matches(rollups)))
    rows = [
        key._asdict() | {"level": level, "rank": rank} | _rollup_row(wiring, totals)
        for level, ranked in by_level.items()
        for rank, (wiring, totals) in enumerate(ranked, start=1)
    ]
    if rows:
        connection.execute(rollups.insert(), rows)


def rollup_totals(row: Any) -> Totals:
    """Read the totals in a row of `rollups`."""
    watts, kwh, money = _loss_from([getattr(row, name) for name in FIGURES])
    by_currency = {row.currency or "": money} if money and row.currencies == 1 else {}
    return Totals(
        row.findings, row.worst_severity, row.relative_loss, watts, kwh, by_currency, row.mismatch_w
    )


def totals_message(totals: Totals) -> console_pb2.Totals:
    currency, money = totals.money_in_one_currency
    return console_pb2.Totals(
        findings=totals.findings,
        worst_severity=totals.worst_severity,
        modules_lost=round(totals.modules_lost, 3),
        mismatch_loss_w=totals.mismatch_w and round(totals.mismatch_w, 1),
        currency=currency,
        **loss_fields(Loss(totals.watts, totals.yearly_kwh, money)),
    )


def loss_fields(loss: Loss) -> dict[str, Any]:
    """Round a loss into the fields, such as `loss_w` and `loss_w_range`, that several messages share."""
    fields: dict[str, Any] = {}
    for name, amount, digits in zip(
        ("loss_w", "yearly_loss_kwh", "yearly_loss_money"), loss, (1, 1, 2), strict=True
    ):
        if amount:
            fields[name], *fields[f"{name}_range"] = (round(figure, digits) for figure in amount)
    return fields


def _merged_finding(row: Any) -> MergedFinding:
    details = {name: row.details[name] for name in _MERGED_DETAILS}
    details |= {name: tuple(SightingKey(*view) for view in row.details[name]) for name in _MERGED_VIEWS}
    return MergedFinding(
        reporter_pb2.Finding.FromString(row.finding), Capture.FromString(row.capture), **details
    )


def _merged_row(merged: MergedFinding) -> Row:
    return {
        "id": merged.finding.id,
        "finding": merged.finding.SerializeToString(deterministic=True),
        "capture": merged.capture.SerializeToString(deterministic=True),
        "details": {name: getattr(merged, name) for name in (*_MERGED_DETAILS, *_MERGED_VIEWS)},
    }


def _finding_row(listed: ListedFinding) -> Row:
    finding, message = listed.finding, listed.message
    place, module, contribution = message.place, finding.listed, contribution_of(finding)
    located = module if module and module.latitude is not None else optional_field(message, "position")
    comments = (review.comment for review in message.reviews)
    words = (message.module, place.id, place.serial, message.name, listed.title, *comments)
    texts = {
        "name": message.name,
        "module": finding.module_name[:INDEXED_CHARACTERS],
        **{level: getattr(place, level) for level in LEVELS},
        "words": "\n".join(words).casefold(),
        "rank": _rank(finding),
    }
    return {
        **{name: storable(text) for name, text in texts.items()},
        "id": finding.sighting.key.id,
        "finding_id": finding.id,
        "capture_id": finding.capture.id,
        "update_group": update_group(finding),
        "kind": finding.capture.kind,
        "status": SUPERSEDED if finding.is_superseded else finding.status,
        "is_finding": finding.is_faulty and not finding.is_superseded,
        "label": listed.label,
        "severity": message.severity,
        "confidence": message.confidence,
        "position": optional_field(place, "position"),
        "latitude": located and located.latitude,
        "longitude": located and located.longitude,
        "message": message.SerializeToString(),
        "relative_loss": contribution.relative_loss,
        "currency": contribution.currency,
        **_figure_columns(contribution.loss, contribution.mismatch_w),
    }


def _rollup_row(wiring: Wiring, totals: Totals) -> Row:
    currency, money = totals.money_in_one_currency
    return {
        **dict.fromkeys(LEVELS, ""),
        **dict(zip(LEVELS, wiring, strict=False)),
        "findings": totals.findings,
        "worst_severity": totals.worst_severity,
        "relative_loss": totals.modules_lost,
        "currencies": max(len(totals.yearly_money), 1),
        "currency": currency,
        **_figure_columns(Loss(totals.watts, totals.yearly_kwh, money), totals.mismatch_w),
    }


def _figure_columns(loss: Loss, mismatch_w: float | None) -> Row:
    figures = [figure for amount in loss for figure in amount or (None, None, None)]
    return dict(zip(FIGURES, (*figures, mismatch_w), strict=True))


def _loss_from(figures: Sequence[Any]) -> Loss:
    """Read a loss from the values of the FIGURES."""
    return Loss(*(None if figures[at] is None else Amount(*figures[at : at + 3]) for at in (0, 3, 6)))


def _rank(finding: Finding) -> str:
    """Encode `Finding.order` as one text that sorts the same way, so that one index serves the list."""
    *figures, _site, _inspection, name, sighting_id = finding.order
    by_figures = "".join(_sortable(float(each)) for each in figures)
    return f"{by_figures}{str(name)[:INDEXED_CHARACTERS]}\x01{sighting_id}"


def _sortable(figure: float) -> str:
    """Write a float as hex digits that sort as the numbers do: flip its sign bit, or all bits if negative."""
    figure += 0.0  # Turns -0.0 into 0.0.
    (bits,) = struct.unpack(">Q", struct.pack(">d", figure))
    return f"{bits ^ (2**64 - 1 if math.copysign(1, figure) < 0 else 2**63):016x}"
