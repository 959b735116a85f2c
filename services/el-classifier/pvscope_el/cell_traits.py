"""A few figures that tell one camera's cells from another's, as the network gets them."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_el.cell_input import interior, network_input

TRAITS = 4

_SIDE = 256


def cell_traits(cell: NDArray[Any]) -> list[float]:
    """The grain at four scales, which noise, sharpness and compression set.

    It is measured on the diagonal and by the median, so that busbars, fingers and cracks hardly count.
    A change here needs new references, and a new format for them.
    """
    picture: NDArray[Any] = interior(network_input(cell.astype(np.float32), _SIDE))
    figures = []
    for _ in range(TRAITS):
        figures.append(np.median(np.abs(np.diff(np.diff(picture, 2, 0), 2, 1)[::2, ::2])))
        picture = cv2.pyrDown(picture)
    return np.log(np.array(figures) + 1e-3).tolist()
