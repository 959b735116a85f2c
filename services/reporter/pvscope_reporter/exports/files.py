"""The files of a report by name, and how they are written to a folder or sent over HTTP and gRPC."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

from pvscope.contracts.names import checked_choice
from pvscope.storage.object_store import ObjectStore
from pvscope.storage.paths import make_output_folder
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.app.results import Results
from pvscope_reporter.exports.as_html import report_html
from pvscope_reporter.exports.data_files import findings_csv, findings_geojson, report_json, write_xlsx
from pvscope_reporter.storage.database import Database
from pvscope_reporter.storage.stereo import MPO_FOLDER, pair_of

Write = Callable[[Database, ObjectStore, Scope, IO[bytes]], None]

CSV = "text/csv; charset=utf-8"
PDF_NAME = "report.pdf"
WRITERS: dict[str, Callable[[Results], Iterator[str]]] = {
    "report.html": report_html,
    "report.json": report_json,
    "findings.csv": findings_csv,
}
"""The files that every report folder has. Each is yielded in pieces, so it is never whole in memory."""

_CHUNK_BYTES = 2**18


class Format(NamedTuple):
    write: Write
    media_type: str


def as_text(pieces: Callable[[Results], Iterable[str]]) -> Write:
    """Turn a generator of text into a function that writes it as UTF-8, from one snapshot of the database."""

    def write(database: Database, store: ObjectStore, scope: Scope, file: IO[bytes]) -> None:
        with database.snapshot() as connection:
            for piece in pieces(Results(connection, store, scope)):
                file.write(piece.encode())

    return write


def _pdf(database: Database, store: ObjectStore, scope: Scope, file: IO[bytes]) -> None:
    from pvscope_reporter.exports.pdf.document import write_pdf

    write_pdf(database, store, scope, file)


def _xlsx(database: Database, store: ObjectStore, scope: Scope, file: IO[bytes]) -> None:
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


def write_report(results: Results, folder: Path) -> None:
    """Write the stereo pairs, then the WRITERS' files, which replace earlier ones only once all are whole."""
    for event in results.stereo.encoded():
        make_output_folder(folder / MPO_FOLDER)
        (folder / pair_of(event).mpo).write_bytes(results.store.get(event.mpo_key))
    with drafts_of(WRITERS, folder) as drafts:
        for name, draft in drafts.items():
            with draft.open("wb") as file:
                file.writelines(piece.encode() for piece in WRITERS[name](results))


@contextmanager
def drafts_of(names: Iterable[str], folder: Path) -> Iterator[dict[str, Path]]:
    """Give a temporary path for each name. The files are renamed on success, and removed on failure."""
    drafts = {name: folder / f".{name}.draft" for name in names}
    try:
        yield drafts
        for name, draft in drafts.items():
            draft.replace(folder / name)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def spooled(
    write: Write, database: Database, store: ObjectStore, scope: Scope
) -> tuple[int, Iterator[bytes]]:
    """Write a whole file to temporary storage, and return its size and its chunks.

    A failure thus gives an error and not half a report, and a slow reader holds no database connection.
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
