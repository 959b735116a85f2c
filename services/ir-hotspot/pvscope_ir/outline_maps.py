"""What the outline network is given and what it answers. Serving and training share this."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

Plane = NDArray[np.float32]

STRIDE = 2  # pixels of the picture to one of a map
SIDE_MULTIPLE = 32
FACE_INSET_PX = 1.0
CORE_INSET = 0.22  # of the module's short side
TINY_PX = 8.0  # the short side under which neighbouring cores run together

_DETAIL_SIGMA_PX = 2.5
_CONTRAST_WINDOW = (25, 25)
_CONTRAST_FLOOR = 0.012  # of the frame's spread, so that a flat sky's noise is not blown up


class Maps(NamedTuple):
    """Probabilities, at one in STRIDE of the picture's size."""

    face: Plane  # on a module, more than FACE_INSET_PX from its edge
    core: Plane  # on a module, more than CORE_INSET from its edge
    tiny: Plane  # on a table of modules that are narrower than TINY_PX


def levelled(values: Plane) -> Plane:
    """The frame with its median at 0 and most pixels within 1 of each other, whatever its unit."""
    step = max(1, min(values.shape) // 96)
    low, middle, high = np.percentile(values[::step, ::step], (3, 50, 97))
    spread = float(high - low) or float(values.max() - values.min()) or 1.0
    return np.clip((values - np.float32(middle)) / np.float32(spread), -3, 3, dtype=np.float32)


def network_input(level: Plane) -> Plane:
    """Two planes within ±1: the level, and the detail against local contrast, which shows faint seams."""
    detail = level - cv2.GaussianBlur(level, (13, 13), _DETAIL_SIGMA_PX)
    contrast = cv2.blur(np.abs(detail), _CONTRAST_WINDOW) + _CONTRAST_FLOOR
    return np.tanh(np.stack([1.2 * level, 0.4 * detail / contrast]), dtype=np.float32)
