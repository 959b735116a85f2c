"""What the console's pages show."""

import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient
from hypothesis import given
from hypothesis import strategies as st

from pvscope.access.rights import Caller, acting_as
from pvscope.v1.events_pb2 import CaptureRejected, StereoEncoded
from pvscope_power.handlers import on_thermal_estimated
from pvscope_reporter.exports.charts import Axis, Chart, round_ticks
from pvscope_reporter.web.console import console_routes
from pvscope_thermal.sites import Sites
from tests.support.events import capture, frame, photo
from tests.support.pages import Page
from tests.support.reporter import on_sqlite
from tests.support.telemetry import received

PAGES = ("/", "/findings", "/files", "/rollups", "/telemetry", "/stereo", "/upload")
HOSTILE = "\"'><img src=x onerror=alert(1)><marquee>`{{7*7}}`&"


def words(answer):
    return " ".join(unescape(re.sub("<[^>]*>", " ", answer.text)).split())


def take_rows(reporter, rows, site):
    (temperatures,) = Sites(reporter.store).take(received(rows, site=site))
    reporter.take(temperatures, *on_thermal_estimated(reporter.store, temperatures))


@pytest.fixture
def week(minute_rows):
    return minute_rows.iloc[::10].assign(power_ac=lambda rows: 5 * rows["poa_global"])


@on_sqlite
def test_an_empty_console_leads_to_the_upload(web):
    for path in ("/", "/findings", "/files", "/telemetry", "/stereo"):
        assert 'href="/upload">Upload files' in web.get(path).text


def test_the_overview_adds_up_compares_and_links_to_what_it_counts(reporter, web, plant_key):
    known = {"plant_key": plant_key, "note": "Simulated"}
    reporter.take(*photo("a.jpg", 0.9, inspection="May", module="INV1/1/01", **known))
    for name, power, module in (("a.jpg", 0.8, "INV1/1/01"), ("b.jpg", 0.7, "INV1/2/01")):
        reporter.take(*photo(name, power, inspection="June", module=module, received=2, **known))

    overview = web.get("/")
    for told in ("45.00 EUR lost a year", "225 kWh", "150 W of power lost", "Simulated", "1 is new"):
        assert told in words(overview)
    assert "Power lost 30 W 150 W +120 W" in words(overview)
    costliest = next(each for each in Page(overview.text).addresses if "string=" in each)
    assert ["b.jpg" in words(web.get(costliest)), "a.jpg" in words(web.get(costliest))] == [True, False]
    assert "27.00 EUR" in words(web.get("/rollups?level=string"))


@on_sqlite
def test_without_a_plant_file_the_loss_is_a_share(reporter, web):
    reporter.take(*photo("a.jpg", 0.8), *photo("b.jpg", 0.9))
    assert "15 % of its power lost" in words(web.get("/"))
    assert "with a plant file" in words(web.get("/"))


@on_sqlite
def test_pages_of_findings_keep_their_order_and_a_page_past_the_end_is_the_last(reporter, web):
    reporter.take(*(photo(f"{at:02d}.jpg", 0.8)[0] for at in range(27)))
    first = web.get("/findings?sort=name&reverse=1")
    second = web.get(unescape(re.search('rel="next" href="([^"]+)"', first.text)[1]))
    names = re.findall(r"\d\d\.jpg", words(first) + words(second))
    assert names == [f"{at:02d}.jpg" for at in reversed(range(27))]
    assert "26 to 27 of 27" in words(web.get("/findings?skip=500"))


@on_sqlite
@pytest.mark.parametrize(
    ("address", "status"),
    [
        ("/findings?severity=high", 400),
        ("/findings?skip=-1", 400),
        ("/findings?sort=colour", 400),
        ("/findings/nothing", 404),
        ("/files/nothing", 404),
        ("/files?page=x", 400),
        ("/rollups?level=street", 400),
    ],
)
def test_a_wrong_address_gets_a_page_that_says_so(reporter, web, address, status):
    reporter.take(*photo("a.jpg", 0.8))
    answer = web.get(address)
    assert (answer.status_code, "That did not work" in answer.text) == (status, True)


@on_sqlite
def test_names_and_comments_stay_text(reporter, web, week):
    where = {"site": HOSTILE, "inspection": HOSTILE, "note": HOSTILE}
    seen = [photo(HOSTILE, 0.8, module=HOSTILE, **where), frame(f"{HOSTILE}.jpg", "cell", 0.9, **where)]
    rejected = CaptureRejected(capture=capture(f"{HOSTILE}.png", **where), reason=HOSTILE)
    pair = StereoEncoded(capture=capture(f"{HOSTILE}.mpo", kind="stereo", **where), model_version="v1")
    reporter.take(*seen[0], *seen[1], rejected, pair)
    take_rows(reporter, week.iloc[:200], HOSTILE)
    findings = [f"/findings/{analysis.capture.id}-0" for analysis, _ in seen]
    for address in findings:
        web.post(address, data={"do": "comment", "comment": HOSTILE, "author": HOSTILE})

    files = [f"/files/{event.capture.id}" for event in (seen[0][0], seen[1][0], rejected, pair)]
    for address in (*PAGES, *findings, *files):
        answer = web.get(address, params={"text": HOSTILE, "saved": "reject", "of": HOSTILE})
        page = Page(answer.text)
        assert (address, answer.status_code) == (address, 200)
        assert HOSTILE in page.text
        assert "marquee" not in page.tags
        assert not [each for each in page.addresses if each[:1] not in ("/", "#", "")]


@on_sqlite
def test_a_login_sees_only_its_sites_and_the_controls_of_its_role(reporter, week):
    own, other = photo("own.jpg", 0.8, site="Own"), photo("b.jpg", 0.8, site="Secret", received=2)
    reporter.take(*own, *other)
    take_rows(reporter, week.iloc[:200], "Secret")
    console = FastAPI()
    console.include_router(console_routes(reporter.app))

    async def as_reader(scope, receive, send):
        with acting_as(Caller("Reader", frozenset({"read"}), frozenset({"Own"}))):
            await console(scope, receive, send)

    web = TestClient(as_reader)
    for path in (*PAGES, f"/findings/{own[0].capture.id}-0"):
        answer = web.get(path)
        assert (answer.status_code, "Secret" in answer.text, 'name="do"' in answer.text) == (
            200,
            False,
            False,
        )
    assert "b.jpg" not in "".join(web.get(f"{path}?site=Secret").text for path in PAGES)
    assert web.get("/telemetry?site=Secret").status_code == 403
    assert web.get(f"/files/{other[0].capture.id}").status_code == 404


def test_a_site_that_only_streams_shows_the_days_that_are_asked_for(reporter, web, week):
    take_rows(reporter, week, "Stream")
    assert "/telemetry?site=Stream" in Page(web.get("/").text).addresses
    assert "Telemetry of Stream" in words(web.get("/telemetry"))

    day = week.index[300].date().isoformat()
    page = web.get("/telemetry", params={"site": "Stream", "first_day": day, "last_day": day})
    temperature, power = (
        page.text.split(f'aria-label="{title}"')[1].split("</figure>")[0]
        for title in ("Module temperature, °C", "AC power, kW")
    )
    for chart, rows in ((temperature, week["temp_module"]), (power, week["power_ac"] / 1000)):
        low, *_, high = (float(each) for each in re.findall('"end">([^<]+)', chart.replace("−", "-")))
        top = min(map(float, re.findall(r",([\d.]+)", re.search('"measured" d="([^"]+)', chart)[1])))
        assert high - top / 100 * (high - low) == pytest.approx(rows[day].max(), rel=0.01)
    assert web.get("/telemetry?first_day=0001-01-01&last_day=9999-12-31").status_code == 200
    assert web.get("/telemetry?first_day=yesterday").status_code == 400


@on_sqlite
def test_the_report_has_the_consoles_charts_and_their_styles(reporter, web, week):
    take_rows(reporter, pd.concat([week, week.shift(7, freq="D")]), "Stream")
    report, console = reporter.file("report.html"), web.get("/telemetry").text
    charts = re.findall('<figure class="chart">.*?</figure>', report, re.DOTALL)
    assert len(charts) == 5
    assert all(chart in console for chart in charts)
    assert web.get("/static/chart.css").text.strip() in report


def test_the_figures_of_each_day_are_in_the_api(reporter, web, week):
    take_rows(reporter, week, "Stream")
    day = week.index[300].date().isoformat()
    answer = web.get("/api/v1/telemetry-days", params={"site": "Stream", "first_day": day, "page_size": 1})
    (figures,) = answer.json()["days"]
    assert (figures["day"], bool(answer.json()["next_page_token"])) == (day, True)
    assert figures["energy_kwh"] == pytest.approx(week["power_ac"][day].sum() / 6000, rel=0.02)
    assert figures["measured_c"] == pytest.approx(figures["estimated_c"], abs=10)
    assert web.get("/api/v1/telemetry-days?site=Nowhere").json()["days"] == []


@given(st.floats(-1e9, 1e9), st.floats(0, 1e9))
def test_an_axis_encloses_its_values_in_a_few_steps(least, reach):
    steps = round_ticks(least, least + reach)
    assert 2 <= len(set(steps)) == len(steps) <= 8
    assert steps[0] - 1e-6 <= least <= least + reach <= steps[-1] + 1e-6


def test_no_line_crosses_a_gap():
    values = [0, 5, np.nan, 10]
    chart = Chart.fitting("", Axis(0, 4, {}), values)
    chart.add_line("measured", "", range(4), values)
    assert chart.traces[0].path == "M0.00,100.0 25.00,50.0h0M75.00,0.0h0"
