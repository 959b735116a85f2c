"""`pvscope submit --follow`: sends what a logger appends to its files."""

import copy
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NoReturn

from pvscope.client import Client
from pvscope.errors import InputError, OutageError
from pvscope.storage.outcomes import REJECTED
from pvscope.storage.paths import printable
from pvscope.telemetry.columns import NO_UNIT_NOTE
from pvscope.telemetry.reading import read_telemetry
from pvscope.uploads.options import to_read_options
from pvscope.uploads.parts import describe_file
from pvscope.v1.ingest_pb2 import UploadHeader, UploadResponse
from pvscope_cli.batches import BatchOptions
from pvscope_cli.tables import reading_lines
from pvscope_cli.terminal import echo
from pvscope_ingest.local_files import GrowingFile, Increment, Source

_POLL_SECONDS = 1
_TABLE_MB = 1000
_TOLD_BY_VALUES = ("poa_global", "poa_rear", "temp_air", "temp_module")


@dataclass
class Followed:
    file: GrowingFile
    header: UploadHeader
    settled: UploadHeader = field(default_factory=UploadHeader)
    """How the file was first read, so that a few new rows are read the same."""
    assumed_units: list[str] = field(default_factory=list)
    """The columns whose unit more values may yet change, so that the whole file must be read again."""
    complaint: str = ""


def follow_files(client: Client, sources: Sequence[Source], shared: BatchOptions) -> NoReturn:
    """Until it is interrupted. Nothing is skipped: what is not acknowledged is sent again."""
    files = [followed_file(source.path, shared.header_for(source)) for source in sources]
    echo("Following. Stop with Ctrl-C.", sys.stderr)
    while True:
        for each in files:
            try:
                send_news(client, each)
            except (InputError, OutageError) as fault:
                _complain(each, str(fault))
        time.sleep(_POLL_SECONDS)


def followed_file(path: Path, header: UploadHeader) -> Followed:
    warning = f"{printable(path)} was begun anew. If the old file got rows at its very end, submit it too."
    header.kind = "telemetry"
    describe_file(path, header)
    return Followed(GrowingFile(path, lambda: echo(warning, sys.stderr)), header)


def send_news(client: Client, followed: Followed) -> None:
    file = followed.file
    while news := file.read_increment(wanted_whole=bool(followed.assumed_units)):
        upload = client.send_content(news.content, _header_for(news, followed))
        if upload.outcome.status == REJECTED:
            file.mark_refused()
            _complain(followed, upload.outcome.reason)
            continue
        followed.complaint = ""
        if news.is_from_start:
            _settle(followed, upload, news.is_first)
        file.mark_stored(news, upload.header_lines, partial(_begins_in_repeated_hour, followed.settled))


def _header_for(news: Increment, followed: Followed) -> UploadHeader:
    header = copy.copy(followed.header if news.is_first else followed.settled)
    if news.is_from_start and not news.is_first:
        for name in followed.assumed_units:
            header.table_options.units.pop(name, None)
    return header


def _settle(followed: Followed, upload: UploadResponse, is_first: bool) -> None:
    if is_first or upload.settled_options.units != followed.settled.table_options.units:
        for line in reading_lines(followed.header.path, upload.reading):
            echo(line)
    followed.settled.CopyFrom(followed.header)
    followed.settled.appended = True
    followed.settled.table_options.CopyFrom(upload.settled_options)
    followed.assumed_units = [
        use.name
        for use in upload.reading.mapping
        if use.name in _TOLD_BY_VALUES and use.note.endswith(NO_UNIT_NOTE)
    ]


def _begins_in_repeated_hour(settled: UploadHeader, table: bytes) -> bool:
    try:
        return read_telemetry(
            table, to_read_options(settled.table_options), _TABLE_MB
        ).begins_in_repeated_hour
    except InputError:
        return False


def _complain(followed: Followed, complaint: str) -> None:
    if complaint != followed.complaint:
        echo(f"Not sent yet: {followed.header.path}: {complaint}", sys.stderr)
    followed.complaint = complaint
