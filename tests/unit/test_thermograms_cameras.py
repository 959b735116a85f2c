"""Radiometric files, and what cameras note in them."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from PIL import Image

from benchmarks import ir_temperatures as vendors
from pvscope.errors import InputError
from pvscope.pictures.thermograms import (
    Overrides,
    Pose,
    is_thermal,
    looks_like_thermal,
    read_thermogram,
    split_frames,
)
from tests.support import thermal_files as files

SCENE = files.scene()
FULL_SCENE = files.scene(512, 640)
GREY_JPEG = files.picture(files.levels_of(SCENE))


def read(data, **overrides):
    return read_thermogram(data, 250, Overrides(**overrides))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("payload", ["raw", "png", "swapped png"])
def test_flir_in_every_byte_order_and_payload(order, payload):
    frame = read(files.flir_jpeg(SCENE, order, payload))
    assert frame.radiometric and frame.why_no_temperatures == ""
    assert frame.values.dtype == np.float32
    np.testing.assert_allclose(frame.values, SCENE, atol=0.02)


def test_dji_undoes_emissivity_reflection_and_air():
    frame = read(files.dji_jpeg(FULL_SCENE))
    np.testing.assert_allclose(frame.values, FULL_SCENE, atol=0.02)
    assert (frame.distance_m, frame.air_c, frame.warnings) == (5, 25, ())


def test_dji_without_its_table_warns():
    frame = read(files.dji_jpeg(FULL_SCENE, table=False))
    assert frame.radiometric and "typical" in frame.warnings[0]


@pytest.mark.parametrize(("pairs", "count"), [(vendors.flir_pairs, 17), (vendors.dji_pairs, 8)])
def test_real_files_agree_with_their_vendors(real_data, pairs, count):
    compared = list(pairs(real_data))
    assert len(compared) >= count
    for name, ours, theirs in compared:
        assert np.abs(ours - theirs).mean() < 0.1, name
        assert abs(vendors.delta_t_error(ours, theirs)) < 0.02, name


@pytest.mark.parametrize(
    "name",
    [
        "flir_misc_cameras/DJI_XT2.jpg",
        "flir_misc_cameras/DJI_XTR.jpg",
        "pv_alfaro_mejia_xt/2018_May_4/Images/Panels_left/DJI_0009.jpg",
    ],
)
def test_real_zenmuse_files_have_temperatures_and_a_pose(real_data, name):
    frame = read((real_data / "ir" / name).read_bytes())
    assert frame.radiometric and 15 < np.median(frame.values) < 60
    assert None not in (frame.pose.latitude, frame.pose.pitch_deg, frame.focal_px, frame.taken_at)


@pytest.mark.parametrize("name", ["H20T_0001.JPG", "XTS_0003.JPG"])
def test_uncalibrated_cameras_give_their_raw_data_and_the_reason(real_data, name):
    folder = real_data / "ir" / "dji_rjpeg_cameras"
    frame = read((folder / name).read_bytes(), emissivity=0.9)
    assert not frame.radiometric and "cannot calibrate" in frame.why_no_temperatures
    assert "not applied" in frame.warnings[-1]
    theirs = np.load(folder / "sdk_celsius_every4th.npz")[name]
    assert np.corrcoef(frame.values[::4, ::4].ravel(), theirs.ravel())[0, 1] > 0.99


@pytest.mark.parametrize("data", [files.flir_jpeg(SCENE), files.dji_jpeg(FULL_SCENE)], ids=["FLIR", "DJI"])
def test_overrides_move_a_hot_spot_as_physics_says(data):
    hottest = read(data).values.max()
    assert read(data, emissivity=0.7).values.max() > hottest + 3
    assert read(data, reflected_c=-30).values.max() > hottest + 1
    assert read(data, distance_m=25).values.max() > hottest + 0.5
    assert read(data, emissivity=0.7).emissivity == 0.7


def test_a_distance_past_the_cameras_table_warns():
    assert "up to 50 m" in read(files.dji_jpeg(FULL_SCENE), distance_m=80).warnings[0]


@pytest.mark.parametrize(
    "wrong", [{"emissivity": 95}, {"emissivity": np.nan}, {"reflected_c": -300}, {"distance_m": -1}]
)
def test_overrides_are_range_checked(wrong):
    with pytest.raises(InputError, match="out of range"):
        Overrides(**wrong)


def test_the_preview_may_be_larger_or_cut_off():
    preview = files.picture(files.levels_of(files.scene(1024, 1280)))
    frame = read(files.dji_jpeg(FULL_SCENE, preview[:2000]))
    assert frame.radiometric
    assert (frame.values.shape, frame.picture_size) == ((512, 640), (1280, 1024))


def test_exif_rotation_turns_the_raw_data():
    exif = Image.Exif()
    exif[274] = 6
    frame = read(files.flir_jpeg(SCENE, preview=files.picture(files.levels_of(SCENE), exif=exif)))
    np.testing.assert_allclose(frame.values, np.rot90(SCENE, -1), atol=0.02)
    assert frame.picture_size == (48, 64)


@pytest.mark.parametrize("turns", [1, -1])
def test_raw_data_follows_a_preview_that_an_editor_turned(turns):
    turned = np.rot90(SCENE, turns)
    frame = read(files.flir_jpeg(SCENE, preview=files.picture(files.levels_of(turned))))
    np.testing.assert_allclose(frame.values, turned, atol=0.02)


@pytest.mark.parametrize(
    ("data", "instead"),
    [
        (files.flir_jpeg(SCENE).replace(b"FFF\0", b"\0\0\0\0"), "picture"),
        (files.flir_jpeg(SCENE, size=(65535, 65535)), "picture"),
        (files.flir_jpeg(SCENE, gain=0), "raw data"),
    ],
    ids=["header", "size", "calibration"],
)
def test_damaged_radiometry_leaves_a_picture_and_the_reason(data, instead):
    frame = read(data)
    assert not frame.radiometric and f"Its {instead} stands in" in frame.why_no_temperatures
    assert np.corrcoef(frame.values.ravel(), SCENE.ravel())[0, 1] > 0.98


def test_real_pose_time_and_focal_length(real_data):
    frame = read((real_data / "ir/pv_m3t_rjpeg/DJI_20250829140924_0508_T.JPG").read_bytes())
    assert frame.pose == Pose(42.952643718, -85.901717363, 25.892, 358.4, -65.1, 0, False)
    assert (frame.camera, frame.taken_at.utcoffset()) == ("DJI M3T", timedelta(hours=-4))
    assert frame.focal_px == pytest.approx(9.1 / 0.012)

    data = (real_data / "ir/pv_xt2_grey_flight/DJI_345_T.JPG").read_bytes()
    grey = read(data)
    assert is_thermal(data) and not grey.radiometric
    assert grey.focal_px == pytest.approx(19 / 0.017)
    assert (grey.pose.longitude, grey.pose.height_m) == pytest.approx((-93.2, 41.2), abs=0.1)


@pytest.mark.parametrize("file_format", ["JPEG", "PNG", "WEBP"])
def test_gps_in_any_plain_picture(file_format):
    exif = Image.Exif()
    exif[0x8825] = {1: "S", 2: (33.0, 30.0, 0.0), 3: "W", 4: (70.0, 15.0, 0.0)}
    pose = read(files.picture(files.levels_of(SCENE), file_format, exif=exif)).pose
    assert pose == Pose(-33.5, -70.25)


@pytest.mark.parametrize(
    ("written", "meant"),
    [((30, -89, 180), (210, -91, 0)), ((-90, -90, -180), (90, -90, 0)), ((0, 0, 0), (None, None, None))],
)
def test_gimbal_quirks(written, meant):
    angles = dict(zip(("GimbalYawDegree", "GimbalPitchDegree", "GimbalRollDegree"), written, strict=True))
    pose = read(files.with_xmp(GREY_JPEG, **angles, GpsLatitude=0, GpsLongitude=0, RtkFlag=50)).pose
    assert (pose.yaw_deg, pose.pitch_deg, pose.roll_deg) == meant
    assert pose.latitude is None and pose.rtk


def test_only_the_thermal_camera_of_a_drone_is_thermal():
    assert is_thermal(files.with_xmp(GREY_JPEG, ImageSource="InfraredCamera"))
    assert not is_thermal(files.with_xmp(GREY_JPEG, ImageSource="WideCamera"))
    assert not is_thermal(GREY_JPEG)


def test_real_irb_matches_the_cameras_screenshot(real_data):
    data = (real_data / "ir/infratec_irb/AB020300.irb").read_bytes()
    frame = read(data)
    assert 14.5 < np.median(frame.values) < 21.5  # The screenshot's scale.
    assert abs(frame.taken_at - datetime.fromisoformat("2014-02-03 00:37:09")) < timedelta(seconds=2)
    assert looks_like_thermal(data[:65536]) and split_frames(data, 250, 1) is None
    shown = read((real_data / "ir/infratec_irb/AB020300.png").read_bytes()).values
    assert np.corrcoef(shown[40:440, 40:560].ravel(), frame.values[40:440, 40:560].ravel())[0, 1] > 0.7


@pytest.mark.parametrize("chained", [False, True])
@pytest.mark.parametrize("run_length", [False, True])
def test_irb_sequences_give_every_frame(chained, run_length):
    data = files.irb([files.irb_block(SCENE + step, run_length) for step in range(3)], chained)
    frames = list(split_frames(data, 250, 0.1))
    assert [number for number, _ in frames] == [0, 1, 2]
    for step, still in frames:
        np.testing.assert_allclose(read(still).values, SCENE + step, atol=0.01)
    assert "several frames" in read(data).warnings[0]
