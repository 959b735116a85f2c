"""How good a photo of a module is. The score ranks shots of one module, and says nothing across modules."""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_el.cell_input import Picture

_SAMPLE_CELLS = 24
# Cells are compared at one size, so a shot from further away counts as less sharp.
_SIDE = 192
_REBLUR_PX = 2.5
# Noise of this share of a lit cell's level halves the score.
_HALVING_NOISE = 0.04
# As a share of the file's range. More light than this gains nothing.
_WELL_LIT = 0.5


def shot_quality(cells: Sequence[Picture], depth: np.dtype[Any]) -> float:
    """From 0 to 1. `cells` are one module's, in the grey levels of a photo of this `depth`."""
    chosen = np.linspace(0, len(cells) - 1, min(len(cells), _SAMPLE_CELLS)).round().astype(int)
    sample = np.stack([_at_one_size(cells[at]) for at in chosen])
    levels = sample[:, ::3, ::3]
    black, lit, top = np.percentile(levels, [0.5, 80, 99.9]).tolist()
    if lit - black <= 1e-4 * abs(lit) or lit <= 0:
        return 0.0
    full_scale = np.iinfo(depth).max if depth.kind in "ui" else max(top, 1.0)
    exposure = min((lit - black) / full_scale / _WELL_LIT, 1) ** 0.25
    # A camera may clip below the file's limit, so a plateau at the top is what counts.
    unclipped = np.mean(levels < top - 0.005 * (top - black)) ** 6
    quiet = 1 / (1 + _noise(sample) / (lit - black) / _HALVING_NOISE)
    return float(_sharpness(sample) * exposure * unclipped * quiet)


def _at_one_size(cell: Picture) -> Picture:
    # Enlarging by area would make steps of the pixels, which look sharp.
    method = cv2.INTER_AREA if min(cell.shape) > _SIDE else cv2.INTER_LINEAR
    return np.asarray(cv2.resize(cell, (_SIDE, _SIDE), interpolation=method), np.float32)


def _sharpness(sample: NDArray[Any]) -> float:
    """How much of the slope at busbars and gaps one more blur takes away. Means along them shed the noise."""
    profiles = np.concatenate([sample.mean(axis=1), sample.mean(axis=2)])
    blurred = cv2.GaussianBlur(profiles, (0, 1), _REBLUR_PX, borderType=cv2.BORDER_REPLICATE)
    before, after = (float(np.square(np.diff(each)).sum()) for each in (profiles, blurred))
    return max(1 - after / before, 0) ** 2 if before else 0.0


def _noise(sample: NDArray[Any]) -> float:
    """From a chequered filter, which busbars and fingers do not pass."""
    halved = cv2.resize(sample.reshape(-1, _SIDE), None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    blocks = halved.reshape(-1, _SIDE // 2, _SIDE // 2)
    return float(np.abs(np.diff(np.diff(blocks, axis=1), axis=2)).mean() / 2)
