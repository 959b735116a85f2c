"""The metadata segments of a JPEG, read without its pixels, so that a damaged preview costs nothing."""

import struct
from collections import defaultdict
from dataclasses import dataclass

from pvscope.pictures.jpeg import FRAMES, START_OF_SCAN

APP3, APP4, APP5 = 0xE3, 0xE4, 0xE5

_FILL = 0xFF
_MOST_SEGMENTS = 10_000


@dataclass(frozen=True)
class Segments:
    payloads: dict[int, list[bytes]]
    preview_size: tuple[int, int] | None  # Width and height, as stored.

    def joined(self, marker: int) -> bytes:
        return b"".join(self.payloads.get(marker, ()))

    def starting(self, marker: int, prefix: bytes) -> list[bytes]:
        """The payloads that begin with the prefix, without it."""
        return [each[len(prefix) :] for each in self.payloads.get(marker, ()) if each.startswith(prefix)]


def read_segments(data: bytes) -> Segments:
    """Everything up to the first scan, or up to where the file breaks off."""
    payloads: dict[int, list[bytes]] = defaultdict(list)
    size = None
    start = 2
    for _ in range(_MOST_SEGMENTS):
        if start + 4 > len(data) or data[start] != _FILL or (marker := data[start + 1]) == START_OF_SCAN:
            break
        if marker == _FILL:
            start += 1
            continue
        end = start + 2 + int.from_bytes(data[start + 2 : start + 4])
        payload = data[start + 4 : end]
        payloads[marker].append(payload)
        if marker in FRAMES and len(payload) >= 5:
            height, width = struct.unpack_from(">HH", payload, 1)
            size = (width, height) if width and height else None
        start = end
    return Segments(dict(payloads), size)
