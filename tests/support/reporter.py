"""A reporter to hand events to, once on SQLite and once on a real PostgreSQL."""

import json
import uuid

import pytest

from pvscope.store.folder import FolderStore
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.db import tables
from pvscope_reporter.db.database import Database
from pvscope_reporter.handlers import Handlers
from pvscope_reporter.report import WRITERS
from pvscope_reporter.results import Results


class Reporter:
    def __init__(self, database, store):
        self.database, self.store = database, store
        self.handlers = Handlers(database, store).by_event()

    def take(self, *events):
        for event in events:
            self.handlers[type(event)](event)

    def file(self, name, **scope):
        with self.database.snapshot() as connection:
            return "".join(WRITERS[name](Results(connection, self.store, Scope(**scope))))

    def report(self, **scope):
        return json.loads(self.file("report.json", **scope))

    def page_of_findings(self, size, token):
        with self.database.snapshot() as connection:
            return Results(connection, self.store).page_of_findings(size, token)

    def clear(self):
        with self.database.transaction() as connection:
            for table in tables.metadata.sorted_tables:
                connection.execute(table.delete())


@pytest.fixture(params=["sqlite", "postgresql"])
def reporter(request, tmp_path):
    if request.param == "sqlite":
        database = Database.sqlite(tmp_path / "50% results?.sqlite")
    else:
        postgres = request.getfixturevalue("postgres")
        database = Database.postgresql(postgres.create_database(f"t{uuid.uuid4().hex}"))
    database.migrate()
    store = FolderStore(tmp_path / "objects")
    store.prepare()
    yield Reporter(database, store)
    database.close()
