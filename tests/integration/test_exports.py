"""The owner's PDF, the spreadsheet and GeoJSON, and the page that offers them."""

import io
import json
import re

import openpyxl
import pytest
from PIL import Image
from pypdf import PdfReader

from pvscope.access.rights import Caller, acting_as
from pvscope.errors import ForbiddenError, InputError, OutageError
from pvscope.plant.module_types import ModuleType
from pvscope.storage.plants import store_plant
from pvscope.v1.exports_pb2 import ExportFileRequest, GetOrderRequest, Order, SetOrderRequest
from pvscope.v1.ir_pb2 import IrConditions
from pvscope.v1.reporter_pb2 import Scope
from pvscope_power.thermal_losses import thermal_loss
from pvscope_reporter.api.reporter import ExportApi
from pvscope_reporter.exports import as_html
from pvscope_reporter.exports.pdf import document
from tests.support.events import frame, id_of, photo
from tests.support.pages import Page
from tests.support.reporter import on_sqlite

DEFAULT = Scope(site="default", inspection="default")
QUERY = "?site=default&inspection=default"
MARKUP = '#pagebreak() *a* $x$ <b> @c `d` \\ "] // Żółć Ελένη Юля'


def exported(reporter, name, **scope):
    request = ExportFileRequest(name=name, scope=Scope(**scope))
    return b"".join(each.chunk for each in ExportApi(reporter.app).ExportFile(request))


def read_pdf(content):
    pages = PdfReader(io.BytesIO(content)).pages
    return " ".join(" ".join(page.extract_text() for page in pages).split()), pages


def with_picture(reporter, events, shade=0):
    file = io.BytesIO()
    Image.new("RGB", (64, 40), (shade, 0, 0)).save(file, "JPEG")
    analysis = events[0]
    holder = analysis.modules[0] if analysis.capture.kind == "el" else analysis
    holder.overlay_key = f"overlays/{analysis.capture.id}.jpg"
    reporter.store.put(holder.overlay_key, file.getvalue())
    return events


def test_the_pdf_has_the_order_the_losses_the_map_and_each_correction(reporter, plant_key):
    kept = with_picture(reporter, photo("INV1/S1/01.jpg", 0.9, plant_key=plant_key, note="Simulated."))
    rejected = frame("INV1/S2/01.jpg", "diode", 0.7, plant_key=plant_key)
    rejected[0].frame.conditions.MergeFrom(
        IrConditions(camera="XT2", taken_at="2026-05-01T11:30:00", wind_m_s=2)
    )
    reporter.take(*kept, *rejected)
    raised = reporter.review(id_of(kept), "severity", severity=3, comment=MARKUP, author="First Reviewer")
    reporter.review(id_of(rejected), "reject", comment="A leaf")
    ExportApi(reporter.app).SetOrder(SetOrderRequest(scope=DEFAULT, order=Order(client="=Owner #1")))

    text, pages = read_pdf(exported(reporter, "report.pdf"))
    when = raised.reviews[0].created_at[:16].replace("T", " ")
    for expected in (
        *("Simulated.", "Client =Owner #1", "Camera XT2", "2026-05-01 11:30", "Wind 2.0 m/s"),
        *("9.00 EUR", "45 kWh", "Map", "1. Crack: INV1/S1/01", "Method and limits", "Place and date"),
        *(f"First Reviewer, {when} UTC", "Set its severity to 3.", MARKUP),
        *("INV1/S2/01 One substring rejected", "A leaf", f"Page {len(pages)} of {len(pages)}"),
    ):
        assert expected in text
    assert sum(len(page.images) for page in pages) == 1


@on_sqlite
def test_what_is_assumed_of_one_module_is_on_its_card_and_crowds_out_nothing(reporter):
    losses = [thermal_loss("cell", kelvin, ModuleType()) for kelvin in range(5, 30)]
    for number, loss in enumerate(losses):
        analysis, estimate = frame(f"{number}.jpg", "cell", 0.9)
        estimate.modules[0].assumptions[:] = loss.assumptions
        reporter.take(analysis, estimate)

    modelled, own, *others = losses[-1].assumptions
    page = " ".join(Page(reporter.file("report.html")).text.split())
    for text in (page, read_pdf(exported(reporter, "report.pdf"))[0]):
        cards, _, method = text.rpartition("Method and limits")
        assert own[:50] in cards
        assert "warmer than the rest" not in method
        assert [each for each in (modelled, *others) if each[:30] not in method] == []


def test_a_pdf_of_several_inspections_tells_them_apart_and_keeps_to_the_callers_sites(reporter):
    for site, inspection in (("north", "2025"), ("north", "2026"), ("south", "2026")):
        reporter.take(*photo("a.jpg", 0.9, site=site, inspection=inspection))
        order = Order(client=f"Owner of {site}", inspector=f"Team {inspection}")
        ExportApi(reporter.app).SetOrder(
            SetOrderRequest(scope=Scope(site=site, inspection=inspection), order=order)
        )
    south = Scope(site="south", inspection="2026")
    with acting_as(Caller(sites=frozenset({"north"}))):
        text, _ = read_pdf(exported(reporter, "report.pdf"))
        with pytest.raises(ForbiddenError):
            ExportApi(reporter.app).GetOrder(GetOrderRequest(scope=south))
        with pytest.raises(ForbiddenError):
            ExportApi(reporter.app).SetOrder(SetOrderRequest(scope=south, order=Order()))
    assert "Client Owner of north" in text
    assert "north · 2025: Team 2025 north · 2026: Team 2026" in text
    assert "a.jpg (north · 2025)" in text
    assert "south" not in text


@on_sqlite
def test_only_the_first_findings_and_safety_matters_get_pictures(reporter, monkeypatch):
    monkeypatch.setattr(as_html, "MOST_PICTURED", 2)
    monkeypatch.setattr(document, "MOST_PICTURED", 2)
    photos = [with_picture(reporter, photo(f"{at}.jpg", 0.5 + at / 10), 60 * at) for at in range(4)]
    reporter.take(*(event for each in photos for event in each))
    reporter.review(id_of(photos[3]), "severity", severity=3)
    reporter.review(id_of(photos[2]), "comment", comment="Seen from the road")

    text, pages = read_pdf(exported(reporter, "report.pdf"))
    assert re.findall(r"\d\. Crack: (\d)\.jpg", text) == ["0", "3"]
    assert sum(len(page.images) for page in pages) == 2
    further = text.partition("Further findings, without pictures")[2]
    assert all(each in further for each in ("1.jpg", "2.jpg", "Seen from the road"))

    html = reporter.file("report.html")
    assert html.count("data:image/jpeg") == 2
    assert "2 of the 4 findings have their pictures" in html
    assert all(html.count(f'id="finding-{id_of(each)}"') == 1 for each in photos)
    assert "Seen from the road" in html


@on_sqlite
def test_a_damaged_picture_or_an_empty_scope_still_gives_a_pdf(reporter):
    assert "There are no results yet." in read_pdf(exported(reporter, "report.pdf"))[0]
    events = with_picture(reporter, photo("a\x07" + "b" * 300 + ".jpg", 0.9))
    reporter.store.put(events[0].modules[0].overlay_key, b"no picture")
    reporter.take(*events)
    assert "The picture is no longer stored." in read_pdf(exported(reporter, "report.pdf"))[0]


@on_sqlite
def test_a_third_pdf_at_once_is_told_to_come_back(reporter, monkeypatch):
    monkeypatch.setattr(document, "_LONGEST_WAIT_SECONDS", 0.01)
    with document._turn(), document._turn(), pytest.raises(OutageError, match="Try again"):
        exported(reporter, "report.pdf")


@on_sqlite
def test_an_unknown_file_is_told_the_choices(reporter):
    with pytest.raises(InputError, match=r"findings\.geojson"):
        exported(reporter, "report.docx")


@on_sqlite
@pytest.mark.parametrize("name", ["=1+1", "{=SUM(A1)}", "0012", "<r><t>a & b</t></r>", "mailto:a"])
def test_the_workbook_has_numbers_as_numbers_and_text_as_text(reporter, plant_key, name):
    reporter.take(*photo(name, 0.9, plant_key=plant_key))
    sheet = openpyxl.load_workbook(io.BytesIO(exported(reporter, "findings.xlsx"))).active
    row = {head.value: cell for head, cell in zip(*sheet.rows, strict=True)}
    assert (row["name"].value, row["name"].data_type, row["name"].hyperlink) == (name, "s", None)
    assert (row["loss_w"].value, row["rank"].value, row["delta_t_k"].value) == (30, 1, None)
    assert (sheet.freeze_panes, sheet.auto_filter.ref) == ("A2", sheet.dimensions)
    assert ",".join(row) == reporter.file("findings.csv").splitlines()[0].lstrip("\ufeff")


@on_sqlite
def test_geojson_takes_a_position_from_the_plant_file_or_else_from_gps(reporter):
    plant = b"inverter,string,position,latitude,longitude\nINV1,S1,1,38.1,13.3\nINV1,S1,2,38.1,13.30001\n"
    flown = frame("flown.jpg", "cell", 0.9)
    position = flown[0].frame.modules[0].position
    position.latitude, position.longitude, position.error_m = -33.5, 0, 4
    listed = photo("INV1/S1/01.jpg", 0.9, plant_key=store_plant(reporter.store, plant, max_mb=1))
    reporter.take(*flown, *listed, *photo("nowhere.jpg", 0.9))
    collection = json.loads(exported(reporter, "findings.geojson"))
    assert collection["type"] == "FeatureCollection"
    assert {
        each["properties"]["name"]: (each["geometry"], each["properties"]["located_by"])
        for each in collection["features"]
    } == {
        "flown.jpg": ({"type": "Point", "coordinates": [0, -33.5]}, "gps"),
        "INV1/S1/01.jpg": ({"type": "Point", "coordinates": [13.3, 38.1]}, "plant_file"),
        "nowhere.jpg": (None, None),
    }
    assert json.loads(exported(reporter, "findings.geojson", site="other"))["features"] == []


@on_sqlite
def test_each_link_of_the_page_gives_its_file_under_a_name_that_stays_text(reporter, web):
    assert "Upload the files" in web.get("/export").text
    reporter.take(*photo("a.jpg", 0.9, site='Süd"; x=../\r\ny'))
    addresses = Page(web.get("/export").text).addresses
    answers = {
        each.partition("?")[0].rpartition("/")[2]: web.get(each)
        for each in addresses
        if each.startswith(("/api/", "/report.html"))
    }
    assert answers.keys() == {"report", "report.html", "report.pdf"} | {
        f"findings.{ending}" for ending in ("csv", "xlsx", "geojson")
    }
    assert all(each.status_code == 200 for each in answers.values())
    assert answers["report.pdf"].content.startswith(b"%PDF")
    assert answers["report.pdf"].headers["Content-Disposition"] == (
        "attachment; filename=\"report.pdf\"; filename*=UTF-8''S%C3%BCd-x-y-report.pdf"
    )


def test_order_data_comes_from_the_form_a_file_or_a_call(reporter, web):
    def stored():
        return {name: text for name, text in web.get(f"/api/v1/order{QUERY}").json()["order"].items() if text}

    reporter.take(*photo("a.jpg", 0.9))
    page = web.post(f"/export{QUERY}", data={"client": "</textarea>", "site": "Field\r\nRoad 1"})
    assert "is saved" in page.text
    assert "&lt;/textarea&gt;" in page.text
    assert stored() == {"client": "</textarea>", "site": "Field\nRoad 1"}

    refused = web.post(f"/export{QUERY}", data={"client": "Typed with care", "remarks": "x" * 2001})
    assert (refused.status_code, "Typed with care" in refused.text) == (400, True)
    refused = web.post(f"/export/order-file{QUERY}", files={"file": ("o.csv", b"site;A\nclinet;B\n")})
    assert (refused.status_code, "o.csv: On line 2" in refused.text) == (400, True)
    assert stored()["client"] == "</textarea>"

    web.post(f"/export/order-file{QUERY}", files={"file": ("o.csv", b"client;From a file\n")})
    assert stored() == {"client": "From a file"}
    assert web.post(f"/api/v1/order{QUERY}", json={}).status_code == 400
    assert web.post("/api/v1/order", json={"order": {"client": "Whose?"}}).status_code == 400
    web.post(f"/api/v1/order{QUERY}", json={"order": {"inspector": "From a call"}})
    assert stored() == {"inspector": "From a call"}
