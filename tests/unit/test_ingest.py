import os
import re
import unicodedata
from pathlib import Path

import numpy as np
import pytest

from pvscope.errors import InputError, OutageError
from pvscope.uploads.parts import kind_from_folders
from pvscope.v1.el_pb2 import GridHints
from pvscope.v1.ingest_pb2 import RightView
from pvscope_ingest.local_files import discover
from tests.support.ingest import PICTURE, Ingest
from tests.support.photos import encoded


@pytest.fixture
def ingest(tmp_path):
    return Ingest(tmp_path)


def test_an_upload_is_stored_and_announced_with_its_context(ingest):
    outcome = ingest.send(site=" North ", module="SN-7", hints=GridHints(rows=6, cols=10))
    (event,) = ingest.events
    assert (outcome.status, outcome.site, outcome.inspection) == ("pending", "North", "default")
    assert (event.capture.module, event.hints.cols) == ("SN-7", 10)
    assert ingest.store.get(event.capture.object_key) == PICTURE


def test_the_id_hashes_content_site_inspection_and_name_only(ingest):
    same = [ingest.send(name="é"), ingest.send(name=unicodedata.normalize("NFD", "é"), path="elsewhere/é")]
    others = [ingest.send(), ingest.send(site="b"), ingest.send(inspection="b"), ingest.send(PICTURE + b"\0")]
    assert len({each.capture_id for each in same}) == 1
    assert len({each.capture_id for each in same + others}) == 5


def test_nothing_is_acknowledged_unless_the_event_is_accepted(ingest):
    def away(envelope):
        raise OutageError("away")

    ingest.publish = away
    with pytest.raises(OutageError):
        ingest.send()


@pytest.mark.parametrize(
    ("content", "fields", "cause"),
    [
        (b"", {}, "empty"),
        (PICTURE[:-40], {}, "cut off"),
        (b"just some notes", {"kind": ""}, "not a picture"),
        (PICTURE, {"kind": ""}, "--kind"),
        (b"", {"size_bytes": 10**10}, "limit of 2000 MB.*PVSCOPE_MAX_UPLOAD_MB"),
        (b"", {"read_error": "The card was pulled."}, "pulled"),
    ],
)
def test_a_bad_file_is_rejected_and_announced(ingest, content, fields, cause):
    outcome = ingest.send(content, **fields)
    assert outcome.status == "rejected"
    assert re.search(cause, outcome.reason)
    assert [event.reason for event in ingest.events] == [outcome.reason]


@pytest.mark.parametrize(
    "fields",
    [
        {"name": ""},
        {"size_bytes": len(PICTURE) + 1},
        {"size_bytes": 3},
        {"kind": "x-ray"},
        {"site": "s" * 201},
        {"module": "a\0b"},
        {"hints": GridHints(rows=6)},
    ],
)
def test_a_broken_call_records_nothing(ingest, fields):
    with pytest.raises(InputError):
        ingest.send(**fields)
    assert ingest.events == []


@pytest.mark.parametrize(
    ("path", "kind"), [("/ir/EL/night/a.jpg", "el"), ("/el/../ir/a.jpg", "ir"), ("/model/el", None)]
)
def test_the_nearest_folder_gives_the_kind(path, kind):
    assert kind_from_folders(Path(path)) == kind


def test_a_folder_yields_its_pictures_and_counts_the_rest(tmp_path):
    (tmp_path / "string 1").mkdir()
    pictures = {"string 1/módulo (1).JPG": b"", "no ending": PICTURE, "wrong.dat": PICTURE}
    others = {".DS_Store": b"x", "._a.jpg": b"x", "THUMBS.DB": PICTURE, "notes.txt": b"BM notes"}
    for name, content in (pictures | others).items():
        (tmp_path / name).write_bytes(content)
    (tmp_path / "string 1" / "loop").symlink_to(tmp_path)
    os.mkfifo(tmp_path / "pipe")

    batch = discover([tmp_path])
    assert {source.name for source in batch.sources} == pictures.keys()
    assert batch.passed_over == len(others) + 1


def test_a_broken_video_counts_among_thermal_files_only(tmp_path):
    (tmp_path / "DJI_0003.MP4").touch()
    assert [len(discover([tmp_path], kind).sources) for kind in ("ir", "el")] == [1, 0]


def test_a_named_file_is_always_taken_and_only_once(tmp_path):
    (tmp_path / "notes.txt").write_text("notes")
    (tmp_path / "a.png").write_bytes(PICTURE)
    batch = discover([tmp_path, tmp_path / "notes.txt", tmp_path / "a.png", tmp_path / "absent.png"])
    assert [source.name for source in batch.sources] == ["a.png", "notes.txt", "absent.png"]
    assert batch.passed_over == 0


def test_namesakes_in_two_folders_keep_their_folders(tmp_path):
    batch = discover([tmp_path / "a" / "1.jpg", tmp_path / "b" / "1.jpg"])
    assert [source.name for source in batch.sources] == ["a/1.jpg", "b/1.jpg"]


def test_pictures_whose_names_differ_only_in_their_side_are_pairs(tmp_path):
    names = [
        "a_Left.png",
        "a_Right.png",
        "left/1.png",
        "right/1.png",
        "left/2.png",
        "b_left.png",
        "b_right.jpg",
    ]
    names += ["leftover/c-LEFT.png", "leftover/c-RIGHT.png", "el/row_left.png", "el/row_right.png"]
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(PICTURE)

    def pairs(kind):
        sources = discover([tmp_path], kind).sources
        assert sorted(file.name for source in sources for file in source.files) == sorted(names)
        return {source.name: source.right.name for source in sources if source.right}

    assert pairs("") == {
        "a_Left.png": "a_Right.png",
        "left/1.png": "right/1.png",
        "leftover/c-LEFT.png": "leftover/c-RIGHT.png",
    }
    assert (pairs("el"), len(pairs("stereo"))) == ({}, 4)


def test_a_pair_is_stored_as_two_captures_of_one_event(ingest):
    right = encoded(np.full((200, 300), 9, np.uint8))
    view = RightView(name="right.png", size_bytes=len(right))
    ingest.send(PICTURE + right, kind="", name="left.png", size_bytes=len(PICTURE), right=view)
    (event,) = ingest.events
    assert [ingest.store.get(each.object_key) for each in (event.capture, event.right)] == [PICTURE, right]


@pytest.mark.parametrize(
    ("right", "cause"),
    [
        (encoded(np.zeros((100, 300), np.uint8)), "differ in size"),
        (PICTURE[:-30], "The right view"),
        (b"", "right"),
    ],
)
def test_a_bad_pair_rejects_both_files(ingest, right, cause):
    view = RightView(name="right.png", size_bytes=len(right))
    outcome = ingest.send(PICTURE + right, kind="", name="left.png", size_bytes=len(PICTURE), right=view)
    assert cause in outcome.reason
    assert (ingest.events[0].right.name, ingest.events[0].right.kind) == ("right.png", "stereo")


@pytest.mark.parametrize("kind", ["", "stereo"])
def test_a_view_without_its_partner_names_it(ingest, kind):
    assert "lacks its partner, a_Left.png" in ingest.send(name="a_Right.png", kind=kind).reason
