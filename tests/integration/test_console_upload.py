"""The console's upload, with ingest's own code behind it."""

import json
import random
from types import SimpleNamespace

import pytest

from pvscope.access.rights import Caller, acting_as
from pvscope.errors import ForbiddenError
from pvscope.runtime.service import ServiceContext
from pvscope.settings import Settings
from pvscope.storage.plants import store_plant
from pvscope.uploads.parts import content_parts
from pvscope.v1.events_pb2 import CaptureRejected
from pvscope_ingest.local_files import discover
from pvscope_ingest.uploads import UploadReceiver
from pvscope_reporter.web.upload import shared_header
from tests.support.events import photo
from tests.support.ingest import PICTURE
from tests.support.pages import Page
from tests.support.reporter import PLANT, on_sqlite

pytestmark = on_sqlite

TABLE = b"timestamp,poa_global,temp_air\n2026-05-01 12:00,800,68\n2026-05-01 12:15,810,70\n"
TREE = {
    'el/row "1"/a.png': PICTURE,
    "el/a_left.png": PICTURE,
    "el/a_right.png": PICTURE,
    "el/no ending": PICTURE,
    "el/._a.png": PICTURE,
    "el/labels.csv": b"file,label\na.png,crack\n",
    "ir/broken.mp4": b"",
    "pairs/left/1.png": PICTURE,
    "pairs/right/1.png": PICTURE,
    "pairs/lone_left.png": PICTURE,
    "logs/may.csv": TABLE,
    "notes.txt": b"notes",
    "clip.mp4": b"",
    ".git/b.png": PICTURE,
    "report/.pvscope": b"",
    "report/c.png": PICTURE,
}


@pytest.fixture
def ingest(reporter, monkeypatch):
    taken = SimpleNamespace(events=[], headers=[], contents=[])
    intake = UploadReceiver(
        ServiceContext(Settings(), reporter.store, lambda sent: taken.events.append(sent.open()))
    )

    def send_content(content, header):
        parts = list(content_parts(content, header))
        taken.headers.append(parts[0].header)
        taken.contents.append(b"".join(part.chunk for part in parts))
        return intake.receive(iter(parts))

    client = SimpleNamespace(
        send_content=send_content, store_plant=lambda plant: store_plant(reporter.store, plant, 1)
    )
    monkeypatch.setattr(reporter.app.peers, "client", lambda name: client)
    return taken


def planned(web, paths, plant=None, **fields):
    files = {"listing": ("listing.json", json.dumps(list(paths)))} | (
        {"plant": ("p.yaml", plant)} if plant else {}
    )
    return web.post("/upload/plan", data=fields, files=files)


def upload(web, files, **fields):
    """As the page's script does."""
    plan, answers = planned(web, files, **fields).json(), []
    for group in plan["groups"]:
        data = fields | {"paths": group, "base": plan["base"], "plant_key": plan["plant_key"]}
        answers += web.post(
            "/upload/group", data=data, files=[("files", ("file", files[path])) for path in group]
        ).json()
    return answers, plan["passed_over"] + sum(each["status"] == "passed_over" for each in answers)


@pytest.mark.parametrize("kind", ["", "stereo", "ir"])
@pytest.mark.parametrize("tops", [["card"], ["card", "stereo"]])
def test_folders_are_treated_as_the_command_treats_them(web, ingest, tmp_path, kind, tops):
    files = {f"{top}/{name}": content for top in tops for name, content in TREE.items()}
    for path, content in files.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_bytes(content)
    on_disk = discover([tmp_path / top for top in tops], kind)

    _, passed_over = upload(web, files, kind=kind)

    sent = {header.name: header.right.name for header in ingest.headers}
    assert sent == {source.name: source.right.name if source.right else "" for source in on_disk.sources}
    assert passed_over == on_disk.passed_over > 0


def test_a_folder_gives_the_kind_and_a_file_that_is_chosen_itself_is_always_answered(web, ingest):
    answers, _ = upload(web, {"EL/a.png": PICTURE, "notes.txt": b"notes"})
    assert [(each["paths"], each["status"]) for each in answers] == [
        (["EL/a.png"], "pending"),
        (["notes.txt"], "rejected"),
    ]
    assert ingest.events[0].capture.kind == "el"
    assert "not a picture" in answers[1]["reason"]


def test_both_views_of_a_pair_arrive_whole_across_chunks(web, ingest):
    left, right = (PICTURE + random.Random(size).randbytes(size) for size in (1_500_000, 1_200_000))
    upload(web, {"right.png": right, "left.png": left})
    (header,) = ingest.headers
    assert (header.size_bytes, header.right.size_bytes) == (len(left), len(right))
    assert ingest.contents == [left + right]


def test_a_later_rejection_is_told_and_a_mended_file_replaces_it(reporter, web, ingest):
    (answer,), _ = upload(web, {"el/a.png": PICTURE})
    assert web.post("/upload/outcomes", json=answer["receipts"]).json()[0]["status"] == "pending"
    reporter.take(CaptureRejected(capture=ingest.events[0].capture, reason="It is blank."))
    assert web.post("/upload/outcomes", json=answer["receipts"]).json()[0]["reason"] == "It is blank."
    assert "It is blank." in web.get("/files").text

    upload(web, {"el/a.png": PICTURE + b"\0"})
    assert ingest.events[0].capture.source_id == ingest.events[1].capture.source_id


def test_the_options_reach_ingest(web, ingest):
    options = {"units": "temp_air=F\r\n", "timezone": "+01:00", "irradiance_w_m2": "750", "layout": "6x10"}
    upload(web, {"may.csv": TABLE}, site=" Süd ", note="Simulated", **options)
    (header,), (event,) = ingest.headers, ingest.events
    assert (header.ir_options.irradiance_w_m2, header.hints.cols) == (750, 10)
    assert (event.capture.site, event.capture.note, event.rows.zoned) == ("Süd", "Simulated", True)
    assert {each.name: each.values[0] for each in event.rows.series}["temp_air"] == pytest.approx(20)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"kind": "uv"}, "no kind"),
        ({"irradiance_w_m2": "nan"}, "no possible"),
        ({"interval": "long"}, "no number"),
        ({"columns": "temp_air"}, "NAME=VALUE"),
        ({"corners": "1,2 3,4"}, "eight numbers"),
        ({"plant": b"colour: red"}, "p.yaml: "),
    ],
)
def test_a_wrong_option_is_refused_before_any_file_is_sent(web, ingest, fields, cause):
    answer = planned(web, ["a.png"], **fields)
    assert (answer.status_code, cause in answer.json()["error"]) == (400, True)


def test_a_site_keeps_its_plant_file_only_when_asked(reporter, web, ingest, plant_key):
    assert planned(web, ["a.png"], plant=PLANT).json()["plant_key"] == plant_key
    reporter.take(*photo("a.jpg", 0.8, site="A", plant_key=plant_key))
    asked = [{"site": "A", "keep_plant": "on"}, {"site": "A"}, {"site": "B", "keep_plant": "on"}]
    assert [planned(web, ["a.png"], **fields).json()["plant_key"] for fields in asked] == [plant_key, "", ""]


def test_the_limit_holds_whatever_the_sender_announces(reporter, web, ingest):
    reporter.app.settings = Settings(max_upload_mb=0.5)
    whole = web.post("/upload/group", data={"paths": "a.png"}, files={"files": ("file", bytes(2_000_000))})
    assert (whole.status_code, ingest.headers) == (413, [])
    fields = {"paths": "a.png", "whole_bytes": "2000000"}
    (start,) = web.post("/upload/group", data=fields, files={"files": ("file", PICTURE)}).json()
    assert (start["status"], "PVSCOPE_MAX_UPLOAD_MB" in start["reason"]) == ("rejected", True)


def test_the_form_works_without_the_script_and_a_path_is_never_opened(web, ingest, tmp_path):
    outside = f"{'../' * 9}{tmp_path.as_posix()}/written.png"
    files = {"card/el/a.png": PICTURE, "card/<b>.png": PICTURE, "card/notes.txt": b"x", outside: PICTURE}
    page = Page(web.post("/upload", files=[("files", each) for each in files.items()]).text)
    assert "1 stored, 1 rejected, 1 passed over" in page.text
    assert "card/<b>.png" in page.text
    assert not (tmp_path / "written.png").exists()


def test_a_token_for_one_site_cannot_upload_to_another(reporter):
    with acting_as(Caller(sites=frozenset({"A"}))), pytest.raises(ForbiddenError):
        shared_header({"site": "B"})
