"""Each test runs on SQLite and on a real PostgreSQL."""

import csv
import io
import itertools
import json
import uuid
from html.parser import HTMLParser

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from pvscope.errors import InputError, SettingsError
from pvscope.store.folder import FolderStore
from pvscope.v1.events_pb2 import CaptureRejected, DeadLetter
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.db import tables
from pvscope_reporter.db.database import Database
from pvscope_reporter.db.results import Results
from pvscope_reporter.handlers import Handlers
from pvscope_reporter.report import WRITERS
from tests.support.events import analysed, capture, module


class Reporter:
    def __init__(self, database, store):
        self.database, self.store = database, store
        self.handlers = Handlers(database, store)

    def take(self, *events):
        by_type = {CaptureRejected: self.handlers.on_rejected, DeadLetter: self.handlers.on_dead_letter}
        for event in events:
            by_type.get(type(event), self.handlers.on_el_analysed)(event)

    def file(self, name, **scope):
        with self.database.snapshot() as connection:
            return "".join(WRITERS[name](Results(connection, Scope(**scope)), self.store))

    def report(self, **scope):
        return json.loads(self.file("report.json", **scope))

    def clear(self):
        with self.database.transaction() as connection:
            for table in tables.metadata.sorted_tables:
                connection.execute(table.delete())


@pytest.fixture(params=["sqlite", "postgresql"])
def reporter(request, tmp_path):
    if request.param == "sqlite":
        database = Database.sqlite(tmp_path / "50% results?.sqlite")
    else:
        database = Database.postgresql(
            request.getfixturevalue("postgres").create_database(f"t{uuid.uuid4().hex}")
        )
    database.migrate()
    store = FolderStore(tmp_path / "objects")
    store.prepare()
    yield Reporter(database, store)
    database.close()


def test_the_migrations_build_the_schema_that_the_code_uses(reporter):
    reporter.database.migrate()
    with reporter.database.snapshot() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []


def test_a_database_from_a_later_version_is_refused(reporter):
    with reporter.database.transaction() as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(SettingsError, match="Upgrade pvscope"):
        reporter.database.migrate()


def test_findings_come_worst_first_and_the_summary_adds_up(reporter):
    reporter.take(
        analysed(capture("a"), module("other", "other"), module()),
        analysed(capture("b"), module("crack", "cell_breakage")),
        analysed(capture("c", site="South"), module("crack")),
        CaptureRejected(capture=capture("d"), reason="It is empty."),
    )
    report = reporter.report()
    worst = report["findings"][0]
    assert [finding["name"] for finding in report["findings"]] == ["b", "c", "a"]
    assert (worst["label"], worst["damage_score"], worst["confidence"]) == ("cell_breakage", 5.4, 0.9)
    assert worst["corners"] == [[0, 0], [30, 0], [30, 20], [0, 20]]
    assert [(cell["row"], cell["col"]) for cell in worst["defective_cells"]] == [(0, 1), (0, 0)]
    assert [(each["name"], each["position"]) for each in report["clean_modules"]] == [("a", 1)]
    assert report["summary"]["cells_by_label"] == {"cell_breakage": 1, "crack": 2, "other": 2}
    counts = (
        "files_analysed",
        "files_rejected",
        "modules",
        "modules_with_defects",
        "cells",
        "defective_cells",
    )
    assert [report["summary"][name] for name in counts] == [3, 1, 4, 3, 24, 5]
    assert [file["name"] for file in reporter.report(site="South")["files"]] == ["c"]


def test_neither_duplicates_nor_the_order_of_arrival_change_the_report(reporter):
    first, again = capture(received=1), capture(received=2)
    events = [
        analysed(first, module("other"), module("other"), at=50),
        DeadLetter(capture=again, service="el-classifier", payload_key="k", reason="It failed."),
        analysed(again, module("dark_area"), version="v1", at=20),
        analysed(again, module("crack"), version="v2", at=30),
    ]
    reports = set()
    for order in itertools.permutations(events):
        reporter.clear()
        reporter.take(*order, *order[:2])
        reports.add(reporter.file("report.json"))
    (report,) = reports
    assert [(each["label"], each["model_version"]) for each in json.loads(report)["findings"]] == [
        ("crack", "v2")
    ]


def test_a_second_upload_replaces_a_refusal_and_a_first_analysis(reporter):
    reporter.take(CaptureRejected(capture=capture(received=1), reason="Give the corners."))
    reporter.take(analysed(capture(received=2), module("crack"), module("crack")))
    reporter.take(analysed(capture(received=3), module("hot_spot")))
    report = reporter.report()
    assert [(file["status"], file["reason"]) for file in report["files"]] == [("analysed", None)]
    assert [finding["label"] for finding in report["findings"]] == ["hot_spot"]


def test_a_malformed_analysis_is_refused_before_it_can_break_the_report(reporter):
    no_grid, no_number = module("crack"), module("crack")
    no_grid.ClearField("grid")
    no_number.grid[0].x = float("nan")
    for malformed in (no_grid, no_number, module("rust")):
        with pytest.raises(InputError):
            reporter.take(analysed(capture(), malformed))
    assert reporter.report()["files"] == []


def test_pages_cover_a_list_once_while_results_keep_arriving(reporter):
    reporter.take(*(analysed(capture(name), module("crack"), module("crack")) for name in "aBcDé"))
    seen, token = [], ""
    for turn in itertools.count():
        with reporter.database.snapshot() as connection:
            page, token = Results(connection).sightings(defective=True).page(3, token)
        seen += [each.capture.name for each in page]
        reporter.take(analysed(capture(f"worse {turn}"), module("cell_breakage")))
        if not token:
            break
    assert "".join(seen) == "BBDDaaccéé"
    with reporter.database.snapshot() as connection, pytest.raises(InputError, match="page token"):
        Results(connection).files().page(3, "WzFd")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_users_text_stays_text_in_all_three_files(reporter):
    name = '=cmd|"x",<script>alert(1)</script>{{7*7}}\n\'; DROP TABLE captures; ñ.jpg'
    reporter.take(
        analysed(capture(name, site=name, module=name, note=name), module("crack"), module()),
        CaptureRejected(capture=capture(name + "2"), reason=name),
    )
    page = Page(reporter.file("report.html"))
    assert "script" not in page.tags
    assert name in page.text
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert reporter.report(site=name)["findings"][0]["name"] == name
    (row,) = csv.DictReader(io.StringIO(reporter.file("findings.csv").lstrip("\ufeff"), newline=""))
    assert {row[column] for column in ("name", "path", "site", "module", "note")} == {"'" + name}
    assert (row["rank"], row["cells"], row["crack"]) == ("1", "R1C1:crack", "1")
