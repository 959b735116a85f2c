"""The thermal workbench, from the reporter to ir-hotspot and back, on a real frame."""

import base64
from types import SimpleNamespace

import numpy as np
import pytest

from pvscope.access.limits import WorkSlots
from pvscope.access.rights import Caller, acting_as
from pvscope.contracts.rpc import method_for_request
from pvscope.errors import NotFoundError
from pvscope.pictures.thermograms import Overrides, read_thermogram
from pvscope.settings import Settings
from pvscope.v1.events_pb2 import IrCaptured
from pvscope.v1.ir_pb2 import AnalyseFrameRequest, FindSpotsRequest, IrOptions, SweepSpotsRequest
from pvscope_ir.analyser import FrameAnalyser
from pvscope_ir.service import Servicer, on_captured
from pvscope_reporter.app.workbench import with_settings
from pvscope_reporter.storage.frames import read_frame_event
from tests.support.events import capture, photo, thermal
from tests.support.pages import Page

OPTIONS = IrOptions(emissivity=0.85, irradiance_w_m2=700, wind_m_s=3, greatest_area=900)
SCOPE = {"site": "default", "inspection": "default"}
STRICT = {"opening_iterations": 2, "least_area": 30, "threshold": 6}


@pytest.fixture(scope="module")
def picture(real_data):
    return (real_data / "ir" / "pv_m3t_rjpeg" / "DJI_20250829140924_0508_T.JPG").read_bytes()


@pytest.fixture(scope="module")
def examiner():
    return FrameAnalyser(Settings())


@pytest.fixture(scope="module")
def ask(examiner):
    servicer = Servicer(examiner, WorkSlots(1), max_megapixels=10)
    context = SimpleNamespace(is_active=lambda: True)
    return lambda request: getattr(servicer, method_for_request(request).name)(request, context)


@pytest.fixture
def frame(reporter, examiner, ask, picture):
    reporter.app.peers = SimpleNamespace(client=lambda name: SimpleNamespace(call=ask))
    reporter.store.put("frames/a", picture)
    event = IrCaptured(capture=capture("a.jpg", kind="ir", object_key="frames/a"), options=OPTIONS)
    reporter.take(*on_captured(examiner, reporter.store, event))
    return event.capture


def in_force(reporter, capture_id):
    with reporter.database.snapshot() as connection:
        return read_frame_event(connection, capture_id).options


def test_a_point_of_the_sweep_is_what_a_whole_analysis_finds(ask, picture):
    sweep = ask(SweepSpotsRequest(picture=picture, options=OPTIONS)).sweep
    points = sorted(sweep.points, key=lambda point: point.spots)
    assert points[0].spots < points[-1].spots
    for point in (points[len(points) // 2], points[-1]):
        options = with_settings(OPTIONS, point.settings)
        whole = ask(AnalyseFrameRequest(picture=picture, options=options)).frame
        areas = [spot.area_px for index in sweep.modules for spot in whole.modules[index].hot_spots]
        assert (len(areas), sum(areas)) == (
            point.spots,
            pytest.approx(point.area_px, abs=0.05 * len(areas) + 0.05),
        )
        assert ask(FindSpotsRequest(picture=picture, options=options)).detection.frame == whole


def test_temperatures_are_read_with_the_options_in_force(web, frame, picture):
    pixels = web.get(f"/api/v1/frames/{frame.id}/pixels").json()["pixels"]
    levels = np.frombuffer(base64.b64decode(pixels["levels"]), "<u2").reshape(pixels["height"], -1)
    celsius = pixels["least"] + levels / 65535 * (pixels["greatest"] - pixels["least"])
    assert np.abs(celsius - read_thermogram(picture, 10, Overrides(emissivity=0.85)).values).max() < 0.005


def test_applying_keeps_other_options_and_reviews(reporter, web, frame, examiner):
    def spots(detection):
        return sum(len(module["hot_spots"]) for module in detection["modules"])

    tried = f"/api/v1/frames/{frame.id}/spots"
    before = web.get(tried).json()["detection"]
    preview = web.get(tried, params={f"settings.{name}": value for name, value in STRICT.items()}).json()
    assert (before["used"]["greatest_area"], before["defaults"]["greatest_area"]) == (900, None)
    finding_id = web.get("/api/v1/findings").json()["findings"][0]["id"]
    reporter.review(finding_id, "confirm")
    reporter.published.clear()

    assert (
        web.post("/api/v1/frames/spots", json={"scope": SCOPE, "settings": STRICT}).json()["frames_sent"] == 1
    )
    (envelope,) = reporter.published
    reporter.take(*on_captured(examiner, reporter.store, envelope.open()))

    assert in_force(reporter, frame.id) == IrOptions(
        emissivity=0.85, irradiance_w_m2=700, wind_m_s=3, **STRICT
    )
    stored = web.get(f"/api/v1/files/{frame.id}").json()["ir_frame"]
    assert stored == preview["detection"]["frame"]
    assert spots(stored) < spots(before["frame"])
    assert web.get(f"/api/v1/findings/{finding_id}").json()["finding"]["status"] == "confirmed"


def test_an_analysis_that_names_no_options_keeps_its_conditions(reporter):
    old = thermal(capture("old.jpg", kind="ir"), "cell")
    old.frame.conditions.irradiance_w_m2, old.frame.conditions.emissivity = 650, 0.9
    old.frame.conditions.height_m = 30
    reporter.take(old)
    assert in_force(reporter, old.capture.id) == IrOptions(irradiance_w_m2=650, emissivity=0.9)
    with acting_as(Caller(sites=frozenset({"other"}))), pytest.raises(NotFoundError):
        in_force(reporter, old.capture.id)


def test_stepping_goes_through_all_frames_or_those_with_faults(reporter, web):
    assert "no thermal frame here yet" in web.get("/workbench").text
    labels = {"1<i>.jpg": "cell", "2.jpg": "no_anomaly", "3.jpg": "diode"}
    frames = [thermal(capture(name, kind="ir"), label) for name, label in labels.items()]
    reporter.take(*frames, *photo("el.jpg", 0.9), thermal(capture("2b.jpg", kind="ir", site="far"), "cell"))
    first, second, third = (each.capture.id for each in frames)

    def step(**query):
        answer = web.get("/api/v1/frames/step", params=SCOPE | query).json()
        return answer["previous"], answer["next"], answer["position"]

    assert step() == ("", second, 1)
    assert step(with_faults=1) == ("", third, 1)
    assert step(capture_id=third, with_faults=1) == (first, "", 2)
    assert step(capture_id=second, with_faults=1) == (first, third, 0)
    page = Page(web.get(f"/workbench?capture={first}&site=far").text)
    assert all(words in page.text for words in ("1<i>.jpg", "1 of 3", "2 with faults"))
    assert "°C" not in page.text
    assert web.get("/workbench?capture=none").status_code == 404


def test_nothing_is_sent_off_with_impossible_settings_or_without_its_original(reporter, web):
    gone = thermal(capture("gone.jpg", kind="ir", object_key="frames/gone"), "cell")
    reporter.take(gone)
    for wrong in ({"threshold": 0}, {"greatest_area": 2}, {"opening_iterations": 11}, {"threshold": "NaN"}):
        assert (
            web.post("/api/v1/frames/spots", json={"scope": SCOPE, "settings": STRICT | wrong}).status_code
            == 400
        )
    assert web.post("/api/v1/frames/spots", json={"settings": STRICT}).status_code == 400
    answer = web.post("/api/v1/frames/spots", json={"scope": SCOPE, "settings": STRICT}).json()
    assert (answer["frames_sent"], answer["frames_gone"], reporter.published) == (0, 1, [])
    assert "no longer stored" in web.get(f"/api/v1/frames/{gone.capture.id}/pixels").json()["error"]
