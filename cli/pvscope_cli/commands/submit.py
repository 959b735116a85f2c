"""The commands that talk to a running pvscope."""

import os
import sys
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope.errors import ForbiddenError, InputError, OutageError
from pvscope.storage.paths import printable
from pvscope.wording import counted
from pvscope_cli import options
from pvscope_cli.batches import BatchOptions, batch_options, find_batch
from pvscope_cli.options import with_option_group
from pvscope_cli.tables import reading_lines
from pvscope_cli.terminal import EXIT_REJECTED, echo, list_rejections, with_progress

if TYPE_CHECKING:
    from pvscope.client import Client
    from pvscope.v1.ingest_pb2 import UploadResponse
    from pvscope_ingest.local_files import Batch, Source

_READINGS_SHOWN = 3


@with_option_group("shared", batch_options)
def submit(
    *,
    paths: options.Paths,
    server: options.Server = options.DEFAULT_SERVER,
    shared: BatchOptions,
    wait: Annotated[bool, typer.Option("--wait", help="Return once every file shows in the report.")] = False,
    follow: Annotated[
        bool, typer.Option("--follow", help="Keep sending the rows that a logger appends to the files.")
    ] = False,
) -> None:
    """Upload files to a running pvscope. Sending a file twice does no harm.

    Example: pvscope submit photos --kind el --site "North field" --wait
    """
    from pvscope.client import Client
    from pvscope_cli.follow import follow_files
    from pvscope_cli.retry import call_with_retry
    from pvscope_cli.startup import local_settings

    if follow and (wait or shared.header.kind not in ("", "telemetry") or any(map(os.path.isdir, paths))):
        raise typer.BadParameter(
            "--follow takes files of telemetry, and never ends. Leave out --wait and folders."
        )
    batch = find_batch(paths, "telemetry" if follow else shared.header.kind, local_settings().max_table_mb)
    with Client(server) as client:
        if shared.plant:
            shared.header.plant_key = call_with_retry(
                partial(client.store_plant, shared.plant.to_json()), False
            )
        if follow:
            follow_files(client, batch.sources, shared)
        else:
            _send(client, batch, shared, wait)


def _send(client: "Client", batch: "Batch", shared: BatchOptions, wait: bool) -> None:
    from pvscope.storage.outcomes import REJECTED
    from pvscope_cli.retry import call_with_retry

    uploads: dict[Source, UploadResponse] = {}
    reasons = {}
    for source in with_progress(batch.sources, len(batch.sources), "Uploading"):
        send = partial(client.send_file, source.path, shared.header_for(source), source.right_path)
        try:
            uploads[source] = call_with_retry(send, bool(uploads))
        except InputError as fault:
            reasons[source] = str(fault)
        except ForbiddenError as refusal:
            raise ForbiddenError(
                f"{printable(source.path)}: {refusal} {counted(len(uploads), 'file')} stored before it."
            ) from None
        except OutageError as outage:
            stored = f"{len(uploads):,} of {counted(len(batch.sources), 'file')} stored"
            raise OutageError(f"{outage} {stored}; the same command can safely be run again.") from None
    for upload in [each for each in uploads.values() if each.HasField("reading")][:_READINGS_SHOWN]:
        for line in reading_lines(upload.outcome.path, upload.reading):
            echo(line)
    for source, upload in (
        with_progress(uploads.items(), len(uploads), "Analysing") if wait else uploads.items()
    ):
        outcome = call_with_retry(partial(client.wait, upload), True) if wait else upload.outcome
        if outcome.status == REJECTED:
            reasons[source] = outcome.reason

    rejections = [
        (printable(file.path), reason) for source, reason in reasons.items() for file in source.files
    ]
    list_rejections(rejections)
    done = counted(sum(len(source.files) for source in batch.sources) - len(rejections), "file")
    passed_over = f", {counted(batch.passed_over, 'other file')} passed over" if batch.passed_over else ""
    echo(f"{done} {'analysed' if wait else 'stored'}, {len(rejections):,} rejected{passed_over}.")
    if rejections:
        raise typer.Exit(EXIT_REJECTED)


def dead_letters(
    server: options.Reporter = options.DEFAULT_SERVER,
    replay: Annotated[bool, typer.Option("--replay", help="Send them all to their services again.")] = False,
) -> None:
    """List the messages that a service could not handle, or try them again.

    Example: pvscope dead-letters --replay
    """
    from pvscope.client import Client

    with Client(server) as client:
        if replay:
            echo(f"{counted(client.replay_dead_letters(), 'dead letter')} sent again.")
            return
        letters = list(client.dead_letters())
    for letter in letters:
        file = letter.capture.path or "(no file)"
        echo(f"{letter.service} on {letter.source_topic}: {file}: {letter.reason}")
    echo(f"{counted(len(letters), 'dead letter')}.", sys.stderr)
