"""Potential-induced degradation: a patchwork of dim cells that gathers at the frame."""

import numpy as np
from numpy.typing import NDArray

from pvscope_el.cell_input import Picture

Cells = NDArray[np.bool_]

_LEAST_SIDE, _LEAST_DIM_CELLS = 4, 6
# A dim cell's light, as a share of what the lens would show of a sound cell in its place.
_DIM = 0.62
_LEAST_SHARE_OF_RIM, _LEAST_SHARE_OF_ONE_SIDE = 0.3, 0.6
_RIM_OVER_MIDDLE = 2.5
# Between a dim cell and its brightest neighbour. Vignetting never takes such a step.
_LEAST_STEP = 1.6
_DARKEST_VIGNETTE = 0.45


def pid_cells(levels: Picture, usable: Cells) -> tuple[Cells, float]:
    """The dimmed cells, or none, and from 0 to 1 how plain the pattern is. `levels` has one for each cell."""
    nothing = np.zeros_like(usable), 0.0
    rim = np.ones_like(usable)
    rim[1:-1, 1:-1] = False
    if (
        min(levels.shape) < _LEAST_SIDE
        or min((usable & part).sum() for part in (rim, ~rim)) < _LEAST_DIM_CELLS
    ):
        return nothing
    levels = np.maximum(levels, 0.05)
    dim = usable & (levels < _DIM * _sound_level(levels, usable))
    if (dim & rim).sum() < _LEAST_DIM_CELLS:
        return nothing
    at_rim, in_middle = (float(dim[usable & part].mean()) for part in (rim, ~rim))
    # Where water gathers at the lower edge, one side is hit first.
    at_a_side = max(side.mean() for side in (dim[0], dim[-1], dim[:, 0], dim[:, -1]))
    gathered = max(at_rim / _LEAST_SHARE_OF_RIM, at_a_side / _LEAST_SHARE_OF_ONE_SIDE)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(levels, 1), (3, 3)).max(axis=(2, 3))
    step = np.median((around / levels)[dim])
    # A shadow or a dark string dims its cells alike, and degradation each by its own amount.
    patchy = np.ptp(levels[dim]) > 0.15
    margin = min(gathered, at_rim / max(_RIM_OVER_MIDDLE * in_middle, 1e-6), step / _LEAST_STEP) - 1
    return (dim, float(2 * margin)) if margin >= 0 and patchy else nothing


def _sound_level(levels: Picture, usable: Cells) -> Picture:
    """A dome, as vignetting makes, laid over the brighter cells."""
    y, x = (np.indices(levels.shape) - (np.array(levels.shape)[:, None, None] - 1) / 2) / max(levels.shape)
    terms = np.stack([np.ones_like(x), x, y, x * x + y * y], axis=-1)
    known, logs, weights = terms[usable], np.log(levels[usable]), np.ones(usable.sum())
    for _ in range(8):
        dome = np.linalg.lstsq(known * weights[:, None], logs * weights)[0]
        weights = np.where(logs < known @ dome - 0.15, 0.1, 1.0)
    sound = np.exp(terms @ dome)
    top = np.quantile(levels[usable], 0.8)
    return np.asarray(np.clip(sound, _DARKEST_VIGNETTE * top, top), np.float32)
