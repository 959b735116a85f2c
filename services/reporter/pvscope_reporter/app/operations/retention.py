"""Deletes originals and telemetry that are past their time. Findings, reviews and their pictures stay."""

import threading
from datetime import UTC, datetime, timedelta

import sqlalchemy as sa
import structlog

from pvscope.contracts.events import Envelope, capture_without_file
from pvscope.contracts.messages import optional_field
from pvscope.errors import InputError, describe
from pvscope.v1.events_pb2 import TelemetryReceived
from pvscope.v1.operations_pb2 import PruneRequest, PruneResponse
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.settings import MOST_DAYS_KEPT, ReporterSettings
from pvscope_reporter.storage.captures import list_dead_letters
from pvscope_reporter.storage.paging import in_batches
from pvscope_reporter.storage.tables import captures, telemetry_days

_EVERY_SECONDS = 6 * 3600
_AFTER_FAILURE_SECONDS = 300

log = structlog.get_logger(__name__)


def prune(app: AppContext, request: PruneRequest, now: datetime | None = None) -> PruneResponse:
    now = now or datetime.now(UTC)
    images, telemetry = (
        _before(now, optional_field(request, name)) for name in ("images_days", "telemetry_days")
    )
    response = PruneResponse()
    is_table = captures.c.kind == "telemetry"
    for before, of_kind in ((images, ~is_table), (telemetry, is_table)):
        if before:
            response.originals += _prune_originals(app, before, of_kind, dry_run=request.dry_run)
    if telemetry:
        response.telemetry_days = _prune_rows(app, telemetry, dry_run=request.dry_run)
    return response


def keep_pruning(app: AppContext, settings: ReporterSettings, stopping: threading.Event) -> None:
    request = PruneRequest(images_days=settings.keep_images_days, telemetry_days=settings.keep_telemetry_days)
    pause = 0
    while request.ByteSize() and not stopping.wait(pause):
        try:
            done = prune(app, request)
        except Exception as error:
            log.warning("not pruned", reason=describe(error))
            pause = _AFTER_FAILURE_SECONDS
        else:
            log.info("pruned", originals=done.originals, telemetry_days=done.telemetry_days)
            pause = _EVERY_SECONDS


def _before(now: datetime, days: int | None) -> datetime | None:
    if days is not None and not 1 <= days <= MOST_DAYS_KEPT:
        raise InputError(f"What is kept must be from 1 to {MOST_DAYS_KEPT:,} days. Give another number.")
    return None if days is None else now - timedelta(days=days)


def _prune_originals(
    app: AppContext, before: datetime, of_kind: sa.ColumnElement[bool], *, dry_run: bool
) -> int:
    """By the object's own age too: a file that was just sent again still has its old row."""
    count = 0
    with app.database.snapshot() as connection:
        set_aside = {letter.capture.id for letter in list_dead_letters(connection)}
    is_old = captures.c.received_at_us < int(before.timestamp() * 1e6)
    for keys in in_batches(key for key, written in app.store.listing("originals") if written < before):
        ids = [key.rpartition("/")[2] for key in keys]
        # A file that has no result yet, or waits for a replay, still needs its original.
        due = captures.c.id.in_(set(ids) - set_aside), is_old, of_kind
        with app.database.transaction() as connection:
            if not dry_run:
                connection.execute(captures.update().where(*due).values(object_key=""))
            due_ids = set(connection.scalars(sa.select(captures.c.id).where(*due)))
        count += len(due_ids)
        for key, capture_id in zip(keys, ids, strict=True):
            if capture_id in due_ids and not dry_run:
                app.store.delete(key)
    return count


def _prune_rows(app: AppContext, before: datetime, *, dry_run: bool) -> int:
    is_old = telemetry_days.c.day < before.date()
    with app.database.snapshot() as connection:
        by_site = (
            sa.select(telemetry_days.c.site, sa.func.count()).where(is_old).group_by(telemetry_days.c.site)
        )
        old_days = connection.execute(by_site).all()
    for site, _ in () if dry_run else old_days:
        # Published first, since the rows here are the only sign that the site has any to forget.
        app.publish(Envelope.of(_order_to_forget(site, before)))
        with app.database.transaction() as connection:
            connection.execute(telemetry_days.delete().where(telemetry_days.c.site == site, is_old))
    return sum(count for _, count in old_days)


def _order_to_forget(site: str, before: datetime) -> TelemetryReceived:
    """As an event, since only the thermal-estimator that has the site's partition may change its rows."""
    capture = capture_without_file("(retention)", f"retention {site}", site)
    return TelemetryReceived(capture=capture, forget_before=before.date().isoformat())
