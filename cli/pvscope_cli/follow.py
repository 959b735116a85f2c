"""`pvscope submit --follow`: sends what a logger appends to its files."""

import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NoReturn

from pvscope.client import Client
from pvscope.errors import InputError, OutageError
from pvscope.outcomes import REJECTED
from pvscope.uploads import describe_file
from pvscope.v1.ingest_pb2 import UploadHeader
from pvscope_cli.batches import Shared
from pvscope_cli.tables import reading_lines
from pvscope_cli.terminal import say
from pvscope_ingest.discovery import Source
from pvscope_ingest.growing import GrowingFile

_POLL_SECONDS = 1


@dataclass
class Followed:
    file: GrowingFile
    header: UploadHeader
    settled: UploadHeader = field(default_factory=UploadHeader)
    """How the file was first read, so that a few new rows are read the same."""
    complaint: str = ""


def follow_files(client: Client, sources: Sequence[Source], shared: Shared) -> NoReturn:
    """Until it is interrupted. Nothing is skipped: what is not acknowledged is sent again."""
    files = [Followed(GrowingFile(source.path), shared.header_for(source)) for source in sources]
    for source, each in zip(sources, files, strict=True):
        each.header.kind = "telemetry"
        describe_file(source.path, each.header)
    say("Following. Stop with Ctrl-C.", sys.stderr)
    while True:
        for each in files:
            try:
                _send_news(client, each)
            except (InputError, OutageError) as fault:
                _complain(each, str(fault))
        time.sleep(_POLL_SECONDS)


def _send_news(client: Client, followed: Followed) -> None:
    file = followed.file
    while news := file.news():
        upload = client.send_content(news.content, followed.header if news.is_first else followed.settled)
        if upload.outcome.status == REJECTED:
            file.refused()
            _complain(followed, upload.outcome.reason)
            continue
        followed.complaint = ""
        if news.is_first:
            followed.settled.CopyFrom(followed.header)
            followed.settled.appended = True
            followed.settled.table_options.CopyFrom(upload.settled_options)
            for line in reading_lines(followed.header.path, upload.reading):
                say(line)
        file.stored(news, upload.header_lines)


def _complain(followed: Followed, complaint: str) -> None:
    if complaint != followed.complaint:
        say(f"Not sent yet: {followed.header.path}: {complaint}", sys.stderr)
    followed.complaint = complaint
