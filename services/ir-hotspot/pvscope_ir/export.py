"""Writes a frame's temperatures to a file that other tools can read."""

from collections.abc import Callable
from typing import IO

import numpy as np
import tifffile
from numpy.typing import NDArray

_Writer = Callable[[IO[bytes], NDArray[np.float32]], object]


def _write_csv(file: IO[bytes], celsius: NDArray[np.float32]) -> None:
    np.savetxt(file, celsius, fmt="%.3f", delimiter=",")


# The writer for each file suffix.
WRITERS: dict[str, _Writer] = {
    ".npy": np.save,
    ".csv": _write_csv,
    ".tif": tifffile.imwrite,
    ".tiff": tifffile.imwrite,
}
