"""The report's sections, in their order."""

import json
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import islice
from pathlib import Path

import sqlalchemy as sa

from pvscope import __version__
from pvscope.contracts.labels import SEVERITIES
from pvscope.storage.object_store import ObjectStore
from pvscope.v1.exports_pb2 import Order
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.app.messages import fault_title
from pvscope_reporter.app.results import Results
from pvscope_reporter.domain.findings import Finding as Entry
from pvscope_reporter.domain.reviews import CONFIRM
from pvscope_reporter.exports.pdf import blocks
from pvscope_reporter.exports.pdf.blocks import Block, Column, shortened
from pvscope_reporter.exports.pdf.closing import closing_blocks
from pvscope_reporter.exports.pdf.findings import Findings, legend, review_lines
from pvscope_reporter.exports.pdf.order import inspection_name, named, order_facts
from pvscope_reporter.exports.pdf.pictures import Pictures
from pvscope_reporter.exports.pdf.summary import summary_blocks
from pvscope_reporter.exports.pictured import Ranked, with_and_without_pictures
from pvscope_reporter.exports.plant_map import map_svg
from pvscope_reporter.storage.inspections import InspectionKey
from pvscope_reporter.storage.orders import orders_in

MOST_PICTURED, MOST_LISTED, MOST_CORRECTED = 200, 5000, 300
_OVERVIEW_ROWS, _MOST_MAPS, _MOST_NOTES = 15, 10, 20


def write_document(connection: sa.Connection, store: ObjectStore, scope: Scope, folder: Path) -> None:
    """What report.typ reads: report.json, and the pictures and maps that it names."""
    results = Results(connection, store, scope)
    summary, stored = results.summary(), orders_in(connection, scope)
    inspections = results.inspections()
    orders = {where: stored.get(where, Order()) for where in inspections}
    findings = Findings(results, Pictures(store, folder), names_inspections=len(inspections) > 1)
    pictured, others = with_and_without_pictures(results.assessment.findings, MOST_PICTURED)
    order = dict(order_facts(orders, summary))
    body = [
        *(blocks.note(shortened(text, 500)) for text in summary.notes[:_MOST_NOTES]),
        blocks.facts(order.items()),
        *summary_blocks(summary, len(inspections)),
        *_maps(connection, store, inspections, folder),
        *_findings(findings, pictured, others),
        *_corrections(findings, [entry for _, entry in others]),
        *closing_blocks(results, summary),
        _signatures(orders),
    ]
    models = f", with the models {', '.join(summary.model_versions)}" if summary.model_versions else ""
    document = {
        "title": "Inspection report",
        "subject": shortened(" · ".join(filter(None, map(named, (summary.sites, summary.inspections)))), 70),
        "date": datetime.now().astimezone().date().isoformat(),
        "colophon": f"Written by pvscope {__version__}{models}.",
        "severities": {str(level): each.title for level, each in SEVERITIES.items()},
        "blocks": body,
    }
    (folder / "report.json").write_text(json.dumps(blocks.printable(document)))


def _maps(
    connection: sa.Connection, store: ObjectStore, inspections: Sequence[InspectionKey], folder: Path
) -> Iterator[Block]:
    drawn = ((where, map_svg(connection, store, where.scope)) for where in inspections)
    maps = list(islice(((where, svg) for where, svg in drawn if svg), _MOST_MAPS + 1))
    for number, (where, svg) in enumerate(maps[:_MOST_MAPS]):
        (folder / f"map{number}.svg").write_text(svg, encoding="utf-8")
        yield blocks.heading(
            f"Map: {shortened(inspection_name(where), 80)}" if len(inspections) > 1 else "Map"
        )
        yield {"kind": "map", "file": f"map{number}.svg"}
    if len(maps) > _MOST_MAPS:
        yield blocks.aside(f"These are the first {_MOST_MAPS} maps. A report of one inspection has its own.")


def _findings(findings: Findings, pictured: list[Ranked], others: list[Ranked]) -> Iterator[Block]:
    entries = findings.results.assessment.findings
    if not entries:
        return
    yield blocks.heading(
        "Findings, the costliest first" if entries[0].loss.watts else "Findings, the worst first"
    )
    yield findings.table(enumerate(entries[:_OVERVIEW_ROWS], start=1))
    if others:
        yield blocks.paragraph(
            f"These are the first {_OVERVIEW_ROWS} of {len(entries):,} findings. {len(pictured)} follow with "
            "their pictures: those that rank first, and safety matters before others. A table has the rest."
        )
    elif len(entries) > _OVERVIEW_ROWS:
        yield blocks.paragraph(f"These are the first {_OVERVIEW_ROWS}; all {len(entries):,} follow.")
    yield from legend(of_el=any(entry.is_el for _, entry in pictured))
    yield from (findings.card(*each) for each in pictured)
    if others:
        yield blocks.heading("Further findings, without pictures", on_new_page=True)
        if len(others) > MOST_LISTED:
            yield blocks.note(
                f"These are {MOST_LISTED:,} of {len(others):,}. The spreadsheet has all findings."
            )
        listed, _ = with_and_without_pictures([entry for _, entry in others], MOST_LISTED)
        yield findings.long_table(others[place - 1] for place, _ in listed)


def _corrections(findings: Findings, without_cards: Sequence[Entry]) -> Iterator[Block]:
    corrected = [
        entry
        for entry in without_cards
        if entry.verdict and any(each.action != CONFIRM or each.comment for each in entry.verdict.reviews)
    ]
    for title, entries in (
        ("Reviews of the findings without pictures", corrected),
        ("Findings that were rejected or repaired", findings.results.assessment.closed),
    ):
        if entries:
            yield blocks.heading(title)
            columns = Column("Module", 5), Column("Fault", 3), Column("Now", 2), Column("Reviews", 9)
            yield blocks.table(columns, (_correction(findings, each) for each in entries[:MOST_CORRECTED]))
        if len(entries) > MOST_CORRECTED:
            yield blocks.aside(f"These are the first {MOST_CORRECTED} of {len(entries):,}.")


def _correction(findings: Findings, entry: Entry) -> tuple[str, ...]:
    reader = findings.results.reader
    finding = reader.message(entry)
    faulty = finding if entry.diagnosis.is_faulty else reader.model_message(entry)
    reviews = "\n".join(f"{who}: {what}" for who, what in review_lines(finding.reviews))
    return findings.title(entry), fault_title(faulty), finding.status, reviews


def _signatures(orders: dict[InspectionKey, Order]) -> Block:
    def name(field: str) -> str:
        names = {getattr(order, field).partition("\n")[0] for order in orders.values()}
        return shortened(names.pop(), 80) if len(names) == 1 else ""

    return {"kind": "signatures", "parties": [("Inspector", name("inspector")), ("Client", name("client"))]}
