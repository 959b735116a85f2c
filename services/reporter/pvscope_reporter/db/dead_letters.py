"""The dead letters that wait for a replay."""

import sqlalchemy as sa

from pvscope.v1.events_pb2 import DeadLetter
from pvscope_reporter.db.database import upsert
from pvscope_reporter.db.paging import Listing
from pvscope_reporter.db.tables import dead_letters

_KEY = (dead_letters.c.payload_key, dead_letters.c.service)


def save(connection: sa.Connection, letter: DeadLetter) -> None:
    row = {
        "payload_key": letter.payload_key,
        "service": letter.service,
        "message": letter.SerializeToString(),
    }
    connection.execute(upsert(connection, dead_letters).values(row).on_conflict_do_nothing())


def remove(connection: sa.Connection, letter: DeadLetter) -> None:
    connection.execute(dead_letters.delete().where(sa.tuple_(*_KEY) == (letter.payload_key, letter.service)))


def listing(connection: sa.Connection) -> Listing[DeadLetter]:
    return Listing(connection, dead_letters.select(), _KEY, lambda row: DeadLetter.FromString(row.message))
