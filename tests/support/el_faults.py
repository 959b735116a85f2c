"""Simulated modules with faults of the whole module, each with the cells that it affects."""

import numpy as np

from pvscope_el.grid import ModuleGrid
from tests.support.el_scenes import Scene, at_night, module_of

SIZE = 96


def sound_cell(rng, busbars):
    """A mono cell with level busbars, up to a tenth brighter or dimmer than its neighbours."""
    cell = np.full((SIZE, SIZE), rng.uniform(0.66, 0.8), np.float32)
    cell[((np.arange(busbars) + 0.5) / busbars * SIZE).astype(int)] *= 0.55
    return cell + rng.normal(0, 0.01, cell.shape).astype(np.float32)


def simulated(factors, rows=6, cols=10, *, seed=0, busbars=3, half_cut=False, turned=False, night=False):
    """A picture and its grid. `factors` maps a (row, col) before turning to a factor on that cell's light."""
    rng = np.random.default_rng(seed)
    cells = [sound_cell(rng, busbars) * factors.get(place, 1) for place in np.ndindex(rows, cols)]
    scene = module_of([0.05 + cell[:, : SIZE // 2 if half_cut else SIZE] for cell in cells], rows, cols)
    if turned:
        scene = Scene(scene.grey.T.copy(), (scene.grids[0].transpose(1, 0, 2)[..., ::-1],))
    if night:
        scene = at_night(scene, noise=0.04, seed=seed)
    return scene.grey, ModuleGrid(scene.grids[0], 1.0, (), (2.0 if turned else 0.5) if half_cut else 1.0)


def without_busbar(lost, busbars=3, reach=0.3):
    """Light falls with the distance to the nearest live busbar, and the cell's total stays the same."""
    across = (np.arange(SIZE) + 0.5) / SIZE
    places = (np.arange(busbars) + 0.5) / busbars
    before, after = (np.abs(across[:, None] - live).min(axis=1) for live in (places, np.delete(places, lost)))
    factor = np.exp(-(after - before) / reach * busbars / 3 * 1.2)
    factor = np.convolve(np.pad(factor, 6, "edge"), np.full(13, 1 / 13), "valid")
    return (factor / factor.mean())[:, None].astype(np.float32)


def degraded(rng, rows=6, cols=10):
    """Simulate PID: dim two in three cells at the frame and one in ten others, each by its own amount."""
    return {
        (row, col): rng.uniform(0.1, 0.65)
        for row, col in np.ndindex(rows, cols)
        if rng.random() < (0.65 if row in (0, rows - 1) or col in (0, cols - 1) else 0.1)
    }


def vignetted(depth, rows=6, cols=10):
    """The corner cells lose `depth` of their light."""
    y, x = np.indices((rows, cols)) - np.array([rows - 1, cols - 1])[:, None, None] / 2
    light = 1 - depth * (x * x + y * y) / (x * x + y * y).max()
    return {place: light[place] for place in np.ndindex(rows, cols)}
