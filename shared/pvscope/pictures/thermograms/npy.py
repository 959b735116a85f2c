"""NumPy's .npy with one matrix. Only its header and plain numbers are read, so nothing is unpickled."""

import re

import numpy as np

from pvscope.pictures.refusals import cut_off, unsupported
from pvscope.pictures.stored import check_size
from pvscope.pictures.thermograms.model import Thermogram
from pvscope.pictures.thermograms.units import from_numbers

SIGNATURE = b"\x93NUMPY"

_HEADER = re.compile(
    rb"\{'descr': '([<>|](?:f[248]|[ui][1248]))', 'fortran_order': (True|False), "
    rb"'shape': \((\d{1,9}), (\d{1,9})(?:, 1)?\),? ?\} *\n"
)
_HEADER_BYTES = 512


def is_matrix(head: bytes) -> bool:
    return head.startswith(SIGNATURE) and _HEADER.search(head[:_HEADER_BYTES]) is not None


def read(data: bytes, max_megapixels: float) -> Thermogram:
    header = _HEADER.search(data[:_HEADER_BYTES])
    if header is None:
        raise unsupported("a NumPy file that holds no plain matrix", "Save one 2-D array of numbers.")
    dtype, height, width = np.dtype(header[1].decode()), int(header[3]), int(header[4])
    check_size(width, height, max_megapixels)
    if header.end() + width * height * dtype.itemsize > len(data):
        raise cut_off("NumPy")
    numbers = np.frombuffer(data, dtype, width * height, header.end())
    return from_numbers(numbers.reshape(height, width, order="F" if header[2] == b"True" else "C"), None)
