"""Upkeep of what is stored: analysing pictures again, replaying dead letters, and deleting expired data."""

import threading
from datetime import UTC, date, datetime, timedelta

import structlog

from pvscope.contracts.events import Envelope, capture_without_file, key_of
from pvscope.contracts.messages import optional_field
from pvscope.contracts.names import checked_choice
from pvscope.errors import InputError, NotFoundError, describe
from pvscope.storage.outcomes import fetch_hints
from pvscope.v1.events_pb2 import DeadLetter, ElCaptured, IrCaptured, TelemetryReceived
from pvscope.v1.operations_pb2 import PruneRequest, PruneResponse, ReanalyseRequest, ReanalyseResponse
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.settings import MAX_DAYS_KEPT, ReporterSettings
from pvscope_reporter.storage.captures import list_dead_letters, remove_dead_letter
from pvscope_reporter.storage.frames import read_frame_event
from pvscope_reporter.storage.operations import (
    count_days_before,
    delete_days_before,
    expire_originals,
    list_analysed,
)
from pvscope_reporter.storage.paging import in_batches

_KINDS = ("el", "ir")
_PRUNE_EVERY_SECONDS, _RETRY_SECONDS = 6 * 3600, 300

log = structlog.get_logger(__name__)


def reanalyse(app: AppContext, request: ReanalyseRequest) -> ReanalyseResponse:
    """Send one page of stored pictures to their services again, each with the options that it had."""
    kinds = [checked_choice("kind of picture with a model", request.kind, _KINDS)] if request.kind else _KINDS
    with app.database.snapshot() as connection:
        listing = list_analysed(connection, request.scope, kinds)
        page, token = listing.page(request.page.size, request.page.token)
        events = [
            ElCaptured(capture=capture, hints=fetch_hints(app.store, capture))
            if capture.kind == "el"
            else IrCaptured(capture=capture, options=read_frame_event(connection, capture.id).options)
            for capture in page
            if capture.object_key
        ]
    for event in events:
        app.publish(Envelope.of(event))
    return ReanalyseResponse(sent=len(events), passed_over=len(page) - len(events), next_page_token=token)


def replay_dead_letter(app: AppContext, letter: DeadLetter) -> bool:
    """Publish a dead letter's message to its own topic again. Return False if that message is gone."""
    try:
        payload = app.store.get(letter.payload_key)
    except NotFoundError:
        return False
    # The letter is removed first and committed last, so that one which fails again at once is listed again.
    with app.database.transaction() as connection:
        remove_dead_letter(connection, letter)
        app.publish(Envelope(letter.source_topic, key_of(letter.capture), payload))
    return True


def prune(app: AppContext, request: PruneRequest, now: datetime | None = None) -> PruneResponse:
    """Delete expired originals and telemetry. Findings, reviews and their pictures stay."""
    now, dry_run = now or datetime.now(UTC), request.dry_run
    images_before = _cutoff(now, optional_field(request, "images_days"))
    telemetry_before = _cutoff(now, optional_field(request, "telemetry_days"))
    response = PruneResponse()
    if images_before:
        response.originals += _prune_originals(app, images_before, telemetry=False, dry_run=dry_run)
    if telemetry_before:
        response.originals += _prune_originals(app, telemetry_before, telemetry=True, dry_run=dry_run)
        response.telemetry_days = _prune_days(app, telemetry_before.date(), dry_run=dry_run)
    return response


def keep_pruning(app: AppContext, settings: ReporterSettings, stopping: threading.Event) -> None:
    """Prune now and then until `stopping` is set. Return at once if the settings keep everything."""
    request = PruneRequest(images_days=settings.keep_images_days, telemetry_days=settings.keep_telemetry_days)
    pause = 0
    while request.ByteSize() and not stopping.wait(pause):
        try:
            done = prune(app, request)
        except Exception as error:
            log.warning("not pruned", reason=describe(error))
            pause = _RETRY_SECONDS
        else:
            log.info("pruned", originals=done.originals, telemetry_days=done.telemetry_days)
            pause = _PRUNE_EVERY_SECONDS


def _cutoff(now: datetime, days: int | None) -> datetime | None:
    if days is not None and not 1 <= days <= MAX_DAYS_KEPT:
        raise InputError(f"What is kept must be from 1 to {MAX_DAYS_KEPT:,} days. Give another number.")
    return None if days is None else now - timedelta(days=days)


def _prune_originals(app: AppContext, before: datetime, *, telemetry: bool, dry_run: bool) -> int:
    """Both the object and its row must be old, since a file that was just sent again has its old row."""
    count = 0
    with app.database.snapshot() as connection:
        dead = {letter.capture.id for letter in list_dead_letters(connection)}
    for keys in in_batches(key for key, written in app.store.listing("originals") if written < before):
        ids = [key.rpartition("/")[2] for key in keys]
        # A file that has no row yet, or waits for a replay, still needs its original.
        with app.database.transaction() as connection:
            expired = expire_originals(
                connection, {*ids} - dead, before, telemetry=telemetry, dry_run=dry_run
            )
        count += len(expired)
        for key, capture_id in zip(keys, ids, strict=True):
            if capture_id in expired and not dry_run:
                app.store.delete(key)
    return count


def _prune_days(app: AppContext, before: date, *, dry_run: bool) -> int:
    with app.database.snapshot() as connection:
        days_by_site = count_days_before(connection, before)
    for site in () if dry_run else days_by_site:
        # Only the thermal-estimator that has the site's partition may change its rows, so it gets an event.
        # That goes first, since the rows here are the only sign that the site has any to delete.
        capture = capture_without_file("(retention)", f"retention {site}", site)
        app.publish(Envelope.of(TelemetryReceived(capture=capture, forget_before=before.isoformat())))
        with app.database.transaction() as connection:
            delete_days_before(connection, site, before)
    return sum(days_by_site.values())
