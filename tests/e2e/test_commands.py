"""The commands that need no server."""

import json
import os

import numpy as np
import pytest
from PIL import Image

from pvscope_ingest.local_files import discover
from tests.support.photos import blank_picture
from tests.support.running import json_lines, pvscope
from tools import demo


def report_in(folder):
    return json.loads((folder / "report.json").read_text())


def test_inspect_reports_the_good_files_and_names_each_bad_one(tmp_path, damaged_module):
    night = tmp_path / "night [1]"
    night.mkdir()
    latin1_name = os.fsdecode(b"m\xf3dulo.jpg")
    contents = {
        "módulo (1).JPG": damaged_module,
        latin1_name: damaged_module,
        "cut.jpg": damaged_module[:9000],
        "empty.png": b"",
        "lens cap.png": blank_picture(),
        "notes.txt": b"cold night",
        "._módulo (1).JPG": b"\0\5\26\7",
    }
    for name, content in contents.items():
        (night / name).write_bytes(content)

    done = pvscope("inspect", "night [1]", "absent.jpg", "--kind", "EL", "--out", "out", cwd=tmp_path)

    report = report_in(tmp_path / "out")
    reasons = {file["path"].removeprefix("night [1]/"): file["reason"] for file in report["files"]}
    assert done.returncode == 1
    assert "2 files analysed, 4 rejected, 2 other files passed over." in done.stdout
    assert (reasons["módulo (1).JPG"], reasons["m\\xf3dulo.jpg"]) == (None, None)
    causes = {
        "cut.jpg": "cut off",
        "empty.png": "empty",
        "lens cap.png": "blank",
        "absent.jpg": "no such file",
    }
    for name, cause in causes.items():
        assert cause in reasons[name]
        assert f"{name}: {reasons[name]}" in done.stderr
    assert [(each["rows"], each["cols"]) for each in report["findings"]] == [(6, 10), (6, 10)]
    assert sorted(os.listdir(tmp_path / "out")) == ["findings.csv", "report.html", "report.json"]  # noqa: PTH208


def test_a_photo_gives_the_same_finding_however_it_was_saved(tmp_path, ucf_photos):
    folder = tmp_path / "el"
    folder.mkdir()
    grey = Image.open(ucf_photos[18]).convert("L")
    levels, turned = np.asarray(grey), Image.Exif()
    turned[0x0112] = 6
    grey.save(folder / "plain.png")
    grey.convert("RGBA").save(folder / "alpha.png")
    grey.convert("P").save(folder / "palette.bmp")
    grey.rotate(90, expand=True).save(folder / "turned.png", exif=turned)
    Image.fromarray(levels.astype(np.uint16) * 16).save(folder / "twelve in sixteen.TIF")
    Image.fromarray(levels.astype(np.float32) / 256).save(folder / "float.tiff")

    assert pvscope("inspect", folder, "--out", tmp_path).returncode == 0

    first, *others = report_in(tmp_path)["findings"]
    assert len(others) == 5
    for other in others:
        assert np.allclose(other["corners"], first["corners"], atol=0.1)
        assert other["damage_score"] == pytest.approx(first["damage_score"], rel=0.02)


def test_a_loaded_module_ranks_above_its_earlier_self(tmp_path, ucf_photos):
    steps = ("0699_3600PA", "0699_1400PA", "0699_0PA-BEFORE-INITIATE")
    photos = [next(photo for photo in ucf_photos if photo.stem.endswith(step)) for step in steps]
    assert pvscope("inspect", *photos, "--out", tmp_path).returncode == 0
    report = report_in(tmp_path)
    ranked = report["findings"] + report["clean_modules"]
    assert [each["name"] for each in ranked] == [photo.name for photo in photos]
    assert len(ranked[0]["defective_cells"]) >= 15
    assert len(ranked[-1]["defective_cells"]) <= 3


def test_el_cells_answers_every_file_in_order(tmp_path):
    defective, healthy = demo.held_out_cells("mono", 1.0)[:12], demo.held_out_cells("mono", 0.0)[:12]
    files = [*defective, tmp_path / "absent.png", tmp_path, *healthy]
    done = pvscope("el", "cells", *files, "--json")
    answers = json_lines(done.stdout)
    assert done.returncode == 1
    assert [answer["file"] for answer in answers] == [str(file) for file in files]
    assert [set(answer) for answer in answers[12:14]] == [{"file", "error"}] * 2
    assert {"defect_probability", "labels", "regions"} <= answers[0].keys()
    assert sum(bool(answer["labels"]) for answer in answers[:12]) >= 9
    assert sum(bool(answer["labels"]) for answer in answers[14:]) <= 3


def test_el_module_gives_the_grid_and_exports_the_pictures(tmp_path, damaged_module):
    (tmp_path / "a.jpg").write_bytes(damaged_module)
    done = pvscope("el", "module", "a.jpg", "--json", "--export", "x", "--layout", "10x6", cwd=tmp_path)
    ((module,),) = (answer["modules"] for answer in json_lines(done.stdout))
    assert (module["rows"], module["cols"], np.shape(module["grid"])) == (6, 10, (77, 2))
    assert sorted(cell["dark_rank"] for cell in module["cells"]) == list(range(1, 61))
    assert {"row", "col", "labels", "regions", "brightness"} <= module["cells"][0].keys()
    assert [source.name for source in discover([tmp_path]).sources] == ["a.jpg"]
    exported = tmp_path / module["exported_to"]
    assert {path.stem for path in exported.glob("*.png")} == {"rectified", "enhanced", "heatmap", "overlay"}
    cell, whole = Image.open(exported / "cells" / "R06C10.png"), Image.open(exported / "rectified.png")
    assert np.array_equal(np.asarray(whole)[-cell.height :, -cell.width :], cell)


def test_a_whole_module_is_not_judged_as_a_cell(ucf_photos):
    (answer,) = json_lines(pvscope("el", "cells", ucf_photos[0], "--json").stdout)
    assert "pvscope el module" in answer["error"]


def test_marks_that_all_cells_share_come_with_a_warning(real_data, ucf_photos):
    back_contact = real_data / "el" / "modules_misc" / "howcroft" / "barrel_test.jpg"
    answers = json_lines(pvscope("el", "module", back_contact, ucf_photos[20], "--json").stdout)
    assert ["same marks" in str(answer["modules"][0]["warnings"]) for answer in answers] == [True, False]


def test_a_picture_past_the_limit_is_refused_by_the_settings_name(tmp_path, damaged_module):
    (tmp_path / "a.jpg").write_bytes(damaged_module)
    (answer,) = json_lines(pvscope("el", "module", tmp_path / "a.jpg", "--json", max_megapixels=0.5).stdout)
    assert "limit" in answer["error"]
    assert "PVSCOPE_MAX_MEGAPIXELS" in answer["error"]


@pytest.mark.parametrize(
    ("arguments", "settings", "remedy"),
    [
        (["inspect", ".", "--out", "out"], {}, "no picture"),
        (["inspect", "notes.txt", "--out", "notes.txt/out"], {}, "--out"),
        (["inspect", "notes.txt", "--out", "out", "--layout", "sixty"], {}, "6x10"),
        (["inspect", "notes.txt", "--out", "out"], {"workers": "many"}, "PVSCOPE_WORKERS"),
        (["el", "module", "a.jpg", "--corners", "1,2 3,4"], {}, "eight numbers"),
        (["inspect", "typo", "--out", "out"], {}, "no such file or folder: typo"),
        (["inspect", "notes.txt", "--out", "out", "--emissivity", "95"], {}, "from 0.1 to 1"),
        (["ir", "frame", "a.jpg", "--spots", "size=3"], {}, "least_area"),
        (["ir", "frame", "a.jpg"], {"ir_cell_repair_k": 50}, "PVSCOPE_IR_"),
        (["ir", "temperatures", "a.jpg", "-o", "a.xlsx"], {}, ".npy"),
        (["up", "--data", "notes.txt"], {}, "--data"),
        (["serve", "classifier"], {}, "el-classifier"),
        (["serve", "ingest"], {}, "PVSCOPE_S3_URL"),
        (["up"], {"host": "pvscope.invalid"}, "PVSCOPE_ALLOW_UNAUTHENTICATED"),
    ],
)
def test_wrong_usage_ends_with_status_2_and_the_remedy(tmp_path, arguments, settings, remedy):
    (tmp_path / "notes.txt").write_text("notes")
    done = pvscope(*arguments, cwd=tmp_path, **settings)
    assert done.returncode == 2
    assert remedy in done.stderr
