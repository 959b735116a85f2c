"""Output to the terminal, and the exit codes."""

import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, TextIO, TypeVar

from pvscope.wording import counted

if TYPE_CHECKING:
    from pvscope.v1.ingest_pb2 import UploadResponse
    from pvscope.v1.telemetry_pb2 import TableReading

EXIT_REJECTED = 1
EXIT_USAGE = 2

_MAX_REJECTIONS_SHOWN = 10
_MAX_TABLES_SHOWN = 3
_MAX_NAMES_SHOWN = 12
_CONTROL_CODES = re.compile(r"[\x00-\x1f\x7f-\x9f]")

ItemT = TypeVar("ItemT")


def echo(line: str, stream: TextIO | None = None) -> None:
    """Print a line that may hold users' text, such as a file name.

    It is never interpreted as markup. Control codes, and characters that the stream cannot encode, are
    escaped.
    """
    stream = stream or sys.stdout
    visible = _CONTROL_CODES.sub(lambda code: repr(code[0])[1:-1], line)
    encoding = stream.encoding or "utf-8"
    print(visible.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def echo_lines(lines: Iterable[str]) -> None:
    for line in lines:
        echo(line)


def echo_error(line: str) -> None:
    echo(f"pvscope: {line}", sys.stderr)


def echo_rejections(rejections: Sequence[tuple[str, str]], *, rest_in: str | None = None) -> None:
    """Print each (path, reason). If `rest_in` says where the full list is, print only the first few."""
    shown = rejections[:_MAX_REJECTIONS_SHOWN] if rest_in else rejections
    for path, reason in shown:
        echo(f"Not analysed: {path}: {reason}", sys.stderr)
    if len(shown) < len(rejections):
        echo(f"{len(rejections) - len(shown):,} more are listed in {rest_in}.", sys.stderr)


def echo_reading(file: str, reading: "TableReading") -> None:
    """Print how a table of telemetry was read: which of its columns was taken as what, and in which unit."""
    sites = reading.sites
    names = ", ".join(sites) if len(sites) <= _MAX_NAMES_SHOWN else counted(len(sites), "site")
    of_sites = f" of {names}" if len(sites) > 1 else ""
    echo(f"{file}: {counted(reading.rows, 'row')}{of_sites}, read as")
    for column in reading.mapping[:_MAX_NAMES_SHOWN]:
        unit = f" in {column.unit}" if column.unit else ""
        note = f" ({column.note})" if column.note else ""
        echo(f"  {column.name:<12} from '{column.source}'{unit}{note}")
    if len(reading.mapping) > _MAX_NAMES_SHOWN:
        echo(f"  and {counted(len(reading.mapping) - _MAX_NAMES_SHOWN, 'more column')}")
    echo_lines(f"  {note}" for note in reading.notes)


def echo_readings(uploads: Iterable["UploadResponse"]) -> None:
    """Print how the first few tables among the uploads were read."""
    tables = [upload for upload in uploads if upload.HasField("reading")]
    for upload in tables[:_MAX_TABLES_SHOWN]:
        echo_reading(upload.outcome.path, upload.reading)


def with_progress(items: Iterable[ItemT], total: int, activity: str) -> Iterator[ItemT]:
    """Yield the items while showing a progress bar on stderr."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        progress.TextColumn(activity),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with progress.Progress(*columns, console=console, redirect_stdout=False) as bar:
        yield from bar.track(items, total=total)
