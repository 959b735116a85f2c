"""Every file that can be asked for by its name, for HTTP, gRPC and the command line alike."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO

from pvscope.contracts.names import checked_choice
from pvscope.storage.object_store import ObjectStore
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.app.results import Results
from pvscope_reporter.exports.as_csv import findings_csv
from pvscope_reporter.exports.as_geojson import findings_geojson
from pvscope_reporter.exports.as_html import report_html
from pvscope_reporter.exports.as_json import report_json
from pvscope_reporter.storage.database import Database

Write = Callable[[Database, ObjectStore, Scope, IO[bytes]], None]

CSV = "text/csv; charset=utf-8"
PDF_NAME = "report.pdf"
_CHUNK_BYTES = 2**18


@dataclass(frozen=True)
class Format:
    write: Write
    media_type: str


def as_text(pieces: Callable[[Results], Iterable[str]]) -> Write:
    def write(database: Database, store: ObjectStore, scope: Scope, file: IO[bytes]) -> None:
        with database.snapshot() as connection:
            for piece in pieces(Results(connection, store, scope)):
                file.write(piece.encode())

    return write


def _pdf(database: Database, store: ObjectStore, scope: Scope, file: IO[bytes]) -> None:
    from pvscope_reporter.exports.pdf import write_pdf

    write_pdf(database, store, scope, file)


def _xlsx(database: Database, store: ObjectStore, scope: Scope, file: IO[bytes]) -> None:
    from pvscope_reporter.exports.as_xlsx import write_xlsx

    with database.snapshot() as connection:
        write_xlsx(Results(connection, store, scope), file)


FORMATS = {
    PDF_NAME: Format(_pdf, "application/pdf"),
    "report.html": Format(as_text(partial(report_html, mpo_root="api/v1/")), "text/html; charset=utf-8"),
    "report.json": Format(as_text(report_json), "application/json"),
    "findings.csv": Format(as_text(findings_csv), CSV),
    "findings.xlsx": Format(_xlsx, "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"),
    "findings.geojson": Format(as_text(findings_geojson), "application/geo+json"),
}


def format_of(name: str) -> Format:
    return FORMATS[checked_choice("file of a report", name, FORMATS)]


def spooled(
    write: Write, database: Database, store: ObjectStore, scope: Scope
) -> tuple[int, Iterator[bytes]]:
    """The file's size and its chunks.

    It is written whole first: a failure then gives an error and not half a report, and a slow reader
    holds no connection to the database.
    """
    file = tempfile.SpooledTemporaryFile(max_size=16 * _CHUNK_BYTES)  # noqa: SIM115  _drain closes it.
    try:
        write(database, store, scope, file)
    except BaseException:
        file.close()
        raise
    return file.tell(), _drain(file)


def _drain(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        yield from iter(partial(file.read, _CHUNK_BYTES), b"")
