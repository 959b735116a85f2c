"""From a simulated photo to its message and its pictures."""

import numpy as np
import pytest
from PIL import Image, ImageColor

from pvscope.contracts.events import MAX_EVENT_BYTES
from pvscope.contracts.labels import PATTERN_COLOUR, REGIONS
from pvscope.pictures import decode_grey
from pvscope.v1.events_pb2 import ElAnalysed
from pvscope_el import views
from pvscope_el.analysis import analyse_module, analyse_photo
from pvscope_el.cell_judge import CellJudge
from pvscope_el.grid import ModuleGrid
from pvscope_el.messages import drop_boxes_to_fit, module_message
from pvscope_el.regions import REGION_LABELS
from pvscope_el.views import export_module
from tests.support.el_cells import broken_corner, drawn_cell, unlit_cell
from tests.support.el_scenes import module_of


@pytest.fixture(scope="module")
def photo():
    """Two rows of three, where R1C2 has a broken corner and R2C3 is dead."""
    cells = [drawn_cell(seed) for seed in range(6)]
    cells[1], cells[5] = broken_corner(cells[1]), unlit_cell(28)
    scene = module_of(cells, 2, 3, gap=0)
    grey = scene.grey.astype(np.uint8)
    return grey, analyse_module(grey, ModuleGrid(scene.grids[0], 1.0), CellJudge(), 0.3)


def where(picture, colour):
    return np.argwhere((np.asarray(picture) == ImageColor.getrgb(colour)).all(axis=2))


def test_the_message_has_boxes_in_the_photo_patterns_and_a_rating(photo):
    message = module_message(photo[1])
    verdict = message.cells[1].verdict
    (box,) = (list(region.box) for region in verdict.regions if region.label == "inactive")
    assert box == pytest.approx([320, 0, 480, 90], abs=30)
    assert verdict.inactive_share == pytest.approx(0.125, abs=0.04)
    (pattern,) = message.patterns
    assert (pattern.name, [(cell.row, cell.col) for cell in pattern.cells]) == ("dead_cells", [(1, 2)])
    assert (message.severity, message.action) == (2, photo[1].rating.action)
    assert 0 < message.shot_quality < 1


def test_the_overlay_outlines_regions_and_patterns_in_their_cells(photo):
    overlay = views.overlay(*photo)
    ruler = overlay.width - 3 * (side := overlay.width - overlay.height)

    def cells_with(colour):
        return set(map(tuple, ((where(overlay, colour) - ruler) // side).tolist()))

    assert cells_with(PATTERN_COLOUR) == {(1, 2)}
    within = overlay.crop((ruler + side + 40, ruler + 20, ruler + 2 * side - 20, ruler + side - 20))
    assert len(where(within, REGIONS["inactive"].colour)) > 100
    assert (1, 0) not in cells_with(REGIONS["inactive"].colour)


def test_exported_masks_lie_on_the_rectified_module(photo, tmp_path):
    export_module(*photo, tmp_path)
    assert {path.stem for path in (tmp_path / "masks").iterdir()} == set(REGION_LABELS)
    with Image.open(tmp_path / "masks/inactive.png") as mask, Image.open(tmp_path / "rectified.png") as whole:
        assert mask.size == whole.size
        shares = (np.asarray(mask) > 0).reshape(2, 240, 3, 240).mean(axis=(1, 3))
    assert shares.ravel() == pytest.approx([cell.verdict.inactive_share for cell in photo[1].cells], abs=0.01)


def test_only_an_event_past_its_limit_loses_its_boxes(photo):
    message = module_message(photo[1])
    small = ElAnalysed(modules=[message])
    drop_boxes_to_fit(small)
    assert small.modules[0] == message

    regions = message.cells[1].verdict.regions
    regions.extend([regions[0]] * (MAX_EVENT_BYTES // regions[0].ByteSize()))
    large = ElAnalysed(modules=[message])
    drop_boxes_to_fit(large)
    assert large.ByteSize() <= MAX_EVENT_BYTES
    assert large.modules[0].cells[1].verdict.inactive_share > 0
    assert ["too many faults" in warning for warning in large.modules[0].warnings] == [True]


@pytest.mark.parametrize(
    ("step", "severities", "cracked"),
    [("0PA-BEFORE-INITIATE", {0, 1}, range(4)), ("3600PA", {2}, range(15, 45))],
)
def test_a_real_module_needs_repair_only_after_heavy_load(real_data, step, severities, cracked):
    path = min((real_data / "el/ucf_el_iv/images").glob(f"*699_{step}.jpg"))
    (module,) = analyse_photo(decode_grey(path.read_bytes(), 250), CellJudge(), dark_threshold=0.3)
    assert module_message(module).severity in severities
    assert not module.patterns
    assert sum(cell.verdict.is_cracked for cell in module.cells) in cracked
