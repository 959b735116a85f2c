import numpy as np
import pytest

from pvscope_el.grid import ModuleGrid, cut_cells, rectify_module
from tests.support.el_scenes import Scene, drawn_module, framed, module_of, through_lens, viewed


def grid_of(scene, cell_aspect=1.0):
    return ModuleGrid(scene.grids[0], 1.0, cell_aspect=cell_aspect)


def test_corners_run_clockwise_from_the_top_left():
    grid = ModuleGrid(np.dstack(np.meshgrid([0.0, 10, 20, 30], [0.0, 10, 20])), 1.0)
    assert (grid.rows, grid.cols) == (2, 3)
    assert grid.corners.tolist() == [[0, 0], [30, 0], [30, 20], [0, 20]]
    assert grid.cell_corners(1, 2).tolist() == [[20, 10], [30, 10], [30, 20], [20, 20]]


def test_an_upright_module_comes_back_unchanged():
    module = drawn_module()
    scene = framed(module)
    np.testing.assert_allclose(rectify_module(scene.grey, grid_of(scene)), module.grey, atol=1e-5)


def test_perspective_and_lens_distortion_are_removed():
    module = drawn_module()
    scene = through_lens(viewed(framed(module), degrees=20, slant=0.1, scale=1.5), barrel=0.1)
    rectified = rectify_module(scene.grey, grid_of(scene), cell_px=82)
    assert np.corrcoef(rectified.ravel(), module.grey.ravel())[0, 1] > 0.95


def test_cells_come_row_by_row_on_the_input_scale():
    levels = 1000 * np.arange(1, 7)
    scene = module_of([np.full((40, 40), level) for level in levels], 2, 3, gap=0)
    cells = cut_cells(scene.grey.astype(np.uint16), grid_of(scene), cell_px=16)
    assert {(cell.shape, cell.dtype.name) for cell in cells} == {((16, 16), "float32")}
    np.testing.assert_allclose([np.median(cell) for cell in cells], levels, rtol=1e-5)


@pytest.mark.parametrize(("cell_aspect", "shape"), [(0.5, (100, 50)), (2.0, (50, 100))])
def test_half_cut_cells_keep_their_aspect(cell_aspect, shape):
    scene = drawn_module(2, 4)
    assert cut_cells(scene.grey, grid_of(scene, cell_aspect), cell_px=100)[0].shape == shape


def test_the_default_size_is_capped():
    scene = drawn_module(2, 2, size=500)
    assert rectify_module(scene.grey, grid_of(scene)).shape == (600, 600)


def test_fine_stripes_do_not_alias():
    stripes = np.tile(np.float32([0, 0, 1]), (300, 100))
    scene = module_of([stripes], 1, 1, gap=0)
    (cell,) = cut_cells(scene.grey, grid_of(scene), cell_px=32)
    assert np.abs(cell - 1 / 3).max() < 0.1


def test_cells_past_the_edge_of_the_picture_are_padded():
    scene = drawn_module(2, 2)
    cells = cut_cells(scene.grey, grid_of(Scene(scene.grey, (scene.grids[0] + 120,))), cell_px=20)
    assert [cell.shape for cell in cells] == [(20, 20)] * 4
    np.testing.assert_allclose(cells[3], scene.grey[-1, -1], rtol=1e-5)
