"""What the reporter's use cases, servicers and pages all work with."""

from collections.abc import Iterator
from contextlib import contextmanager

from pvscope.runtime.service import ServiceContext
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.app.read_model import Projector
from pvscope_reporter.app.results import Results
from pvscope_reporter.storage.database import Database


class AppContext:
    def __init__(self, database: Database, context: ServiceContext) -> None:
        self.database = database
        self.settings = context.settings
        self.store = context.store
        self.publish = context.publish
        self.peers = context.peers
        self.projector = Projector(database, context.store)

    @contextmanager
    def results(self, scope: Scope | None = None) -> Iterator[Results]:
        """Open the results of a scope, as they are at this moment."""
        with self.database.snapshot() as connection:
            yield Results(connection, self.store, scope)
