"""A reporter to hand events to, once on SQLite and once on a real PostgreSQL."""

import json
from contextlib import closing

import pytest
from fastapi.testclient import TestClient

from pvscope.runtime.http_server import create_app
from pvscope.runtime.service import ServiceContext
from pvscope.settings import Settings
from pvscope.storage.folder import FolderStore
from pvscope.storage.plants import store_plant
from pvscope.v1.console_pb2 import AddReviewRequest
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.api.console import ConsoleApi
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.app.recording import Handlers
from pvscope_reporter.app.results import Results
from pvscope_reporter.exports.files import WRITERS
from pvscope_reporter.merging import Merger
from pvscope_reporter.service import build_on
from pvscope_reporter.storage import tables
from pvscope_reporter.storage.database import Database

PLANT = b"""
rated_power: 300 W
yield: 1500 kWh/kWp
tariff: 0.20 EUR/kWh
repair_costs: {default: 180 EUR, soiling: 5 EUR}
inverters:
  - {name: INV1, strings: 3, modules_per_string: 10}
"""

on_sqlite = pytest.mark.parametrize("reporter", ["sqlite"], indirect=True)


class Reporter:
    def __init__(self, database, store):
        self.database, self.store = database, store
        self.handlers = Handlers(database, store).by_event()
        self.published = []
        self.app = AppContext(database, ServiceContext(Settings(), store, self.published.append))
        self.api = ConsoleApi(self.app)

    def take(self, *events):
        for event in events:
            self.handlers[type(event)](event)
        self.app.projector.catch_up()

    def review(self, finding_id, action, **fields):
        request = AddReviewRequest(finding_id=finding_id, action=action, **{"author": "Reviewer"} | fields)
        finding = self.api.AddReview(request).finding
        self.app.projector.catch_up()
        return finding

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


@pytest.fixture(scope="session")
def fresh_sqlite(tmp_path_factory):
    """Gives a copy of a migrated database, always through one engine, which keeps its compiled queries."""
    folder = tmp_path_factory.mktemp("sqlite")
    file = folder / "50% results?.sqlite"
    database = Database.sqlite(file)
    database.migrate()
    database.close()
    migrated = file.read_bytes()

    def renew():
        for each in folder.iterdir():
            each.unlink()
        file.write_bytes(migrated)
        return database

    return renew


@pytest.fixture(scope="session")
def fresh_postgresql(postgres):
    """As `fresh_sqlite`."""
    with closing(Database.postgresql(postgres.create_database("migrated"))) as template:
        template.migrate()
    database = Database.postgresql(postgres.create_database("reporter"))

    def renew():
        postgres.drop_database("reporter")
        postgres.create_database("reporter", template="migrated")
        return database

    return renew


@pytest.fixture(params=["sqlite", "postgresql"])
def reporter(request, tmp_path, monkeypatch):
    database = request.getfixturevalue(f"fresh_{request.param}")()
    # It knows frames by their ids and times, which tests use again for other frames.
    monkeypatch.setattr("pvscope_reporter.app.thermal_findings._MERGER", Merger())
    store = FolderStore(tmp_path / "objects")
    store.prepare()
    yield Reporter(database, store)
    database.close()


@pytest.fixture
def plant_key(reporter):
    return store_plant(reporter.store, PLANT, max_mb=1)


@pytest.fixture
def web(reporter):
    """The reporter's pages and HTTP API, called within this process."""
    with TestClient(create_app([build_on(reporter.app).routes()]), base_url="http://127.0.0.1") as client:
        yield client
