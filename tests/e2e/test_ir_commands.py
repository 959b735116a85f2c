"""The thermal commands that need no server, on real files."""

import csv
import json
import shutil

import cv2
import numpy as np
import pytest
import tifffile

from tests.support.running import json_lines, pvscope


@pytest.fixture(scope="module")
def ir(real_data):
    return real_data / "ir"


def inspected(folder, *arguments, **settings):
    done = pvscope("inspect", *arguments, "--out", folder, **settings)
    return done, json.loads((folder / "report.json").read_text())


def test_a_card_is_read_without_being_told_its_kind(tmp_path, ir):
    card = tmp_path / "DCIM"
    card.mkdir()
    shutil.copy(ir / "pv_m3t_rjpeg" / "DJI_20250829140924_0508_T.JPG", card / "hot.RJPG")
    shutil.copy(ir / "matrix_formats" / "test_image.csv", card / "sunflower.csv")
    shutil.copy(ir / "pv_m3t_rjpeg" / "sdk_reference.csv", card / "table.csv")

    done, report = inspected(tmp_path, card, "--irradiance", 800)

    files = {file["name"]: (file["kind"], file["status"], file["modules"] > 0) for file in report["files"]}
    assert files == {"hot.RJPG": ("ir", "analysed", True), "sunflower.csv": ("ir", "analysed", False)}
    assert (done.returncode, "1 other file passed over" in done.stdout) == (0, True)
    worst = report["findings"][0]
    assert 2 < worst["delta_t_k"] < worst["delta_t_1000_k"]
    assert worst["severity"] >= 2
    assert worst["position"]["latitude"] == pytest.approx(42.9527, abs=0.0005)
    with (tmp_path / "findings.csv").open(encoding="utf-8-sig", newline="") as table:
        row = next(csv.DictReader(table))
    assert (float(row["longitude"]), row["action"]) == (worst["position"]["longitude"], worst["action"])


def test_modules_too_small_to_judge_are_refused_with_the_reason(tmp_path, ir):
    done, report = inspected(tmp_path, ir / "pv_rentadrone_oblique", "--kind", "ir")
    assert (done.returncode, report["findings"], len(report["files"])) == (1, [], 7)
    assert all("pixels" in file["reason"] for file in report["files"])


def test_a_video_becomes_frames_and_a_fault_in_them_one_finding(tmp_path, ir):
    video = cv2.VideoWriter(str(tmp_path / "flight.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 2, (640, 512))
    for number in range(359, 363):
        video.write(cv2.imread(str(ir / "pv_xt2_grey_flight" / f"DJI_{number}_T.JPG")))
    video.release()

    done, report = inspected(tmp_path, tmp_path / "flight.avi", "--kind", "ir")

    assert done.returncode == 0
    assert [file["name"] for file in report["files"]] == [f"flight.avi#00000{number}" for number in range(4)]
    assert max(len(finding["seen_in"]) for finding in report["findings"]) >= 3
    assert {finding["delta_t_k"] for finding in report["findings"]} == {None}


def test_ir_frame_gives_kelvin_only_where_there_are_temperatures(tmp_path, ir):
    radiometric = ir / "pv_m3t_rjpeg" / "DJI_20250829140924_0508_T.JPG"
    grey = ir / "pv_xt2_grey_flight" / "DJI_360_T.JPG"
    done = pvscope("ir", "frame", radiometric, tmp_path / "absent.jpg", grey, "--json", "--export", tmp_path)
    measured, absent, picture = json_lines(done.stdout)
    assert (done.returncode, set(absent)) == (1, {"file", "error"})
    assert (measured["radiometric"], picture["radiometric"]) == (True, False)
    assert max(module["delta_t_k"] or 0 for module in measured["modules"]) > 2
    assert {module["delta_t_k"] for module in picture["modules"]} == {None}
    assert any("reflection" in warning for warning in measured["warnings"])
    assert picture["why_no_temperatures"]
    assert {"corners", "label", "severity"} <= picture["modules"][0].keys()
    assert (tmp_path / "DJI_360_T" / "overlay.png").is_file()


def test_what_cannot_be_judged_does_not_pass_as_healthy(tmp_path, ir):
    frame, crop = ir / "pv_m3t_rjpeg" / "DJI_20250829140924_0508_T.JPG", tmp_path / "crop.png"
    cv2.imwrite(str(crop), np.load(ir / "infrared_solar_modules" / "modules.npz")["images"][0])
    as_frames = json_lines(pvscope("ir", "frame", frame, crop, "--json", ir_max_pixel_size_m=0.01).stdout)
    as_crops = json_lines(pvscope("ir", "classify", frame, crop, "--json").stdout)
    assert "too coarsely" in as_frames[0]["error"]
    assert "pvscope ir classify" in as_frames[1]["error"]
    assert "pvscope ir frame" in as_crops[0]["error"]
    assert {"anomaly_probability", "label"} <= as_crops[1].keys()


def test_a_severity_threshold_is_a_setting(ir):
    frame = ir / "pv_m3t_rjpeg" / "DJI_20250829140924_0508_T.JPG"
    lenient = {
        f"ir_{part}_{level}_k": 200
        for part in ("cell", "substring", "module")
        for level in ("repair", "safety")
    }
    (answer,) = json_lines(pvscope("ir", "frame", frame, "--json", **lenient).stdout)
    assert {module["severity"] for module in answer["modules"]} <= {1, None}


@pytest.mark.parametrize(
    ("name", "read"),
    [("a.npy", np.load), ("a.CSV", lambda path: np.loadtxt(path, delimiter=",")), ("a.tif", tifffile.imread)],
)
def test_temperatures_are_written_by_the_ending(tmp_path, ir, name, read):
    folder = ir / "matrix_formats"
    assert pvscope("ir", "temperatures", folder / "test_image.jpg", "-o", tmp_path / name).returncode == 0
    assert np.abs(read(tmp_path / name) - tifffile.imread(folder / "test_image.tif")).max() < 0.05


def test_a_plain_picture_gives_no_temperatures(tmp_path, ir):
    done = pvscope(
        "ir", "temperatures", ir / "pv_xt2_grey_flight" / "DJI_360_T.JPG", "-o", tmp_path / "a.npy"
    )
    assert (done.returncode, list(tmp_path.iterdir())) == (1, [])
    assert "DJI_360_T.JPG" in done.stderr
