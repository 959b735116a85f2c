import cv2
import numpy as np
import pytest

from pvscope.errors import InputError
from pvscope_el.cell_judge import DEFECTS, SHIPPED_MODEL, CellJudge, CellVerdict, reconcile
from pvscope_el.regions import (
    CRACK,
    INACTIVE,
    REGION_LABELS,
    Region,
    RegionFinder,
    extract_regions,
    project_to_photo,
)
from tests.support.el_cells import broken_corner, cracked, drawn_cell, unlit_cell


@pytest.fixture(scope="module")
def judge():
    return CellJudge()


def maps_with(label, *places, chance=0.99):
    maps = np.zeros((len(REGION_LABELS), 64, 64), np.float32)
    for place in places:
        maps[REGION_LABELS.index(label)][place] = chance
    return maps


def verdict_with(*labels):
    return CellVerdict(0.9 if labels else 0.1, {name: 0.8 * (name in labels) for name in DEFECTS}, labels)


def region(label, share, confidence):
    return Region(label, (0, 0, 1, 1), share, confidence, np.ones((1, 1), bool))


def test_a_box_is_in_the_pixels_of_the_cell():
    (found,) = extract_regions(maps_with(INACTIVE, np.s_[16:32, 0:16]), (128, 320))
    assert (found.label, found.box, found.area_share) == (INACTIVE, (0, 32, 80, 64), 1 / 16)


def test_doubtful_patches_and_specks_are_no_regions():
    assert not extract_regions(maps_with(INACTIVE, np.s_[:20, :20], chance=0.51), (64, 64))
    assert not extract_regions(maps_with(INACTIVE, np.s_[:2, :2]), (64, 64))


def test_a_crack_is_one_region_across_a_busbar():
    assert len(extract_regions(maps_with(CRACK, np.s_[5:20, 9:11], np.s_[23:40, 9:11]), (64, 64))) == 1


def test_many_pieces_become_few_regions_and_keep_their_area():
    pieces = [np.s_[at : at + 5, at : at + 5] for at in range(0, 56, 8)]
    found = extract_regions(maps_with(INACTIVE, *pieces), (64, 64))
    assert len(found) == 4
    assert sum(each.area_share for each in found) == pytest.approx(7 * 25 / 64**2)


@pytest.mark.parametrize("seed", range(10))
def test_any_maps_give_boxes_within_the_cell(seed):
    rng = np.random.default_rng(seed)
    maps = np.stack([cv2.resize(rng.random((7, 7), np.float32), (64, 32)) for _ in REGION_LABELS])
    height, width = rng.integers(20, 900, 2)
    found = extract_regions(maps, (height, width))
    assert found
    for x0, y0, x1, y1 in (each.box for each in found):
        assert 0 <= x0 < x1 <= width + 1e-6
        assert 0 <= y0 < y1 <= height + 1e-6
    assert sum(each.area_share for each in found if each.label == INACTIVE) <= 1


def test_a_box_follows_its_cell_into_a_turned_photo():
    (found,) = extract_regions(maps_with(INACTIVE, np.s_[:16, :32]), (200, 200))
    a_quarter_turn = np.array([[500.0, 100], [500, 200], [400, 200], [400, 100]])
    assert project_to_photo(found, (200, 200), a_quarter_turn, (600, 600)).box == pytest.approx(
        (475, 100, 500, 150)
    )


@pytest.mark.parametrize(
    ("labels", "regions", "expected"),
    [
        ((), [region(CRACK, 0.02, 0.99)], ("crack",)),
        (("cell_breakage",), [region(CRACK, 0.02, 0.99)], ("cell_breakage",)),
        (("crack",), [region(INACTIVE, 0.2, 0.9)], ("crack", "cell_breakage")),
        ((), [region(INACTIVE, 0.2, 0.9)], ("dark_area",)),
        ((), [region("broken_finger", 0.01, 0.99), region("edge_dark", 0.1, 0.99)], ()),
    ],
)
def test_sure_cracks_and_inactive_areas_label_their_cell(labels, regions, expected):
    verdict = reconcile(verdict_with(*labels), regions)
    assert (verdict.labels, verdict.regions) == (expected, tuple(regions))
    assert (verdict.defect_probability >= 0.5) == bool(expected)


def test_a_healthy_cell_keeps_no_doubtful_crack():
    assert reconcile(verdict_with(), [region(CRACK, 0.02, 0.55)]) == verdict_with()


def test_a_drawn_crack_is_boxed_and_a_sound_cell_is_not(judge):
    sound, faulty = judge.judge([drawn_cell(), cracked(drawn_cell())])
    assert not sound.regions
    assert [each.box for each in faulty.regions if each.label == CRACK] == [
        pytest.approx((15, 10, 200, 150), abs=20)
    ]
    assert faulty.inactive_share == 0


@pytest.mark.parametrize(("turned", "box"), [(False, (80, 0, 240, 90)), (True, (0, 80, 90, 240))])
def test_a_broken_corner_is_measured_whichever_way_the_busbars_run(judge, turned, box):
    cell = broken_corner(drawn_cell())
    (verdict,) = judge.judge([cell.T if turned else cell])
    assert verdict.inactive_share == pytest.approx(0.125, abs=0.04)
    assert [each.box for each in verdict.regions if each.label == INACTIVE] == [pytest.approx(box, abs=30)]


def test_a_dead_cell_is_wholly_inactive(judge):
    *lit, dead = judge.judge_module([drawn_cell(seed) for seed in range(3)] + [unlit_cell(30)])
    assert [each.inactive_share for each in lit] == [0, 0, 0]
    assert (dead.inactive_share, dead.labels) == (1, ("dark_area",))


def test_the_region_model_holds_the_shipped_cell_model(judge):
    finder = RegionFinder()
    assert finder.cell_model_version == judge.classifier.version
    cell = cracked(drawn_cell()).astype(np.float32)
    assert finder.run(cell)[0] == pytest.approx(judge.classifier.scores(cell), abs=0.01)


def test_a_cell_model_is_refused_as_a_region_model():
    with pytest.raises(InputError, match="is no region model"):
        RegionFinder(SHIPPED_MODEL)
