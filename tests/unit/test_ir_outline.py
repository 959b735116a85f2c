import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.ir_labels import LabelledFrame, LabelledModule, iou, labelled_frames, match
from pvscope.errors import CannotJudgeError, InputError
from pvscope.pictures.thermograms import read_thermogram
from pvscope_ir.outline import ModuleFinder, Outline
from pvscope_ir.quadrilaterals import (
    areas,
    clip_to_frame,
    frame_quad,
    intersection_area,
    is_convex,
    reading_order,
)

UNIT = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
FINE = 4  # plants are drawn this much finer, then scaled down


@pytest.fixture(scope="module")
def finder():
    return ModuleFinder()


def turned(points, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return points @ np.array([[cos, sin], [-sin, cos]])


def tables(width=24, degrees=0, columns=8, rows=2, centre=(200, 160)):
    """Rows of two tiers of portrait modules, in reading order."""
    places = [(x, 5.5 * row + 1.7 * tier) for row in range(rows) for tier in (0, 1) for x in range(columns)]
    quads = (UNIT * (1, 1.7) + np.array(places)[:, None]) * width
    return turned(quads - quads.mean(axis=(0, 1)), degrees) + centre


def drawn(quads, size=(400, 320), ground_c=30.0, hot=()):
    """Modules at 45 °C in cooler frames, on rough ground. It shares no code with the training scenes."""
    random = np.random.default_rng(0)
    rough = random.normal(ground_c, 2, (size[1] // 4, size[0] // 4)).astype(np.float32)
    picture = cv2.resize(rough, (FINE * size[0], FINE * size[1]), interpolation=cv2.INTER_CUBIC)
    for index, quad in enumerate(quads):
        outward = quad - quad.mean(axis=0)
        glass = quad - outward * (0.03 + 1 / np.linalg.norm(outward, axis=1, keepdims=True))
        for polygon, level in ((quad, 39), (glass, 60 if index in hot else 45)):
            cv2.fillConvexPoly(picture, np.rint((polygon + 0.5) * FINE - 0.5).astype(np.int32), level)
    picture = cv2.GaussianBlur(cv2.resize(picture, size, interpolation=cv2.INTER_AREA), (0, 0), 0.6)
    return picture + random.normal(0, 0.08, picture.shape).astype(np.float32)


def assert_outlined(outlines, quads, least_iou=0.82):
    assert len(outlines) == len(quads)
    assert all(max(iou(quad, outline.corners) for outline in outlines) > least_iou for quad in quads)


@settings(max_examples=10)
@given(degrees=st.floats(-90, 90), width=st.integers(15, 24), ground_c=st.sampled_from([25.0, 35.0, 55.0]))
def test_rows_are_outlined_at_any_angle_on_hot_or_cold_ground(finder, degrees, width, ground_c):
    quads = tables(width, degrees)
    outlines = finder.find(drawn(quads, ground_c=ground_c, hot=(3, 12)))
    assert_outlined(outlines, quads)
    assert all(one.whole and is_convex(one.corners) and 0.5 <= one.confidence <= 1 for one in outlines)


def test_outlines_come_in_reading_order_and_corners_lie_true(finder):
    quads = tables(degrees=8)
    corners = np.array([outline.corners for outline in finder.find(drawn(quads))])
    assert np.abs(corners - quads).mean() < 0.7
    assert np.abs((corners - quads).mean(axis=(0, 1))).max() < 0.3


def test_an_oblique_view_is_outlined(finder):
    far_and_near = np.float32([[70, 40], [330, 40], [440, 320], [-40, 320]])
    view = cv2.getPerspectiveTransform(frame_quad((400, 320)).astype(np.float32), far_and_near)
    quads = cv2.perspectiveTransform(tables(28), view)
    assert_outlined(finder.find(drawn(quads)), quads)


def test_a_module_cut_by_the_edge_is_marked_and_stays_in_the_frame(finder):
    quads = tables(30, rows=1, centre=(105, 160))
    outlines = finder.find(drawn(quads))
    assert_outlined(outlines, np.maximum(quads, 0), least_iou=0.75)
    assert [outline.whole for outline in outlines] == 2 * ([False] + 7 * [True])
    assert min(outline.corners.min() for outline in outlines) >= 0


@pytest.mark.parametrize(("gain", "offset"), [(1e-4, 0), (1, 273.15), (400, 9000)])
def test_the_unit_of_the_values_does_not_matter(finder, gain, offset):
    celsius = drawn(tables(degrees=20))
    first, second = (
        [one.corners for one in finder.find(values)] for values in (celsius, gain * celsius + offset)
    )
    np.testing.assert_allclose(first, second, atol=0.1)


@pytest.mark.parametrize(("size", "width"), [((161, 121), 13), ((1280, 1024), 18), ((1280, 1024), 100)])
def test_small_and_large_frames_are_outlined(finder, size, width):
    quads = tables(width, centre=np.divide(size, 2), rows=1)
    assert_outlined(finder.find(drawn(quads, size)), quads)


@pytest.mark.parametrize("width", [6, 9])
def test_modules_of_too_few_pixels_are_refused(finder, width):
    with pytest.raises(CannotJudgeError, match="too few pixels"):
        finder.find(drawn(tables(width, columns=36, rows=6)))


def test_coarse_modules_seen_from_above_are_outlined_not_refused(finder):
    quads = tables(11, columns=24, rows=3)
    assert_outlined(finder.find(drawn(quads)), quads, least_iou=0.7)


def test_a_mosaic_of_thousands_of_modules_is_refused_not_cut_short(finder):
    tile = drawn(tables(14, columns=22, rows=4, centre=(160, 160)), (320, 320))
    with pytest.raises(CannotJudgeError, match="too many"):
        finder.find(np.tile(tile, (3, 4)))


@pytest.mark.parametrize("shape", [(1, 1), (3, 700), (16, 16), (17, 3000), (240, 320)])
def test_a_flat_or_noisy_frame_has_no_modules(finder, shape):
    assert finder.find(np.full(shape, 20, np.uint8)) == []
    assert finder.find(np.random.default_rng(0).normal(size=shape)) == []


@pytest.mark.parametrize("values", [np.zeros((40, 40, 3)), np.full((40, 40), np.nan), np.zeros((0, 0))])
def test_what_is_no_frame_is_rejected(finder, values):
    with pytest.raises(InputError, match="not a matrix"):
        finder.find(values)


def test_a_missing_model_is_named(tmp_path):
    with pytest.raises(InputError, match="outlines model"):
        ModuleFinder(tmp_path / "absent.onnx")


@given(degrees=st.floats(0, 180), x=st.floats(-30, 30), y=st.floats(-30, 30))
def test_the_part_in_view_is_a_clockwise_quadrilateral_over_most_of_what_is_seen(degrees, x, y):
    quad, size = turned((UNIT - 0.5) * (24, 40), degrees) + np.array([x, y]), (100, 100)
    seen, part = intersection_area(quad, frame_quad(size)), clip_to_frame(quad, size)
    if part is None:
        assert seen < 2
    else:
        assert is_convex(part) and part.min() >= 0
        assert 0.6 * seen <= areas(part) <= seen + 0.01


@given(degrees=st.floats(-40, 40), seed=st.integers(0, 99))
def test_reading_order_follows_tilted_rows(degrees, seed):
    shuffled = np.random.default_rng(seed).permutation(32)
    assert shuffled[reading_order(tables(degrees=degrees)[shuffled])].tolist() == list(range(32))


def test_matching_is_one_to_one_and_spares_ignored_areas():
    module, far, ignored = (UNIT * 20 + shift for shift in (0, 30, 60))
    modules = tuple(LabelledModule(corners, True, "healthy") for corners in (module, far))
    frame = LabelledFrame("", (100, 100), "test", modules, (ignored,))
    matching = match(frame, [Outline(corners, True, 1) for corners in (module + 2, module, ignored, far + 9)])
    assert (matching.pairs, matching.missed, matching.spurious) == (((0, 1),), (1,), (0, 3))


def real_values(real_data, file):
    return read_thermogram((real_data / "ir" / file).read_bytes(), 50).values


def test_real_frames_agree_with_their_labels(finder, real_data):
    frames = labelled_frames("validation")
    matchings = [match(frame, finder.find(real_values(real_data, frame.file))) for frame in frames]
    found = sum(len(matching.pairs) for matching in matchings)
    assert sum(len(matching.missed) for matching in matchings) < 0.04 * found
    assert sum(len(matching.spurious) for matching in matchings) < 0.04 * found


def test_the_cells_of_a_close_view_are_not_taken_for_modules(finder, real_data):
    values = real_values(real_data, "pv_alfaro_mejia_xt/2018_April_27/Images/Panels_left/DJI_0814.jpg")
    assert len(finder.find(values)) == len(finder.find(cv2.resize(values, None, fx=2, fy=2))) == 2


@pytest.mark.parametrize(
    "file",
    [
        "flir_with_reference/IR_moving_car.jpg",
        "flir_with_reference/Thermogramme_infiltrometrie.jpg",
        "dji_rjpeg_cameras/H30T_0002.JPG",
    ],
)
def test_a_street_or_a_room_has_no_modules(finder, real_data, file):
    assert finder.find(real_values(real_data, file)) == []


def test_a_high_oblique_overview_is_refused(finder, real_data):
    paths = sorted((real_data / "ir" / "pv_rentadrone_oblique").glob("*.jpg"))
    assert paths
    for path in paths:
        with pytest.raises(CannotJudgeError, match="too few pixels"):
            finder.find(real_values(real_data, path))
