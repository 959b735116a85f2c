"""Finding modules in simulated scenes, whose grids are known exactly."""

import tracemalloc

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvscope.errors import CannotJudgeError, InputError
from pvscope_el.grid import Layout
from pvscope_el.lattice.picture import quantile
from pvscope_el.locate import SingleCellError, find_modules
from tests.support.el_scenes import (
    Scene,
    at_night,
    drawn_cell,
    drawn_module,
    framed,
    misses,
    rows_of_cells,
    staged,
    through_lens,
    viewed,
)

MODULE = drawn_module()
PLAIN = framed(MODULE)
CORNERS = PLAIN.grids[0][[0, 0, -1, -1], [0, -1, -1, 0]]


def check(scene, tolerance_px=3.0, **hints):
    grids = find_modules(scene.grey, **hints)
    assert len(grids) == len(scene.grids)
    for grid, truth in zip(grids, scene.grids, strict=True):
        assert sorted(grid.crossings.shape) == sorted(truth.shape)
        assert np.percentile(misses(grid.crossings, truth), 90) < tolerance_px
    return grids


def test_a_plain_module_is_found_to_the_pixel_without_warnings():
    (grid,) = find_modules(PLAIN.grey)
    assert np.abs(grid.crossings - PLAIN.grids[0]).max() < 1
    assert (grid.layout, grid.half_cut, grid.warnings) == (Layout(6, 10), False, ())
    assert grid.confidence > 0.9


@pytest.mark.parametrize(("rows", "cols"), [(2, 2), (3, 3), (4, 9), (6, 12), (8, 12)])
def test_layouts(rows, cols):
    check(viewed(framed(drawn_module(rows, cols)), degrees=4, slant=0.04))


@pytest.mark.parametrize("busbars", [0, 2, 3, 5, 9])
@pytest.mark.parametrize("half_cut", [False, True])
def test_busbars_are_not_taken_for_borders(busbars, half_cut):
    module = drawn_module(6, 24 if half_cut else 12, size=100, busbars=busbars, half_cut=half_cut)
    (grid,) = check(viewed(framed(module), degrees=10, slant=0.05))
    assert grid.half_cut == half_cut


@settings(max_examples=12)
@given(degrees=st.floats(0, 360), slant=st.floats(0, 0.15), seed=st.integers(0, 99))
def test_any_view_gives_an_upright_unmirrored_grid(degrees, slant, seed):
    (grid,) = check(viewed(PLAIN, degrees, slant, seed))
    top_left, top_right, bottom_right, bottom_left = grid.corners
    assert top_left[0] + bottom_left[0] < top_right[0] + bottom_right[0]
    assert top_left[1] + top_right[1] < bottom_left[1] + bottom_right[1]
    assert cv2.contourArea(grid.corners.astype(np.float32), oriented=True) > 0


@pytest.mark.parametrize("barrel", [-0.05, 0.12])
def test_lens_distortion(barrel):
    check(through_lens(PLAIN, barrel))


def test_a_module_that_fills_the_picture():
    check(MODULE)


def test_a_dim_noisy_photo_is_read_with_a_warning():
    (grid,) = check(at_night(viewed(PLAIN, 7, 0.05), noise=0.2))
    assert any("noisy" in warning for warning in grid.warnings)


def test_small_cells_are_read_with_a_warning():
    (grid,) = check(viewed(PLAIN, 3, scale=0.35), tolerance_px=1.5)
    assert any("pixels wide" in warning for warning in grid.warnings)


def test_bit_depth_and_scale_change_nothing():
    eight_bit = np.clip(PLAIN.grey * 255, 0, 255).astype(np.uint8)
    expected = find_modules(eight_bit)[0].crossings
    for grey in (eight_bit.astype(np.uint16) * 16, eight_bit.astype(np.float32) * 1e-6):
        np.testing.assert_allclose(find_modules(grey)[0].crossings, expected, atol=0.05)


def test_a_large_photo_is_never_copied_whole():
    grey = cv2.resize(np.clip(PLAIN.grey * 255, 0, 255).astype(np.uint8), None, fx=7, fy=7)
    tracemalloc.start()
    try:
        check(Scene(grey, ((PLAIN.grids[0] + 0.5) * 7 - 0.5,)), tolerance_px=7)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < grey.size * np.dtype(np.float32).itemsize


@pytest.mark.parametrize("gap", [10, 50])
def test_two_modules_close_together(gap):
    check(staged((950, 1150), (MODULE, 60, 40), (MODULE, 60, 532 + gap)), tolerance_px=4)


def test_modules_come_in_reading_order():
    places = [(MODULE, 50 + 850 * col, 60 + 530 * row - 9 * col) for row in (0, 1) for col in (0, 1)]
    check(staged((1770, 1140), *places))


def test_neighbours_cut_by_the_frame_are_left_out():
    places = [(MODULE, 240 + 845 * col, 200 + 517 * row) for row in (-1, 0, 1) for col in (-1, 0, 1)]
    check(at_night(staged((1300, 900), *places), noise=0.05))


def test_dead_cells_also_in_corners():
    check(framed(drawn_module(dark={(0, 0), (0, 1), (1, 0), (3, 4), (5, 9)})))


def test_a_dark_substring_in_the_middle():
    check(framed(drawn_module(dark=rows_of_cells((2, 3), 10))))


def test_a_dark_substring_among_other_modules():
    faulty = drawn_module(dark=rows_of_cells((2, 3), 10))
    places = [(faulty, 50 + 860 * col, 50 + 540 * row) for row in (0, 1) for col in (0, 1)]
    check(staged((1780, 1130), *places))


@pytest.mark.parametrize(
    ("dark_level", "margin"), [(0.06, 250), (0.0, 40)], ids=["faint", "room on one side"]
)
def test_a_dark_substring_at_the_edge_is_included(dark_level, margin):
    (grid,) = check(framed(drawn_module(dark=rows_of_cells((0, 1), 10), dark_level=dark_level), margin))
    assert any("top are dark" in warning for warning in grid.warnings)


def test_a_dark_substring_on_an_unknown_side_needs_corners():
    scene = framed(drawn_module(dark=rows_of_cells((0, 1), 10)), 250)
    with pytest.raises(CannotJudgeError, match=r"dark substring.*--corners"):
        find_modules(scene.grey)
    check(scene, corners=scene.grids[0][[0, 0, -1, -1], [0, -1, -1, 0]], layout=Layout(6, 10))


def test_a_lit_part_that_is_a_common_layout_itself_carries_a_warning():
    (grid,) = find_modules(framed(drawn_module(6, 9, dark=rows_of_cells((0, 1), 9)), 250).grey)
    assert any("--layout 6x9" in warning for warning in grid.warnings)


@pytest.mark.parametrize("width", [470, 600, 716, 800])
def test_a_module_cut_by_the_frame_is_refused(width):
    with pytest.raises(CannotJudgeError, match="whole module"):
        find_modules(PLAIN.grey[:, :width])


def test_a_cut_that_leaves_a_common_layout_is_flagged():
    (grid,) = find_modules(framed(drawn_module(6, 12)).grey[:, :884])
    assert any("may be cut" in warning for warning in grid.warnings)


@pytest.mark.parametrize("layout", [Layout(6, 10), Layout(10, 6)])
def test_a_layout_in_either_orientation(layout):
    assert check(PLAIN, layout=layout)[0].layout == Layout(6, 10)


@pytest.mark.parametrize("layout", [Layout(6, 12), Layout(3, 5), Layout(6, 20)], ids=str)
@pytest.mark.parametrize("corners", [None, CORNERS], ids=["alone", "with corners"])
def test_a_contradicted_layout_is_refused(layout, corners):
    with pytest.raises(CannotJudgeError, match="shows 6x10"):
        find_modules(PLAIN.grey, layout, corners)


@pytest.mark.parametrize("layout", [None, Layout(10, 6)])
def test_rough_corners_in_any_order(layout):
    clicked = CORNERS[[2, 0, 1, 3]] + np.random.default_rng(0).uniform(-6, 6, (4, 2))
    check(PLAIN, corners=clicked, layout=layout)


def test_corners_and_layout_without_visible_borders_carry_no_confidence():
    featureless = framed(Scene(np.ones_like(MODULE.grey), MODULE.grids))
    (grid,) = check(featureless, corners=CORNERS, layout=Layout(10, 6))
    assert grid.confidence == 0
    assert any("divided evenly" in warning for warning in grid.warnings)


@pytest.mark.parametrize(
    "corners",
    [CORNERS[:3], CORNERS * np.nan, CORNERS + 5000, np.zeros((4, 2)), np.arange(8).reshape(4, 2) * 50],
    ids=["three", "not numbers", "outside", "one point", "in a line"],
)
def test_impossible_corners_are_rejected(corners):
    with pytest.raises(InputError, match="--corners"):
        find_modules(PLAIN.grey, corners=corners)


def test_an_impossible_layout_is_rejected():
    with pytest.raises(InputError, match="--layout"):
        find_modules(PLAIN.grey, Layout(0, 10))


NOISE = np.random.default_rng(0).random((400, 600), np.float32)


@pytest.mark.parametrize(
    ("grey", "reason"),
    [
        (np.full((300, 400), 7, np.uint8), "blank"),
        (np.full((300, 400), np.nan, np.float32), "blank"),
        (NOISE[:5], "too small"),
        (NOISE, "No module"),
        (cv2.GaussianBlur(NOISE, (0, 0), 12), "No module"),
        (np.pad(np.ones((300, 500), np.float32), 50), "No module"),
    ],
    ids=["blank", "not numbers", "tiny", "noise", "clouds", "lit rectangle"],
)
@pytest.mark.parametrize("layout", [None, Layout(6, 10)])
def test_pictures_without_a_module_are_refused(grey, reason, layout):
    with pytest.raises(CannotJudgeError, match=reason):
        find_modules(grey, layout)


def test_a_single_cell_is_named_as_such():
    with pytest.raises(SingleCellError, match="pvscope el cells"):
        find_modules(drawn_cell(np.random.default_rng(0), size=300))


@given(st.lists(st.floats(-1e3, 1e3), min_size=1, max_size=30), st.floats(0, 1))
def test_the_quick_quantile_is_numpys(values, share):
    assert quantile(np.array(values), share) == pytest.approx(np.quantile(values, share), abs=1e-9)
