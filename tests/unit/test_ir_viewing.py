import math

import numpy as np
import pytest

from pvscope.pictures.thermograms import Pose, read_thermogram
from pvscope_ir.geometry import ViewLimits, valid_pixels, view_angle_deg

SIZE, FOCAL = (640, 512), 758.0


def valid(pitch, height=30.0, roll=0.0, **limits):
    pose = Pose(height_m=height, pitch_deg=pitch, roll_deg=roll)
    return valid_pixels(SIZE, pose, FOCAL, ViewLimits(**limits))


@pytest.mark.parametrize("height", [None, -2.0, 5.0, 40.0, 80.0])
def test_an_ordinary_flight_is_all_valid(height):
    mask = valid(-90.0, height)
    assert (mask.shape, mask.dtype) == ((512, 640), np.bool_)
    assert mask.all()


def test_nothing_is_said_without_a_pitch_or_a_lens():
    assert valid(None) is None
    assert valid(math.nan) is None
    assert valid_pixels(SIZE, Pose(pitch_deg=-90.0), None, ViewLimits()) is None


@pytest.mark.parametrize("tilt", [0.0, 10.0])
def test_the_angle_limit_cuts_at_the_row_that_is_seen_at_it(tilt):
    mask = valid(-30.0, None, max_view_angle_deg=60.0, module_tilt_deg=tilt)
    assert mask[:, 320].argmax() == pytest.approx(256 - FOCAL * math.tan(math.radians(tilt)), abs=5)


def test_the_size_limit_is_a_pixels_size_on_the_ground():
    assert valid(-90.0, max_pixel_size_m=1.01 * 30 / FOCAL, module_tilt_deg=0.0).all()
    assert not valid(-90.0, max_pixel_size_m=0.99 * 30 / FOCAL, module_tilt_deg=0.0).any()
    # At 45°, a pixel is √2 times as far away, and drawn out by √2 again.
    oblique = valid(-45.0, max_pixel_size_m=2 * 30 / FOCAL, module_tilt_deg=0.0)
    assert oblique[:, 320].argmax() == pytest.approx(256, abs=5)


def test_the_sky_is_never_valid_and_turns_with_the_camera():
    upright, upside_down = valid(-15.0, 3.0), valid(-15.0, 3.0, roll=180.0)
    assert upright[-1].all()
    assert not upright[0].any()
    assert np.mean(upright[::-1] == upside_down) > 0.98
    assert not valid(60.0).any()


@pytest.mark.parametrize(("pitch", "angle"), [(-90, 0), (-54, 36), (-100, 10), (0, 90), (None, None)])
def test_the_view_angle_counts_from_straight_down(pitch, angle):
    assert view_angle_deg(Pose(pitch_deg=pitch)) == angle


@pytest.mark.parametrize("folder", ["pv_m3t_rjpeg", "pv_alfaro_mejia_xt"])
def test_real_oblique_flights_stay_valid(real_data, folder):
    paths = sorted((real_data / "ir" / folder).rglob("*.[jJ][pP][gG]"))
    assert paths
    for path in paths:
        frame = read_thermogram(path.read_bytes(), 250)
        mask = valid_pixels(frame.values.shape[::-1], frame.pose, frame.focal_px, ViewLimits())
        assert mask.mean() > 0.95, path.name
