import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest

from pvscope.errors import InputError
from pvscope_el.cell_judge import DEFECTS, SHIPPED_MODEL, CellClassifier
from pvscope_el.preprocessing import network_input
from tests.support.el_cells import cracked, drawn_cell, elpv_cell, read_table, unlit_cell


@pytest.fixture(scope="module")
def classifier():
    return CellClassifier()


@pytest.fixture(scope="module")
def held_out():
    return read_table(SHIPPED_MODEL.with_name("cells_test_part.csv"))


@pytest.fixture(scope="module")
def some_cells(held_out):
    return [elpv_cell(row["image"]) for row in held_out[::12]]


def chances(verdicts):
    return np.array([verdict.defect_probability for verdict in verdicts])


def test_labels_agree_with_the_probabilities(classifier, some_cells):
    verdicts = classifier.classify(some_cells)
    assert {bool(verdict.labels) for verdict in verdicts} == {True, False}
    for verdict in verdicts:
        assert tuple(verdict.probabilities) == DEFECTS
        assert all(
            0 <= chance <= verdict.defect_probability <= 1 for chance in verdict.probabilities.values()
        )
        assert bool(verdict.labels) == (verdict.defect_probability >= 0.5)
        assert set(verdict.labels) <= set(DEFECTS)


def test_a_verdict_depends_on_neither_batch_nor_thread(classifier, some_cells):
    with ThreadPoolExecutor(4) as pool:
        alone = list(pool.map(lambda cell: classifier.classify([cell])[0], some_cells))
    assert classifier.classify(some_cells[::-1])[::-1] == alone


@pytest.mark.parametrize(
    "convert",
    [
        pytest.param(lambda cell: cell.astype(np.uint16) * 257, id="16 bit"),
        pytest.param(lambda cell: cell.astype(np.uint16) * 8 + 900, id="12 bit on a pedestal"),
        pytest.param(lambda cell: cell.astype(np.float32) * 1e-6, id="tiny floats"),
        pytest.param(lambda cell: cell.T, id="busbars running down"),
    ],
)
def test_scale_and_orientation_do_not_matter(classifier, some_cells, convert):
    converted = classifier.classify([convert(cell) for cell in some_cells])
    assert chances(converted) == pytest.approx(chances(classifier.classify(some_cells)), abs=0.06)


@pytest.mark.parametrize("busbars", [2, 5, 9])
@pytest.mark.parametrize("side", [100, 240, 600])
def test_a_crack_is_a_defect_but_busbars_and_cut_corners_are_not(classifier, busbars, side):
    cell = drawn_cell(busbars=busbars)
    pair = [cv2.resize(one, (side, side), interpolation=cv2.INTER_AREA) for one in (cell, cracked(cell))]
    healthy, faulty = classifier.classify(pair)
    assert healthy.labels == ()
    assert "crack" in faulty.labels


def test_a_broken_corner_is_a_defect(classifier):
    cell = cv2.fillPoly(drawn_cell(), [np.array([(0, 0), (85, 0), (40, 32), (0, 55)])], 30)
    assert "cell_breakage" in classifier.classify([cell])[0].labels


def test_a_half_cut_cell_is_judged_without_stretching(classifier):
    cell = drawn_cell()
    halves = [one[:, :120].copy() for one in (cell, cracked(cell))]
    for half in halves:
        half[:, -3:] = 30
    assert network_input(halves[0].T.astype(np.float32), 256).shape == (256, 128)
    healthy, faulty = classifier.classify(halves)
    assert healthy.labels == ()
    assert "crack" in faulty.labels


@pytest.mark.parametrize(
    "cell",
    [np.zeros((90, 90), np.uint8), np.full((90, 90), 4095, np.uint16), unlit_cell(1), unlit_cell(40)],
    ids=["black", "saturated", "black with noise", "grey with noise"],
)
def test_a_featureless_lone_cell_is_not_called_healthy(classifier, cell):
    assert classifier.classify([cell])[0].labels


@pytest.mark.parametrize("dead", [1, 8])
@pytest.mark.parametrize("pedestal", [0, 150])
def test_cells_far_darker_than_their_module_are_dead(classifier, dead, pedestal):
    # The faint cells keep their whole pattern, so alone they would pass as healthy.
    gains = [0.1] * dead + [1.0] * (12 - dead)
    cells = [drawn_cell(seed) * np.float32(gain) + pedestal for seed, gain in enumerate(gains)]
    labels = [verdict.labels for verdict in classifier.classify_module(cells)]
    assert labels == [("dark_area",)] * dead + [()] * (12 - dead)


def test_vignetting_kills_no_cell(classifier):
    cells = [drawn_cell(seed) * gain for seed, gain in enumerate(np.linspace(0.45, 1, 8))]
    assert not any(verdict.labels for verdict in classifier.classify_module(cells))


def test_no_cells_give_no_verdicts(classifier):
    assert classifier.classify([]) == classifier.classify_module([]) == []


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        (np.zeros((90, 90, 3), np.uint8), "2-D"),
        (np.zeros((0, 90), np.uint8), "too small"),
        (np.full((90, 90), np.nan, np.float32), "NaN"),
    ],
)
def test_an_unusable_cell_is_refused_with_the_cause(classifier, cell, cause):
    for judge in (classifier.classify, classifier.classify_module):
        with pytest.raises(InputError, match=cause):
            judge([cell])


def test_a_missing_or_broken_model_is_refused(tmp_path):
    (tmp_path / "broken.onnx").write_bytes(b"no model")
    for name in ("missing.onnx", "broken.onnx"):
        with pytest.raises(InputError, match=name):
            CellClassifier(tmp_path / name)


def test_the_version_follows_the_bytes_of_the_model(classifier, tmp_path):
    copy = shutil.copyfile(SHIPPED_MODEL, tmp_path / "copy.onnx")
    assert CellClassifier(copy).version == classifier.version
    copy.write_bytes(copy.read_bytes() + b"\x32\x01x")  # protobuf for a doc_string of "x"
    assert CellClassifier(copy).version != classifier.version


def test_serving_needs_no_training_library():
    imports = "import sys, pvscope_el.cell_judge, pvscope_el.training"
    code = imports + "; print({'torch', 'sklearn'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
