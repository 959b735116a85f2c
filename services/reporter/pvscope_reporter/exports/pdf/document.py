"""Assembles the PDF's sections in their order, and has typst typeset them."""

import json
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import IO

from pvscope import __version__
from pvscope.contracts.labels import SEVERITIES
from pvscope.errors import OutageError
from pvscope.storage.object_store import ObjectStore
from pvscope.v1.exports_pb2 import Order
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.app.results import Results
from pvscope_reporter.exports.content import split_by_priority
from pvscope_reporter.exports.pdf import blocks, sections
from pvscope_reporter.exports.pdf.blocks import Block, cut_middle
from pvscope_reporter.exports.pdf.findings import FindingSections
from pvscope_reporter.exports.plant_map.layouts import map_svg
from pvscope_reporter.storage.database import Connection, Database
from pvscope_reporter.storage.inspections import InspectionKey
from pvscope_reporter.storage.orders import orders_in

MOST_PICTURED = 200
_MOST_MAPS, _MOST_NOTES = 10, 20
_LONGEST_WAIT_SECONDS, _LONGEST_TYPESETTING_SECONDS = 60, 900
_HERE = Path(__file__).parent
_TURNS = threading.BoundedSemaphore(2)  # How many PDFs a process makes at once.


def write_pdf(database: Database, store: ObjectStore, scope: Scope, file: IO[bytes]) -> None:
    """Write a scope's PDF. Raises OutageError if typst fails, or if other PDFs keep it waiting too long."""
    with _turn(), tempfile.TemporaryDirectory(prefix="pvscope-") as scratch:
        folder = Path(scratch)
        with database.snapshot() as connection:
            _write_sources(connection, store, scope, folder)
        shutil.copyfile(_HERE / "report.typ", folder / "report.typ")
        _typeset(folder)
        with (folder / "report.pdf").open("rb") as made:
            shutil.copyfileobj(made, file)


@contextmanager
def _turn() -> Iterator[None]:
    if not _TURNS.acquire(timeout=_LONGEST_WAIT_SECONDS):
        raise OutageError("Other PDFs are being made. Try again in a minute.")
    try:
        yield
    finally:
        _TURNS.release()


def _write_sources(connection: Connection, store: ObjectStore, scope: Scope, folder: Path) -> None:
    """Write what report.typ reads: the blocks as report.json, and the pictures and maps that they name."""
    results = Results(connection, store, scope)
    summary, stored = results.summary(), orders_in(connection, scope)
    inspections = results.inspections()
    orders = {key: stored.get(key, Order()) for key in inspections}
    findings = FindingSections(results, folder, with_inspection_names=len(inspections) > 1)
    pictured, others = split_by_priority(results.assessment.faults, MOST_PICTURED)
    body = [
        *(blocks.note(cut_middle(text, 500)) for text in summary.notes[:_MOST_NOTES]),
        blocks.facts(sections.order_facts(orders, summary)),
        *sections.summary_blocks(summary, len(inspections)),
        *_maps(connection, store, inspections, folder),
        *findings.listing(pictured, others),
        *findings.corrections([finding for _, finding in others]),
        *sections.closing_blocks(results, summary),
        sections.signatures(orders),
    ]
    subject = " · ".join(filter(None, map(sections.given_names, (summary.sites, summary.inspections))))
    models = f", with the models {', '.join(summary.model_versions)}" if summary.model_versions else ""
    document = {
        "title": "Inspection report",
        "subject": cut_middle(subject, 70),
        "date": datetime.now().astimezone().date().isoformat(),
        "colophon": f"Written by pvscope {__version__}{models}.",
        "severities": {str(level): each.title for level, each in SEVERITIES.items()},
        "blocks": body,
    }
    (folder / "report.json").write_text(json.dumps(blocks.printable(document)))


def _maps(
    connection: Connection, store: ObjectStore, inspections: Sequence[InspectionKey], folder: Path
) -> Iterator[Block]:
    drawn = ((key, map_svg(connection, store, key.scope)) for key in inspections)
    maps = list(islice(((key, svg) for key, svg in drawn if svg), _MOST_MAPS + 1))
    for number, (key, svg) in enumerate(maps[:_MOST_MAPS]):
        (folder / f"map{number}.svg").write_text(svg, encoding="utf-8")
        name = cut_middle(sections.inspection_name(key), 80)
        yield blocks.heading(f"Map: {name}" if len(inspections) > 1 else "Map")
        yield {"kind": "map", "file": f"map{number}.svg"}
    if len(maps) > _MOST_MAPS:
        yield blocks.aside(f"These are the first {_MOST_MAPS} maps. A report of one inspection has its own.")


def _typeset(folder: Path) -> None:
    """Run typst in a process of its own, since it never frees the memory of what it has laid out."""
    command = [sys.executable, "-P", str(_HERE / "typeset.py"), str(folder)]
    remedy = "Check the free memory and the temporary folder, or ask for one inspection."
    try:
        done = subprocess.run(command, capture_output=True, timeout=_LONGEST_TYPESETTING_SECONDS)
    except subprocess.TimeoutExpired:
        raise OutageError(f"The PDF was not ready in {_LONGEST_TYPESETTING_SECONDS} s. {remedy}") from None
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:300]
        raise OutageError(
            f"The PDF could not be made ({cause or f'exit status {done.returncode}'}). {remedy}"
        )
