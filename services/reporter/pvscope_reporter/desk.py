"""What each part of the reporter works with."""

from collections.abc import Iterator
from contextlib import contextmanager

from pvscope.runtime.service import ServiceContext
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.board.keeper import Keeper
from pvscope_reporter.db.database import Database
from pvscope_reporter.results import Results


class Desk:
    def __init__(self, database: Database, context: ServiceContext) -> None:
        self.database = database
        self.settings = context.settings
        self.store = context.store
        self.publish = context.publish
        self.peers = context.peers
        self.keeper = Keeper(database, context.store)

    @contextmanager
    def results(self, scope: Scope | None = None) -> Iterator[Results]:
        with self.database.snapshot() as connection:
            yield Results(connection, self.store, scope)
