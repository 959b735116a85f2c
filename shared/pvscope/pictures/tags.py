"""The tag directories of EXIF and of an MPO's index, which both have TIFF's layout.

Pillow's reader warns of damage, and its writer moves the maker's notes, which breaks them.
"""

import struct
from collections.abc import Mapping

SHORT, LONG, RATIONAL, UNDEFINED, SIGNED_RATIONAL = 3, 4, 5, 7, 10

BIG_ENDIAN_HEADER = b"MM\x00*\x00\x00\x00\x08"
"""Of a block whose first directory follows at once."""
_VALUE_BYTES = {SHORT: 2, LONG: 4, RATIONAL: 8, SIGNED_RATIONAL: 8}
_ENTRY_BYTES = 12
_INLINE_BYTES = 4


class TagBlock:
    """A block from its byte order mark on. Whatever lies outside it raises struct.error."""

    def __init__(self, data: bytes) -> None:
        self.data = bytearray(data)
        if data[:2] not in (b"II", b"MM"):
            raise struct.error("no byte order")
        self.order = "<" if data.startswith(b"II") else ">"
        self.first = self._read("I", 4)

    def directory(self, start: int) -> dict[int, int]:
        """Where each tag's entry lies, as far as the block reaches. There is no directory at 0."""
        end = min(self._link(start), len(self.data) - _ENTRY_BYTES + 1) if start else 0
        return {self._read("H", entry): entry for entry in range(start + 2, end, _ENTRY_BYTES)}

    def following(self, start: int) -> int:
        return self._read("I", self._link(start))

    def end_after(self, start: int) -> None:
        struct.pack_into("I", self.data, self._link(start), 0)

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

    def _link(self, start: int) -> int:
        return start + 2 + self._read("H", start) * _ENTRY_BYTES

    def _read(self, value_format: str, start: int) -> int:
        return int(struct.unpack_from(self.order + value_format, self.data, start)[0])


def pack_directory(tags: Mapping[int, tuple[int, bytes]], start: int, *, followed: bool = False) -> bytes:
    """A big-endian directory that will lie at `start`, from each tag's type and packed value."""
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
