"""The eight orientations of EXIF and TIFF."""

import struct

import numpy as np

from pvscope.pictures.grey import Grey

UPRIGHT = 1
ORIENTATION_TAG = 274
EXIF_PREFIX = b"Exif\x00\x00"

_TRANSPOSED = (5, 6, 7, 8)
_THEN_MIRRORED = (2, 3, 6, 7)
_THEN_UPSIDE_DOWN = (3, 4, 7, 8)
_ENTRY_BYTES = 12
_LONG = 4


def exif_orientation(exif: bytes) -> int:
    """The orientation in an EXIF block. A damaged block is no reason to refuse sound pixels.

    Pillow's reader is not used because it warns, and warnings cannot be caught thread by thread.
    """
    exif = exif.removeprefix(EXIF_PREFIX)
    order = "<" if exif.startswith(b"II") else ">"
    try:
        (directory,) = struct.unpack_from(f"{order}I", exif, 4)
        (entry_count,) = struct.unpack_from(f"{order}H", exif, directory)
        for index in range(entry_count):
            entry = directory + 2 + index * _ENTRY_BYTES
            tag, value_type = struct.unpack_from(f"{order}HH", exif, entry)
            if tag == ORIENTATION_TAG:
                value_format = "I" if value_type == _LONG else "H"
                return int(struct.unpack_from(order + value_format, exif, entry + 8)[0])
    except struct.error:
        pass
    return UPRIGHT


def upright_size(width: int, height: int, orientation: int) -> tuple[int, int]:
    return (height, width) if orientation in _TRANSPOSED else (width, height)


def turn_upright(grey: Grey, orientation: int) -> Grey:
    if orientation in _TRANSPOSED:
        grey = grey.swapaxes(0, 1)
    if orientation in _THEN_MIRRORED:
        grey = grey[:, ::-1]
    if orientation in _THEN_UPSIDE_DOWN:
        grey = grey[::-1]
    return np.require(grey, requirements=["C_CONTIGUOUS", "WRITEABLE"])
