"""Finding modules in real photos. The layouts are model-labelled, but for those of modules_grid."""

import csv
from importlib.resources import files

import cv2
import numpy as np
import pytest

from pvscope.errors import CannotJudgeError
from pvscope_el.locate import SingleCellError, find_modules
from tests.support.el_scenes import Scene, framed, misses, module_of, viewed


def read(path):
    return cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)


def first(folder, pattern):
    return read(min(folder.glob(pattern)))


@pytest.fixture(scope="module")
def elpv_cells(real_data):
    with (real_data / "el/eelpv/labels.csv").open() as labels:
        names = [row["image"] for row in csv.DictReader(labels)]
    return [read(files("elpv_dataset") / "data/images" / name) for name in names[::35][:60]]


# 9.csv is left out: its points lie about 9 px beside the crossings in 9.jpg.
@pytest.mark.parametrize("name", ["0", "1", "2", "4", "5", "7"])
@pytest.mark.parametrize(("degrees", "slant"), [(0, 0), (125, 0.06)], ids=["plain", "warped and turned"])
def test_nine_of_ten_crossings_are_within_4_px(real_data, name, degrees, slant):
    folder = real_data / "el/modules_grid"
    truth = np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1)
    scene = Scene(read(folder / f"{name}.jpg"), (truth[None],))
    if slant:
        scene = viewed(scene, degrees, slant)
    (grid,) = find_modules(scene.grey)
    assert grid.layout.sides == (6, 12)
    assert np.percentile(misses(grid.crossings, scene.grids[0]), 90) <= 4


@pytest.mark.parametrize(
    ("pattern", "sides"),
    [
        ("ucf_el_iv/images/*", (6, 10)),
        ("ucf_el_iv/images/*LOW*", (6, 10)),
        ("modules_misc/factory/*.jpg", (6, 20)),
        ("modules_misc/howcroft/225*", (6, 10)),
        ("modules_misc/howcroft/barrel*", (6, 12)),
        ("modules_misc/pvimage/MMEL2*", (2, 2)),
        ("modules_misc/ucf_bias_sweep/*.jpg", (6, 12)),
        ("elpvpower/images/image_146.jpg", (6, 10)),
        ("elpvpower/images/image_501.jpg", (6, 10)),
    ],
)
def test_layout(real_data, pattern, sides):
    (grid,) = find_modules(first(real_data / "el", pattern))
    assert grid.layout.sides == sides
    assert grid.half_cut == (sides == (6, 20))


@pytest.mark.parametrize("gap", [0, 6])
def test_a_module_composed_of_real_cells(elpv_cells, gap):
    cells = [cv2.resize(cell, (120, 120), interpolation=cv2.INTER_AREA) / 255 for cell in elpv_cells]
    scene = viewed(framed(module_of(cells, 6, 10, gap)), degrees=5, slant=0.04)
    (grid,) = find_modules(scene.grey)
    assert grid.crossings.shape == scene.grids[0].shape
    assert np.percentile(misses(grid.crossings, scene.grids[0]), 90) <= 4


def test_single_cells_are_named_as_such(real_data, elpv_cells):
    others = [first(real_data / "el" / name / "images", "*") for name in ("escdd", "pvcracks_dtu")]
    for cell in [elpv_cells[0], *others]:
        with pytest.raises(SingleCellError):
            find_modules(cell)


@pytest.mark.parametrize(
    "pattern", ["stereo/mpo/*.[mM][pP][oO]", "ir/pv_xt2_grey_flight/*.JPG", "ir/pv_alfaro*/**/DJI_0649.jpg"]
)
def test_other_photos_are_refused(real_data, pattern):
    with pytest.raises(CannotJudgeError, match="No module"):
        find_modules(first(real_data, pattern))
