"""Writes a frame's temperatures for other tools."""

from collections.abc import Callable
from typing import IO

import numpy as np
import tifffile
from numpy.typing import NDArray

_Writer = Callable[[IO[bytes], NDArray[np.float32]], object]


def _write_csv(file: IO[bytes], celsius: NDArray[np.float32]) -> None:
    np.savetxt(file, celsius, fmt="%.3f", delimiter=",")


# By the file's ending.
WRITERS: dict[str, _Writer] = {
    ".npy": np.save,
    ".csv": _write_csv,
    ".tif": tifffile.imwrite,
    ".tiff": tifffile.imwrite,
}
