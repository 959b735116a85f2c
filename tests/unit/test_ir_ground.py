import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvscope.pictures.thermograms import Pose
from pvscope_ir.geometry import footprint, project_to_ground

SIZE, FOCAL, CENTRE = (641, 513), 1000.0, (320, 256)
NADIR = Pose(latitude=45.0, longitude=10.0, height_m=40.0, yaw_deg=0.0, pitch_deg=-90.0, roll_deg=0.0)


def east_north(pixel, pose):
    """By the published lengths of a degree at 45° on WGS 84."""
    (point,) = project_to_ground([pixel], SIZE, pose, FOCAL)
    return (point.longitude - 10) * 78_847, (point.latitude - 45) * 111_132


@pytest.mark.parametrize(
    ("pixel", "change", "expected"),
    [
        (CENTRE, {}, (0, 0)),
        ((420, 256), {}, (4, 0)),
        ((320, 6), {}, (0, 10)),
        ((320, 6), {"yaw_deg": 90.0}, (10, 0)),
        ((420, 256), {"yaw_deg": 90.0}, (0, -4)),
        (CENTRE, {"pitch_deg": -45.0, "yaw_deg": 270.0}, (-40, 0)),
        ((420, 256), {"pitch_deg": -30.0}, (8, 40 * math.sqrt(3))),
        ((420, 6), {"yaw_deg": 180.0, "roll_deg": 180.0}, (4, 10)),
        ((420, 256), {"roll_deg": 90.0}, (0, -4)),
        ((420, 256), {"roll_deg": None}, (4, 0)),
    ],
)
def test_a_pixel_lands_where_trigonometry_puts_it(pixel, change, expected):
    assert east_north(pixel, replace(NADIR, **change)) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("field", ["latitude", "longitude", "height_m", "yaw_deg", "pitch_deg"])
@pytest.mark.parametrize("value", [None, math.nan])
def test_no_position_without_the_whole_pose(field, value):
    pose = replace(NADIR, **{field: value})
    assert project_to_ground([CENTRE, (0, 0)], SIZE, pose, FOCAL) == [None, None]
    assert footprint(SIZE, pose, FOCAL) is None


def test_no_position_without_a_lens_a_fix_or_a_height_above_the_ground():
    assert project_to_ground([CENTRE], SIZE, NADIR, None) == [None]
    assert project_to_ground([CENTRE], SIZE, replace(NADIR, latitude=0.0, longitude=0.0), FOCAL) == [None]
    assert project_to_ground([CENTRE], SIZE, replace(NADIR, height_m=-3.0), FOCAL) == [None]
    assert project_to_ground([], SIZE, NADIR, FOCAL) == []


def test_a_ray_into_the_sky_has_no_position():
    sky, ground = project_to_ground([(320, 0), (320, 512)], SIZE, replace(NADIR, pitch_deg=-10.0), FOCAL)
    assert sky is None
    assert ground.latitude > 45


def test_the_error_grows_with_slant_and_height_and_shrinks_with_rtk():
    def error(pixel=CENTRE, **change):
        return project_to_ground([pixel], SIZE, replace(NADIR, **change), FOCAL)[0].error_m

    assert error(rtk=True) < error() < error((0, 0)) < error(pitch_deg=-45.0) < error(pitch_deg=-20.0)
    assert error() < error(height_m=100.0)


def test_the_footprint_reaches_to_the_corners():
    centre, reach_m = footprint(SIZE, NADIR, FOCAL)
    assert (centre.latitude, centre.longitude) == pytest.approx((45, 10))
    assert reach_m == pytest.approx(0.04 * math.hypot(*CENTRE))


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.floats(-89, 89), st.floats(-180, 180), st.floats(-5, 500), *[st.floats(-360, 360)] * 3)
def test_any_pose_gives_a_place_on_earth_or_none(latitude, longitude, height, yaw, pitch, roll):
    pixels = np.random.default_rng(0).uniform(0, 512, (8, 2))
    points = project_to_ground(pixels, SIZE, Pose(latitude, longitude, height, yaw, pitch, roll), FOCAL)
    assert len(points) == len(pixels)
    for point in filter(None, points):
        assert abs(point.latitude - latitude) < 0.1
        assert abs(point.longitude) <= 180
        assert 3 < point.error_m < math.inf
