"""Finds new severe findings on the board, and puts them in the outbox."""

import json
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from pvscope.contracts.labels import SEVERITIES
from pvscope.contracts.messages import message_to_dict
from pvscope.contracts.names import short_hash
from pvscope.v1.reporter_pb2 import Finding
from pvscope_reporter.app.messages import fault_title
from pvscope_reporter.app.webhook.memory import Memory
from pvscope_reporter.app.webhook.rows import KNOWN, WAITING, now_us, row_of
from pvscope_reporter.domain.reviews import ADD, CONFIRMED, OPEN, RELABEL, SEVERITY
from pvscope_reporter.storage.database import Database, upsert
from pvscope_reporter.storage.inspections import InspectionKey, lock_inspection
from pvscope_reporter.storage.tables import announcements, captures, finding_rows, overviews
from pvscope_reporter.storage.tables import pending_updates as marks_table

# Few enough that a review never waits long for the inspection's lock.
_FINDINGS_AT_ONCE = 50
# The row that tells since when a severity is watched.
_SINCE = {level: f"since/{level}" for level in SEVERITIES}
# Each analysis of a finding is looked at once, and again when it is tied to another module.
_LOOKED_AT = (
    "looked/"
    + finding_rows.c.id
    + "/"
    + sa.cast(captures.c.precedence, sa.Text)
    + "/"
    + finding_rows.c.module
)


class Watcher:
    def __init__(self, database: Database, least_severity: int, wait_seconds: float) -> None:
        self._database = database
        self._levels = [level for level in SEVERITIES if level >= least_severity]
        self._wait_us = round(1e6 * wait_seconds)
        self._started_at_us = now_us()
        self._since_us: dict[int, int] = {}

    def look(self) -> bool:
        """Tells whether more may be waiting."""
        self._since_us = self._since_us or self._begin()
        with self._database.snapshot() as connection:
            query = sa.select(overviews.c.site, overviews.c.inspection)
            every = [InspectionKey(*row) for row in connection.execute(query)]
            with_news = [each for each in every if connection.execute(self._unseen(each).limit(1)).first()]
        return max(map(self._take, with_news), default=0) == _FINDINGS_AT_ONCE

    def _begin(self) -> dict[int, int]:
        watched = {_SINCE[level]: level for level in self._levels}
        rows = [row_of(key, "", KNOWN, at_us=self._started_at_us) for key in watched]
        with self._database.transaction() as connection:
            _forget(connection, set(_SINCE.values()) - watched.keys())
            connection.execute(upsert(connection, announcements).on_conflict_do_nothing(), rows)
            stored = connection.execute(announcements.select().where(announcements.c.id.in_(watched)))
            return {watched[row.id]: row.due_at_us for row in stored}

    def _unseen(self, where: InspectionKey) -> sa.Select[*tuple[Any, ...]]:
        outdated = sa.select(marks_table.c.capture_id).where(where.matches(marks_table))
        return (
            sa.select(
                finding_rows.c.message,
                finding_rows.c.module,
                captures.c.received_at_us,
                _LOOKED_AT.label("key"),
            )
            .join_from(finding_rows, captures, captures.c.id == finding_rows.c.capture_id)
            .where(
                where.matches(finding_rows),
                finding_rows.c.status.in_((OPEN, CONFIRMED)),
                finding_rows.c.severity.in_(self._levels),
            )
            .where(
                ~sa.exists().where(announcements.c.id == _LOOKED_AT),
                finding_rows.c.capture_id.not_in(outdated),
            )
            # An analysed capture's precedence is the time of its analysis.
            .where(captures.c.precedence <= now_us() - self._wait_us)
        )

    def _take(self, where: InspectionKey) -> int:
        with self._database.transaction() as connection:
            lock_inspection(connection, where)
            memory = Memory(connection)
            query = self._unseen(where).order_by(finding_rows.c.rank).limit(_FINDINGS_AT_ONCE)
            found = connection.execute(query).all()
            for each in found:
                finding, rows = Finding.FromString(each.message), [row_of(each.key, where.site, KNOWN)]
                if memory.learn(finding, each.module) and self._is_recent(finding, each.received_at_us):
                    rows.append(_announcement(finding, each.key))
                connection.execute(announcements.insert(), rows)
        return len(found)

    def _is_recent(self, finding: Finding, received_at_us: int) -> bool:
        """Its file came, or a reviewer made it what it is, while its severity was watched."""
        judged = (each.created_at for each in finding.reviews if each.action in (SEVERITY, RELABEL, ADD))
        times_us = (1e6 * datetime.fromisoformat(each).timestamp() for each in judged)
        return max([received_at_us, *times_us]) >= self._since_us[finding.severity]


def stop_watching(database: Database) -> None:
    with database.transaction() as connection:
        _forget(connection, set(_SINCE.values()))


def _forget(connection: sa.Connection, keys: set[str]) -> None:
    connection.execute(announcements.delete().where(announcements.c.id.in_(sorted(keys))))


def _announcement(finding: Finding, key: str) -> dict[str, Any]:
    identity = short_hash(key)
    body = {
        "id": identity,
        "type": "finding.new",
        "created_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "fault": fault_title(finding),
        "page": f"/findings/{finding.id}",
        "finding": message_to_dict(finding),
    }
    return row_of(identity, finding.site, WAITING, at_us=now_us(), body=json.dumps(body).encode())
