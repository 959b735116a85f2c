"""Read and write TIFF-style tag directories, as in EXIF and an MPO's index, and apply EXIF orientations.

Pillow's reader is avoided because it warns of damage, and warnings cannot be caught for one thread alone. Its
writer moves the maker notes, which breaks their internal offsets.
"""

import struct
from collections.abc import Mapping

import numpy as np
from PIL.TiffTags import LONG, RATIONAL, SHORT, SIGNED_RATIONAL

from pvscope.pictures.grey import Grey

EXIF_PREFIX = b"Exif\x00\x00"
XMP_PREFIX = b"http://ns.adobe.com/xap/1.0/\x00"
BIG_ENDIAN_HEADER = b"MM\x00*\x00\x00\x00\x08"  # Starts a block whose first directory follows immediately.
ORIENTATION_TAG = 274
UPRIGHT = 1

_VALUE_BYTES = {SHORT: 2, LONG: 4, RATIONAL: 8, SIGNED_RATIONAL: 8}
_ENTRY_BYTES = 12
_INLINE_BYTES = 4  # A value up to this size is stored in the entry itself, and a longer one at an offset.

# The orientations that need each step to become upright, in the order in which the steps are applied.
_TRANSPOSED = (5, 6, 7, 8)
_THEN_MIRRORED = (2, 3, 6, 7)
_THEN_UPSIDE_DOWN = (3, 4, 7, 8)


class TagBlock:
    """An editable block of tags, starting at its byte order mark. Reading past it raises struct.error."""

    def __init__(self, data: bytes) -> None:
        self.data = bytearray(data)
        if data[:2] not in (b"II", b"MM"):
            raise struct.error("no byte order")
        self.order = "<" if data.startswith(b"II") else ">"
        self.first_directory = self._read("I", 4)

    def directory(self, start: int) -> dict[int, int]:
        """Return the offset of each entry of the directory at `start`, by tag. A `start` of 0 is empty."""
        end = min(self._next_pointer(start), len(self.data) - _ENTRY_BYTES + 1) if start else 0
        return {self._read("H", entry): entry for entry in range(start + 2, end, _ENTRY_BYTES)}

    def next_directory(self, start: int) -> int:
        return self._read("I", self._next_pointer(start))

    def unlink_next_directory(self, start: int) -> None:
        struct.pack_into("I", self.data, self._next_pointer(start), 0)

    def value(self, entry: int) -> bytes:
        size = _VALUE_BYTES.get(self._read("H", entry + 2), 1) * self._read("I", entry + 4)
        start = entry + 8 if size <= _INLINE_BYTES else self._read("I", entry + 8)
        return bytes(self.data[start : start + size])

    def number(self, entry: int) -> int:
        return self._read(self._number_format(entry), entry + 8)

    def set_number(self, entry: int, number: int) -> None:
        struct.pack_into(self.order + self._number_format(entry), self.data, entry + 8, number)

    def _number_format(self, entry: int) -> str:
        return "H" if self._read("H", entry + 2) == SHORT else "I"

    def _next_pointer(self, start: int) -> int:
        return start + 2 + self._read("H", start) * _ENTRY_BYTES

    def _read(self, value_format: str, start: int) -> int:
        return int(struct.unpack_from(self.order + value_format, self.data, start)[0])


def pack_directory(tags: Mapping[int, tuple[int, bytes]], start: int, *, followed: bool = False) -> bytes:
    """Serialise a big-endian directory for offset `start`, from each tag's value type and packed value.

    With `followed`, it links to a further directory that the caller appends directly after it.
    """
    values_start = start + 2 + len(tags) * _ENTRY_BYTES + 4
    entries, values = b"", b""
    for tag, (value_type, value) in sorted(tags.items()):
        entries += struct.pack(">HHI", tag, value_type, len(value) // _VALUE_BYTES.get(value_type, 1))
        if len(value) <= _INLINE_BYTES:
            entries += value.ljust(_INLINE_BYTES, b"\x00")
        else:
            entries += (values_start + len(values)).to_bytes(4)
            values += value
    link = values_start + len(values) if followed else 0
    return len(tags).to_bytes(2) + entries + link.to_bytes(4) + values


def exif_orientation(exif: bytes) -> int:
    """Return the orientation tag of an EXIF block. A missing or unreadable one counts as upright."""
    exif = exif.removeprefix(EXIF_PREFIX)
    order = "<" if exif.startswith(b"II") else ">"
    try:
        (directory,) = struct.unpack_from(f"{order}I", exif, 4)
        (entry_count,) = struct.unpack_from(f"{order}H", exif, directory)
        for index in range(entry_count):
            entry = directory + 2 + index * _ENTRY_BYTES
            tag, value_type = struct.unpack_from(f"{order}HH", exif, entry)
            if tag == ORIENTATION_TAG:
                value_format = "I" if value_type == LONG else "H"
                return int(struct.unpack_from(order + value_format, exif, entry + 8)[0])
    except struct.error:
        pass
    return UPRIGHT


def upright_size(width: int, height: int, orientation: int) -> tuple[int, int]:
    return (height, width) if orientation in _TRANSPOSED else (width, height)


def turn_upright(picture: Grey, orientation: int) -> Grey:
    """Apply an EXIF orientation to a grey or colour array. The result is contiguous and writeable."""
    if orientation in _TRANSPOSED:
        picture = picture.swapaxes(0, 1)
    if orientation in _THEN_MIRRORED:
        picture = picture[:, ::-1]
    if orientation in _THEN_UPSIDE_DOWN:
        picture = picture[::-1]
    return np.require(picture, requirements=["C_CONTIGUOUS", "WRITEABLE"])
