"""The array types that the package shares, and the check of a caller's frame."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvscope.errors import InputError

Image = NDArray[np.float32]  # (height, width), or a stack (n, height, width)
Points = NDArray[np.float64]  # (..., 2) x and y; in an image, [0, 0] is the centre of the top left pixel
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


def validate_frame(values: NDArray[Any]) -> Image:
    """Return the frame as contiguous float32. Raise InputError unless it is a matrix of finite numbers."""
    if values.ndim != 2 or not values.size or values.dtype.kind not in "uif" or not np.isfinite(values).all():
        raise InputError("The frame is not a matrix of finite numbers. Pass one value for each pixel.")
    return np.ascontiguousarray(values, np.float32)
