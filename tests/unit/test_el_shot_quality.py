import cv2
import numpy as np
import pytest

from pvscope.pictures import decode_grey
from pvscope_el.brightness import shot_quality
from pvscope_el.grid import cut_cells
from pvscope_el.locate import find_modules
from tests.support.el_faults import simulated

BYTES = np.dtype(np.uint8)
SPOILED = {
    "blurred": lambda cell, lit, _: cv2.GaussianBlur(cell, (0, 0), len(cell) / 80),
    "dim": lambda cell, lit, _: 0.35 * cell,
    "noisy": lambda cell, lit, rng: cell + rng.normal(0, 0.08 * lit, cell.shape),
    "clipped": lambda cell, lit, _: cell * 255 / lit,
    "distant": lambda cell, lit, _: cv2.resize(cell, (40, 40), interpolation=cv2.INTER_AREA),
}


@pytest.fixture(scope="module", params=["simulated", "ucf_el_iv/images", "elpvpower/images"])
def cells(request):
    if request.param == "simulated":
        grey, grid = simulated({})
        return cut_cells(np.rint(200 * grey), grid)[::5]
    photo = min((request.getfixturevalue("real_data") / "el" / request.param).iterdir())
    grey = decode_grey(photo.read_bytes(), 250)
    return cut_cells(grey, find_modules(grey)[0])[::5]


@pytest.mark.parametrize("fault", SPOILED)
def test_a_spoiled_copy_of_a_shot_scores_lower(cells, fault):
    rng, lit = np.random.default_rng(0), np.percentile(cells, 70)
    copies = [np.rint(SPOILED[fault](cell, lit, rng)).clip(0, 255).astype(np.float32) for cell in cells]
    assert 0 <= shot_quality(copies, BYTES) < 0.95 * shot_quality(cells, BYTES) < 1


def test_the_depth_of_the_file_does_not_matter(cells):
    deep = shot_quality([257 * cell for cell in cells], np.dtype(np.uint16))
    assert deep == pytest.approx(shot_quality(cells, BYTES), rel=1e-3)


@pytest.mark.parametrize("level", [0, 255])
def test_a_blank_shot_scores_nothing(level):
    assert shot_quality([np.full((50, 50), level, np.float32)], BYTES) == 0
