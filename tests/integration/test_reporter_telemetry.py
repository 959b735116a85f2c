"""Each test runs on SQLite and on a real PostgreSQL."""

import itertools
from datetime import date

from pvscope.telemetry.serialisation import rows_from_message
from pvscope.v1.events_pb2 import DeadLetter
from pvscope_power.handlers import on_thermal_estimated
from pvscope_reporter.app.results import Results
from pvscope_thermal.sites import Sites
from tests.support.pages import Page
from tests.support.telemetry import received


def answers(reporter, event):
    (temperatures,) = Sites(reporter.store).take(event)
    return [temperatures, *on_thermal_estimated(reporter.store, temperatures)]


def test_neither_duplicates_nor_their_order_change_a_sites_rows(reporter, minute_rows):
    rows = minute_rows.iloc[::10].assign(power_ac=lambda rows: 5 * rows["poa_global"])
    events = [
        *answers(reporter, received(rows.iloc[:500], 1)),
        *answers(reporter, received(rows.iloc[500:], 2)),
    ]
    reports = set()
    for order in list(itertools.permutations(events))[::5]:
        reporter.clear()
        reporter.take(*order, *order[:2])
        reports.add(reporter.file("report.json"))
        with reporter.database.snapshot() as connection:
            days = Results(connection, reporter.store).telemetry.days("default", date.min, date.max)
            assert [time for day in days for time in rows_from_message(day).index] == list(rows.index)
    assert len(reports) == 1
    assert reporter.report()["summary"]["telemetry"]["rows"] == len(rows)


def test_a_reporter_that_lags_behind_retention_takes_what_is_left(reporter, minute_rows):
    rows = minute_rows.iloc[::10]
    old, kept, order = received(rows.iloc[:144], 1), received(rows.iloc[-144:], 2), received(rows.iloc[:0], 3)
    old.file.rows, order.forget_before = 144, rows.index[-1].date().isoformat()
    reporter.take(*[answer for event in (old, kept, order) for answer in answers(reporter, event)])
    with reporter.app.results() as results:
        (day,) = results.telemetry.days("default", date.min, date.max)
    assert list(rows_from_message(day).index) == list(rows.index[-144:])
    assert [file["status"] for file in reporter.report()["files"]] == ["analysed"]


def test_a_stream_is_listed_only_while_it_fails_and_a_file_under_its_inspection(reporter, minute_rows):
    streamed, filed = received(minute_rows.iloc[:5], site="A"), received(minute_rows.iloc[:5], site="B")
    filed.file.rows, filed.capture.inspection = 5, "May"
    reporter.take(DeadLetter(capture=streamed.capture, service="thermal-estimator", payload_key="k"))
    assert [file["status"] for file in reporter.report()["files"]] == ["rejected"]
    reporter.take(*answers(reporter, streamed), *answers(reporter, filed))
    assert [(file["site"], file["status"]) for file in reporter.report()["files"]] == [("B", "analysed")]
    assert reporter.report()["summary"]["sites"] == ["A", "B"]
    assert [site["site"] for site in reporter.report(inspection="May")["telemetry"]] == ["B"]


def test_names_from_a_table_stay_text(reporter, minute_rows):
    name = "`<script>alert(1)</script>`{{7*7}}$\\frac$"
    event = received(minute_rows.iloc[::10].assign(**{f"power_ac/{name}": 0.0}), site=name)
    event.file.mapping.add(name="temp_air", source=name)
    event.file.notes.append(name)
    reporter.take(*answers(reporter, event))
    page = Page(reporter.file("report.html"))
    assert "script" not in page.tags
    assert name in page.text
