"""Outlines each module in a thermal frame."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Outline:
    """One module in a frame. Positions are [x, y] in pixels, and [0, 0] is the first pixel's centre."""

    corners: NDArray[np.float64]  # 4x2, clockwise; for a module cut by the edge, of the part in view
    whole: bool  # False where the frame's edge cuts it
    confidence: float
