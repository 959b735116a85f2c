"""The webhook's table, `announcements`. It holds the outbox, and what the webhook must remember.

A row of the outbox is "waiting" and then "sent". All other rows are "known", and are never sent. Their ids
are stored data, so they must keep these forms:

- `since/SEVERITY`: `due_at_us` is the time since which that severity is watched.
- `looked/SIGHTING/TIME/MODULE`: this analysis of a finding has been examined.
- `module/HASH`: the module of this name has been dealt with, in one inspection.
- `picture/CAPTURE`: `body` lists the centres of the picture's modules that have been dealt with.
"""

import hashlib
import json
from collections.abc import Collection
from typing import Any, NamedTuple

import sqlalchemy as sa

from pvscope.contracts.labels import SEVERITIES
from pvscope.v1 import reporter_pb2 as pb
from pvscope_reporter.domain.reviews import CONFIRMED, OPEN
from pvscope_reporter.storage.database import upsert
from pvscope_reporter.storage.inspections import InspectionKey
from pvscope_reporter.storage.tables import (
    announcements,
    captures,
    finding_rows,
    merged_findings,
    overviews,
    pending_updates,
)

_WAITING, _SENT, _KNOWN = "waiting", "sent", "known"
_SINCE_IDS = {severity: f"since/{severity}" for severity in SEVERITIES}
# An analysed capture's precedence is the time of its analysis.
_ANALYSED_AT_US = captures.c.precedence
# Each analysis of a finding is examined once, and again when it is matched to another module.
_EXAMINED_ID = (
    "looked/" + finding_rows.c.id + "/" + sa.cast(_ANALYSED_AT_US, sa.Text) + "/" + finding_rows.c.module
)


class Candidate(NamedTuple):
    """A finding that may have to be announced. `key` is the id of the row that marks it as examined."""

    key: str
    message: pb.Finding
    module_name: str
    received_at_us: int


class Announcement(NamedTuple):
    id: str
    tries: int
    body: bytes


def watch_severities(connection: sa.Connection, severities: Collection[int], now_us: int) -> dict[int, int]:
    """Watch these severities and no others. Return the time since which each has been watched."""
    watched = {_SINCE_IDS[severity]: severity for severity in severities}
    unwatched = sorted(set(_SINCE_IDS.values()) - watched.keys())
    connection.execute(announcements.delete().where(announcements.c.id.in_(unwatched)))
    if rows := [_row(row_id, "", due_at_us=now_us) for row_id in watched]:
        connection.execute(upsert(connection, announcements).on_conflict_do_nothing(), rows)
    stored = connection.execute(announcements.select().where(announcements.c.id.in_(watched)))
    return {watched[row.id]: row.due_at_us for row in stored}


def inspections_with_candidates(
    connection: sa.Connection, severities: Collection[int], analysed_by_us: int
) -> list[InspectionKey]:
    keys = [InspectionKey(*row) for row in connection.execute(sa.select(*overviews.c["site", "inspection"]))]
    return [
        key
        for key in keys
        if connection.execute(_candidates(key, severities, analysed_by_us).limit(1)).first()
    ]


def read_candidates(
    connection: sa.Connection, key: InspectionKey, severities: Collection[int], analysed_by_us: int, most: int
) -> list[Candidate]:
    """Return open or confirmed findings that are not examined yet, the costliest first."""
    query = _candidates(key, severities, analysed_by_us).order_by(finding_rows.c.rank).limit(most)
    return [
        Candidate(row.key, pb.Finding.FromString(row.message), row.module, row.received_at_us)
        for row in connection.execute(query)
    ]


def mark_examined(connection: sa.Connection, site: str, candidate: Candidate) -> None:
    connection.execute(announcements.insert(), _row(candidate.key, site))


def faulty_views(connection: sa.Connection, sighting_id: str) -> list[tuple[str, int]]:
    """Return the capture id and module index of each view of a merged thermal finding. EL has none."""
    details = connection.scalar(sa.select(merged_findings.c.details).filter_by(id=sighting_id))
    return list(map(tuple, details["views"])) if details else []


def remember_module(connection: sa.Connection, site: str, inspection: str, name: str) -> bool:
    """Remember a module's name, and return whether it is new in this inspection."""
    digest = hashlib.sha256(json.dumps([site, inspection, name]).encode()).hexdigest()
    insert = upsert(connection, announcements).values(_row(f"module/{digest}", site)).on_conflict_do_nothing()
    return connection.execute(insert.returning(announcements.c.id)).first() is not None


def remembered_centres(connection: sa.Connection, capture_id: str) -> list[tuple[float, float]]:
    body = connection.scalar(sa.select(announcements.c.body).filter_by(id=f"picture/{capture_id}"))
    return [(x, y) for x, y in json.loads(body or "[]")]


def remember_centre(connection: sa.Connection, site: str, capture_id: str, x: float, y: float) -> None:
    body = json.dumps(sorted({*remembered_centres(connection, capture_id), (x, y)})).encode()
    insert = upsert(connection, announcements).values(_row(f"picture/{capture_id}", site, body=body))
    connection.execute(insert.on_conflict_do_update(index_elements=["id"], set_={"body": body}))


def enqueue(connection: sa.Connection, site: str, announcement: Announcement, due_at_us: int) -> None:
    row = _row(announcement.id, site, state=_WAITING, due_at_us=due_at_us, body=announcement.body)
    connection.execute(announcements.insert(), row)


def count_waiting(connection: sa.Connection) -> int:
    return connection.scalars(sa.select(sa.func.count()).where(announcements.c.state == _WAITING)).one()


def next_due(connection: sa.Connection, now_us: int) -> Announcement | None:
    query = sa.select(*announcements.c[Announcement._fields]).filter_by(state=_WAITING)
    query = query.where(announcements.c.due_at_us <= now_us).order_by(announcements.c.due_at_us)
    row = connection.execute(query.limit(1)).first()
    return Announcement(*row) if row else None


def claim(connection: sa.Connection, due: Announcement, until_us: int) -> Announcement | None:
    """Count one more try, and hold other replicas off until a time. Return None if one was quicker."""
    claimed = due._replace(tries=due.tries + 1)
    return claimed if _update(connection, due, tries=claimed.tries, due_at_us=until_us) else None


def postpone(connection: sa.Connection, claimed: Announcement, until_us: int) -> None:
    _update(connection, claimed, due_at_us=until_us)


def mark_sent(connection: sa.Connection, claimed: Announcement) -> None:
    _update(connection, claimed, state=_SENT, body=b"")


def _candidates(
    key: InspectionKey, severities: Collection[int], analysed_by_us: int
) -> sa.Select[*tuple[Any, ...]]:
    outdated = sa.select(pending_updates.c.capture_id).where(key.matches(pending_updates))
    return (
        sa.select(*finding_rows.c["message", "module"], captures.c.received_at_us, _EXAMINED_ID.label("key"))
        .join_from(finding_rows, captures, captures.c.id == finding_rows.c.capture_id)
        .where(key.matches(finding_rows), finding_rows.c.capture_id.not_in(outdated))
        .where(finding_rows.c.status.in_((OPEN, CONFIRMED)), finding_rows.c.severity.in_(severities))
        .where(~sa.exists().where(announcements.c.id == _EXAMINED_ID), analysed_by_us >= _ANALYSED_AT_US)
    )


def _update(connection: sa.Connection, read: Announcement, **values: object) -> bool:
    """Change a waiting announcement, unless another replica has claimed it since it was read."""
    update = announcements.update().filter_by(id=read.id, state=_WAITING, tries=read.tries)
    return connection.execute(update.values(values)).rowcount == 1


def _row(row_id: str, site: str, **values: object) -> dict[str, object]:
    return {"id": row_id, "site": site, "state": _KNOWN, "tries": 0, "due_at_us": 0, "body": b""} | values
