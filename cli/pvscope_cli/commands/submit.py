"""`pvscope submit`: uploads files to a server, either once or as a logger appends to them."""

import copy
import os
import sys
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from pvscope.errors import ForbiddenError, InputError, OutageError
from pvscope.storage.paths import printable
from pvscope.wording import counted
from pvscope_cli import options
from pvscope_cli.batches import BatchOptions, batch_options, find_batch
from pvscope_cli.terminal import (
    EXIT_REJECTED,
    echo,
    echo_reading,
    echo_readings,
    echo_rejections,
    with_progress,
)

if TYPE_CHECKING:
    from pvscope.client import Client
    from pvscope.uploads.sources import Source
    from pvscope.v1.ingest_pb2 import UploadHeader, UploadResponse
    from pvscope_ingest.local_files import Batch, Increment

_POLL_SECONDS = 1
# The size limit for rows that are read back on this side. The server has accepted them, so it is generous.
_MAX_TABLE_MB = 1000
# The columns whose unit is inferred from their values, where the header states none.
_INFERRED_UNIT_COLUMNS = ("poa_global", "poa_rear", "temp_air", "temp_module")


@options.with_option_group("common", batch_options)
def submit(
    *,
    paths: options.Paths,
    server: options.Server = options.DEFAULT_SERVER,
    common: BatchOptions,
    wait: Annotated[bool, typer.Option("--wait", help="Return once every file shows in the report.")] = False,
    follow: Annotated[
        bool, typer.Option("--follow", help="Keep sending the rows that a logger appends to the files.")
    ] = False,
) -> None:
    """Upload files to a running pvscope. Sending a file twice does no harm.

    Example: pvscope submit photos --kind el --site "North field" --wait
    """
    from pvscope.client import Client
    from pvscope_cli.retry import call_with_retry

    if follow and (wait or common.header.kind not in ("", "telemetry") or any(map(os.path.isdir, paths))):
        raise typer.BadParameter(
            "--follow takes files of telemetry, and never ends. Leave out --wait and folders."
        )
    kind = "telemetry" if follow else common.header.kind
    batch = find_batch(paths, kind, options.load_settings().max_table_mb)
    with Client(server) as client:
        if common.plant:
            store_plant = partial(client.store_plant, common.plant.to_json())
            common.header.plant_key = call_with_retry(store_plant, has_answered=False)
        if follow:
            _follow(client, batch.sources, common)
        else:
            _upload_batch(client, batch, common, wait)


class FollowedFile:
    """A table that a logger appends to, with what the server has found out about how to read it."""

    def __init__(self, path: Path, header: "UploadHeader") -> None:
        from pvscope.uploads.parts import describe_file
        from pvscope_ingest.local_files import GrowingFile

        header.kind = "telemetry"
        describe_file(path, header)
        note = f"{printable(path)} was begun anew. If the old file got rows at its very end, submit it too."
        self._file = GrowingFile(path, lambda: echo(note, sys.stderr))
        self._header = header
        # For later uploads. It records how the file's start was read, so that a few new rows are read alike.
        self._append_header = copy.copy(header)
        # More values may yet change these columns' units, so while there are any, the whole file is resent.
        self._guessed_units: list[str] = []
        self._last_problem = ""

    def send_new_rows(self, client: "Client") -> None:
        """Upload the complete lines that have been appended since the last call."""
        from pvscope.storage.outcomes import REJECTED

        while increment := self._file.read_increment(wanted_whole=bool(self._guessed_units)):
            upload = client.send_content(increment.content, self._header_for(increment))
            if upload.outcome.status == REJECTED:
                self._file.mark_refused()
                self.report_problem(upload.outcome.reason)
                continue
            self._last_problem = ""
            if increment.is_from_start:
                self._remember_reading(upload, increment.is_first)
            self._file.mark_stored(increment, upload.header_lines, self._begins_in_repeated_hour)

    def report_problem(self, problem: str) -> None:
        """Print why rows were not sent, unless the reason is the same as last time."""
        if problem != self._last_problem:
            echo(f"Not sent yet: {self._header.path}: {problem}", sys.stderr)
        self._last_problem = problem

    def _header_for(self, increment: "Increment") -> "UploadHeader":
        header = copy.copy(self._header if increment.is_first else self._append_header)
        if increment.is_from_start and not increment.is_first:
            # Let the server infer the guessed units again, from all the values.
            for name in self._guessed_units:
                header.table_options.units.pop(name, None)
        return header

    def _remember_reading(self, upload: "UploadResponse", is_first: bool) -> None:
        from pvscope.telemetry.columns import NO_UNIT_NOTE

        if is_first or upload.settled_options.units != self._append_header.table_options.units:
            echo_reading(self._header.path, upload.reading)
        self._append_header.appended = True
        self._append_header.table_options.CopyFrom(upload.settled_options)
        self._guessed_units = [
            column.name
            for column in upload.reading.mapping
            if column.name in _INFERRED_UNIT_COLUMNS and column.note.endswith(NO_UNIT_NOTE)
        ]

    def _begins_in_repeated_hour(self, table: bytes) -> bool:
        """Return whether the rows start in the hour that occurs twice when summer time ends."""
        from pvscope.telemetry.reading import read_telemetry
        from pvscope.uploads.options import to_read_options

        try:
            read_options = to_read_options(self._append_header.table_options)
            return read_telemetry(table, read_options, _MAX_TABLE_MB).begins_in_repeated_hour
        except InputError:
            return False


def _follow(client: "Client", sources: Sequence["Source"], common: BatchOptions) -> NoReturn:
    """Send new rows until interrupted. No row is lost: whatever is not acknowledged is sent again."""
    files = [FollowedFile(source.path, common.header_for(source)) for source in sources]
    echo("Following. Stop with Ctrl-C.", sys.stderr)
    while True:
        for file in files:
            try:
                file.send_new_rows(client)
            except (InputError, OutageError) as error:
                file.report_problem(str(error))
        time.sleep(_POLL_SECONDS)


def _upload_batch(client: "Client", batch: "Batch", common: BatchOptions, wait: bool) -> None:
    from pvscope.storage.outcomes import REJECTED
    from pvscope_cli.retry import call_with_retry

    uploads: dict[Source, UploadResponse] = {}
    reasons = {}
    for source in with_progress(batch.sources, len(batch.sources), "Uploading"):
        send = partial(client.send_file, source.path, common.header_for(source), source.right_path)
        try:
            uploads[source] = call_with_retry(send, has_answered=bool(uploads))
        except InputError as error:
            reasons[source] = str(error)
        except ForbiddenError as refusal:
            raise ForbiddenError(
                f"{printable(source.path)}: {refusal} {counted(len(uploads), 'file')} stored before it."
            ) from None
        except OutageError as outage:
            stored = f"{len(uploads):,} of {counted(len(batch.sources), 'file')} stored"
            raise OutageError(f"{outage} {stored}; the same command can safely be run again.") from None
    echo_readings(uploads.values())
    accepted = with_progress(uploads.items(), len(uploads), "Analysing") if wait else uploads.items()
    for source, upload in accepted:
        outcome = call_with_retry(partial(client.wait, upload), True) if wait else upload.outcome
        if outcome.status == REJECTED:
            reasons[source] = outcome.reason

    rejections = [
        (printable(file.path), reason) for source, reason in reasons.items() for file in source.files
    ]
    echo_rejections(rejections)
    done = counted(sum(len(source.files) for source in batch.sources) - len(rejections), "file")
    skipped = f", {counted(batch.passed_over, 'other file')} passed over" if batch.passed_over else ""
    echo(f"{done} {'analysed' if wait else 'stored'}, {len(rejections):,} rejected{skipped}.")
    if rejections:
        raise typer.Exit(EXIT_REJECTED)
