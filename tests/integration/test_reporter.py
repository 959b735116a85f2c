"""Each test runs on SQLite and on a real PostgreSQL."""

import csv
import io
import itertools
import json

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from pvscope.errors import InputError, SettingsError
from pvscope.v1.events_pb2 import CaptureRejected, DeadLetter
from pvscope_reporter.storage import tables
from tests.support.events import analysed, capture, module, thermal
from tests.support.pages import Page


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
    assert [(each["name"], each["module_index"]) for each in report["clean_modules"]] == [("a", 1)]
    assert (report["summary"]["files_analysed"], report["summary"]["files_rejected"]) == (3, 1)
    assert report["summary"]["el"] == {
        "photos": 3,
        "modules": 4,
        "findings": 3,
        "cells": 24,
        "defective_cells": 5,
        "cells_by_label": {"cell_breakage": 1, "crack": 2, "other": 2},
        "findings_by_severity": {},
    }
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
    for malformed in (thermal(capture(), "rust"), thermal(capture(), "cell", delta_t_k=float("inf"))):
        with pytest.raises(InputError):
            reporter.take(malformed)
    assert reporter.report()["files"] == []


def test_a_refusal_does_not_cost_an_earlier_analysis(reporter):
    reporter.take(analysed(capture(received=1), module("crack")))
    before = reporter.report()
    reporter.take(CaptureRejected(capture=capture(received=2), reason="Add --kind."))
    assert reporter.report() == before


def test_a_file_that_comes_again_shows_once(reporter):
    def of(name, source, content, received):
        return capture(name, source_id=source, content_id=content, received=received)

    reporter.take(
        analysed(of("row 1/a.jpg", "A", "photo", 1), module("crack")),
        analysed(of("a.jpg", "A", "photo", 2), module("crack")),
        analysed(of("a copy.jpg", "elsewhere", "photo", 1), module("crack")),
        CaptureRejected(capture=of("b.jpg", "B", "half", 1), reason="It is cut off."),
        analysed(of("b.jpg", "B", "whole", 2), module()),
        analysed(of("c.jpg", "C", "of one card", 1), module()),
        analysed(of("c.jpg", "C", "of the next card", 2), module()),
    )
    files = [(file["name"], file["status"]) for file in reporter.report()["files"]]
    assert files == [(name, "analysed") for name in ("a copy.jpg", "a.jpg", "b.jpg", "c.jpg", "c.jpg")]


def test_pages_cover_the_findings_once_while_results_keep_arriving(reporter):
    reporter.take(*(analysed(capture(name), module("crack"), module("crack")) for name in "aBcDé"))
    reporter.take(*(thermal(capture(name, kind="ir"), "cell", "cell") for name in "XY"))
    seen, token = [], ""
    for turn in itertools.count():
        page, token = reporter.page_of_findings(3, token)
        seen += [finding.name for finding in page]
        reporter.take(thermal(capture(f"worse {turn}", kind="ir"), "cell", severity=3))
        if not token:
            break
    assert "".join(seen) == "XXYYBBDDaaccéé"
    with pytest.raises(InputError, match="page token"):
        reporter.page_of_findings(3, "WzFd")


def test_thermal_findings_are_counted_and_ordered_by_severity(reporter):
    reporter.take(
        thermal(capture("mild", kind="ir"), "diode", "no_anomaly", None, severity=1),
        thermal(capture("grave", kind="ir"), "cell", severity=3, delta_t_k=45.0),
        thermal(capture("street", kind="ir")),
    )
    report = reporter.report()
    summary = report["summary"]["ir"]
    assert [(each["name"], each["delta_t_k"]) for each in report["findings"]] == [
        ("grave", 45),
        ("mild", None),
    ]
    assert (summary["frames"], summary["sightings"], summary["sightings_not_judged"]) == (3, 4, 1)
    assert (summary["findings_by_label"], summary["findings_by_severity"]) == (
        {"cell": 1, "diode": 1},
        {"1": 1, "3": 1},
    )
    assert "+45.0\N{NO-BREAK SPACE}K" in reporter.file("report.html")


def test_users_text_stays_text_in_all_three_files(reporter):
    name = '=cmd|"x",<script>alert(1)</script>{{7*7}}\n\'; DROP TABLE captures; ñ.jpg'
    reporter.take(
        analysed(capture(name, site=name, module=name, note=name), module("crack"), module()),
        thermal(capture(name + "3", kind="ir", module=name), "cell", camera=name),
        CaptureRejected(capture=capture(name + "2"), reason=name),
    )
    page = Page(reporter.file("report.html"))
    assert "script" not in page.tags
    assert name in page.text
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert reporter.report(site=name)["findings"][0]["name"] == name
    _, row = csv.DictReader(io.StringIO(reporter.file("findings.csv").lstrip("\ufeff"), newline=""))
    assert {row[column] for column in ("name", "path", "site", "module", "note")} == {"'" + name}
    assert (row["rank"], row["cells"], row["crack"]) == ("2", "R1C1:crack", "1")
