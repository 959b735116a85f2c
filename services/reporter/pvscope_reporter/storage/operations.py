"""The queries behind reanalysis, retention, backups and the gauges."""

from collections.abc import Collection, Iterator
from datetime import date, datetime

import sqlalchemy as sa

from pvscope.storage.outcomes import ANALYSED
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.console_pb2 import Overview
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.storage.captures import BY_NAME, has_pictures, read_capture, shown_in
from pvscope_reporter.storage.paging import Listing
from pvscope_reporter.storage.tables import (
    captures,
    dead_letters,
    metadata,
    overviews,
    pending_updates,
    site_statuses,
    telemetry_days,
)

_ROWS_AT_ONCE = 200


def list_analysed(connection: sa.Connection, scope: Scope, kinds: Collection[str]) -> Listing[Capture]:
    query = captures.select().where(captures.c.kind.in_(kinds), captures.c.status == ANALYSED)
    return Listing(connection, query.where(*shown_in(scope)), BY_NAME, read_capture)


def expire_originals(
    connection: sa.Connection, ids: Collection[str], before: datetime, *, telemetry: bool, dry_run: bool
) -> set[str]:
    """Clear the object keys of those tables, or else pictures, that came before a time. Return their ids."""
    of_kind = captures.c.kind == "telemetry" if telemetry else captures.c.kind != "telemetry"
    expired = captures.c.id.in_(ids), captures.c.received_at_us < int(before.timestamp() * 1e6), of_kind
    if not dry_run:
        connection.execute(captures.update().where(*expired).values(object_key=""))
    return set(connection.scalars(sa.select(captures.c.id).where(*expired)))


def count_days_before(connection: sa.Connection, day: date) -> dict[str, int]:
    """Count each site's days of telemetry before a day."""
    query = sa.select(telemetry_days.c.site, sa.func.count()).where(telemetry_days.c.day < day)
    return dict(connection.execute(query.group_by(telemetry_days.c.site)).all())


def delete_days_before(connection: sa.Connection, site: str, day: date) -> None:
    connection.execute(telemetry_days.delete().filter_by(site=site).where(telemetry_days.c.day < day))


def has_results(connection: sa.Connection) -> bool:
    return any(connection.execute(table.select().limit(1)).first() for table in (captures, site_statuses))


def copy_tables(source: sa.Connection, target: sa.Connection) -> int:
    """Replace all of the target's rows with the source's, and return the number of captures."""
    for table in metadata.sorted_tables:
        # The target numbers its pending updates itself.
        columns = [column for column in table.c if column is not pending_updates.c.serial]
        rows = source.execute(sa.select(*columns).execution_options(yield_per=_ROWS_AT_ONCE))
        target.execute(table.delete())
        keys = [column.key for column in columns]
        for batch in rows.partitions():
            target.execute(table.insert(), [dict(zip(keys, row, strict=True)) for row in batch])
    return target.scalars(sa.select(sa.func.count()).select_from(captures)).one()


def latest_overviews(connection: sa.Connection) -> Iterator[Overview]:
    """Return each site's latest overview that has pictures. One of telemetry alone has no findings."""
    latest_first = overviews.c.began_at_us.desc(), overviews.c.inspection.desc()
    age = sa.func.row_number().over(partition_by=overviews.c.site, order_by=latest_first).label("age")
    has_totals = overviews.c.began_at_us.is_not(None)
    by_age = sa.select(overviews.c.overview, age).where(has_totals, has_pictures(overviews)).subquery()
    return map(Overview.FromString, connection.scalars(sa.select(by_age.c.overview).where(by_age.c.age == 1)))


def count_dead_letters(connection: sa.Connection, most_services: int) -> dict[str, int]:
    query = sa.select(dead_letters.c.service, sa.func.count()).group_by(dead_letters.c.service)
    return dict(connection.execute(query.limit(most_services)).all())
