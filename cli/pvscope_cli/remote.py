"""The commands that talk to a running pvscope."""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Annotated, TypeVar

import typer

from pvscope.errors import InputError, OutageError
from pvscope.wording import counted
from pvscope_cli import options
from pvscope_cli.terminal import EXIT_REJECTED, list_rejections, say, with_progress

# Long enough for a server to restart.
_PATIENCE_SECONDS = 120
# Before any server has answered, the address is more likely wrong than the server away.
_FIRST_PATIENCE_SECONDS = 5

ResultT = TypeVar("ResultT")


def submit(
    paths: options.Paths,
    server: options.Server = options.DEFAULT_SERVER,
    kind: options.Kind = None,
    site: options.Site = "",
    inspection: options.Inspection = "",
    module: options.Module = "",
    note: options.Note = "",
    layout: options.Layout = None,
    corners: options.Corners = None,
    irradiance: options.Irradiance = None,
    wind: options.Wind = None,
    emissivity: options.Emissivity = None,
    reflected_temperature: options.Reflected = None,
    distance: options.Distance = None,
    spots: options.Spots = None,
    wait: Annotated[bool, typer.Option("--wait", help="Return once every file shows in the report.")] = False,
) -> None:
    """Upload files to a running pvscope. Sending a file twice does no harm.

    Example: pvscope submit photos --kind el --site "North field" --wait
    """
    from pvscope.client import Client
    from pvscope.outcomes import REJECTED
    from pvscope.v1.ingest_pb2 import UploadResponse

    hints = options.parse_hints(layout, corners)
    thermal = options.parse_ir_options(emissivity, reflected_temperature, distance, irradiance, wind, spots)
    shared = options.upload_context(
        kind, hints, thermal, site=site, inspection=inspection, module=module, note=note
    )
    batch = options.find_batch(paths, shared.kind)
    uploads: list[UploadResponse] = []
    rejections = []
    with Client(server) as client:
        upload = partial(
            client.upload,
            kind=shared.kind,
            site=shared.site,
            inspection=shared.inspection,
            module=shared.module,
            note=shared.note,
            ir_options=thermal,
            layout=(hints.rows, hints.cols) if hints.rows else None,
            corners=[(corner.x, corner.y) for corner in hints.corners],
        )
        for source in with_progress(batch.sources, len(batch.sources), "Uploading"):
            try:
                uploads.append(_patiently(partial(upload, source.path, name=source.name), bool(uploads)))
            except InputError as fault:
                rejections.append((str(source.path), str(fault)))
            except OutageError as outage:
                stored = f"{len(uploads):,} of {counted(len(batch.sources), 'file')} stored"
                raise OutageError(f"{outage} {stored}; the same command can safely be run again.") from None
        outcomes = [each.outcome for each in uploads]
        if wait:
            pending = with_progress(uploads, len(uploads), "Analysing")
            outcomes = [_patiently(partial(client.wait, each), True) for each in pending]

    rejections += [(outcome.path, outcome.reason) for outcome in outcomes if outcome.status == REJECTED]
    list_rejections(rejections)
    done = counted(len(batch.sources) - len(rejections), "file")
    passed_over = f", {counted(batch.passed_over, 'other file')} passed over" if batch.passed_over else ""
    say(f"{done} {'analysed' if wait else 'stored'}, {len(rejections):,} rejected{passed_over}.")
    if rejections:
        raise typer.Exit(EXIT_REJECTED)


def dead_letters(
    server: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="The reporter's gRPC address.")
    ] = options.DEFAULT_SERVER,
    replay: Annotated[bool, typer.Option("--replay", help="Send them all to their services again.")] = False,
) -> None:
    """List the messages that a service could not handle, or try them again.

    Example: pvscope dead-letters --replay
    """
    from pvscope.client import Client

    with Client(server) as client:
        if replay:
            say(f"{counted(client.replay_dead_letters(), 'dead letter')} sent again.")
            return
        letters = list(client.dead_letters())
    for letter in letters:
        file = letter.capture.path or "(no file)"
        say(f"{letter.service} on {letter.source_topic}: {file}: {letter.reason}")
    say(f"{counted(len(letters), 'dead letter')}.", sys.stderr)


def _patiently(call: Callable[[], ResultT], has_answered: bool) -> ResultT:
    from pvscope.client import NoServerError

    first_failure = None
    while True:
        try:
            return call()
        except OutageError as outage:
            has_answered = has_answered or not isinstance(outage, NoServerError)
            first_failure = first_failure or time.monotonic()
            if time.monotonic() - first_failure > (
                _PATIENCE_SECONDS if has_answered else _FIRST_PATIENCE_SECONDS
            ):
                raise
        time.sleep(0.5)
