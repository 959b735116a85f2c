"""report.pdf, for the plant's owner.

Python chooses every word, and hands typst a list of blocks as JSON. report.typ only lays them out, so no
name or comment is ever read as markup.
"""

import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from pvscope.errors import OutageError
from pvscope.storage.object_store import ObjectStore
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.exports.pdf.document import write_document
from pvscope_reporter.storage.database import Database

_HERE = Path(__file__).parent
_AT_ONCE = threading.BoundedSemaphore(2)
_LONGEST_WAIT_SECONDS, _LONGEST_TYPESETTING_SECONDS = 60, 900


def write_pdf(database: Database, store: ObjectStore, scope: Scope, file: IO[bytes]) -> None:
    with _turn(), tempfile.TemporaryDirectory(prefix="pvscope-") as scratch:
        folder = Path(scratch)
        with database.snapshot() as connection:
            write_document(connection, store, scope, folder)
        shutil.copyfile(_HERE / "report.typ", folder / "report.typ")
        _typeset(folder)
        with (folder / "report.pdf").open("rb") as made:
            shutil.copyfileobj(made, file)


@contextmanager
def _turn() -> Iterator[None]:
    if not _AT_ONCE.acquire(timeout=_LONGEST_WAIT_SECONDS):
        raise OutageError("Other PDFs are being made. Try again in a minute.")
    try:
        yield
    finally:
        _AT_ONCE.release()


def _typeset(folder: Path) -> None:
    """In a process of its own, since typst keeps what it has laid out in memory for good."""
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
