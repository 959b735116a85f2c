"""From an array of numbers to a thermogram, with or without temperatures."""

import numpy as np

from pvscope.errors import InputError
from pvscope.pictures.grey import Samples
from pvscope.pictures.thermograms.model import Plane, Thermogram

_LARGEST_MEASUREMENT = 1e30  # Values beyond it are markers for "no data".


def with_temperatures(celsius: Samples, warnings: tuple[str, ...] = ()) -> Thermogram:
    values, gaps = fill_gaps(celsius)
    return Thermogram(values, True, picture_size=size_of(values), warnings=warnings + gaps)


def without_temperatures(levels: Samples, why: str, warnings: tuple[str, ...] = ()) -> Thermogram:
    """8-bit levels keep their contrast, which the camera chose. Anything deeper is stretched."""
    if levels.dtype == np.uint8:
        return Thermogram(
            np.divide(levels, 255, dtype=np.float32), False, why, size_of(levels), warnings=warnings
        )
    values, gaps = fill_gaps(levels)
    values = values - values.min()
    values /= values.max() or 1
    return Thermogram(values, False, why, size_of(values), warnings=warnings + gaps)


def fill_gaps(plane: Samples) -> tuple[Plane, tuple[str, ...]]:
    """Pixels without a value take the median, so that they show as neither hot nor cold."""
    with np.errstate(all="ignore"):
        values = np.require(plane, np.float32, ["C_CONTIGUOUS", "WRITEABLE"])
        measured = np.abs(values) < _LARGEST_MEASUREMENT
    if measured.all():
        return values, ()
    if not measured.any():
        raise InputError("The file holds no measured value. Export it again from the original.")
    gaps = values.size - np.count_nonzero(measured)
    filled = np.where(measured, values, np.median(values[measured]))
    return filled, (f"{gaps} of {values.size} pixels have no value, and were given the frame's median.",)


def size_of(plane: Samples) -> tuple[int, int]:
    return plane.shape[1], plane.shape[0]
