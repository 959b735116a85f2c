"""WebP, lossy and lossless."""

import struct

import imagecodecs

from pvscope.pictures.grey import grey_from_channels
from pvscope.pictures.orientation import exif_orientation
from pvscope.pictures.refusals import cut_off, several_pictures
from pvscope.pictures.stored import StoredPicture, check_size

_FIRST_CHUNK = 12
_FOURTEEN_BITS = 0x3FFF


def parse(data: bytes, max_megapixels: float) -> StoredPicture:
    end = 8 + int.from_bytes(data[4:8], "little")
    if end > len(data):
        raise cut_off("WebP")
    chunks = read_chunks(memoryview(data)[:end])
    width, height = _size(chunks)
    check_size(width, height, max_megapixels)
    if b"ANIM" in chunks:
        raise several_pictures("WebP")
    orientation = exif_orientation(bytes(chunks.get(b"EXIF", b"")))
    return StoredPicture(
        width,
        height,
        orientation,
        lambda: grey_from_channels(imagecodecs.webp_decode(data[:end])),
        lambda: imagecodecs.webp_decode(data[:end]),
    )


def read_chunks(data: memoryview) -> dict[bytes, memoryview]:
    chunks: dict[bytes, memoryview] = {}
    start = _FIRST_CHUNK
    while start + 8 <= len(data):
        name, length = struct.unpack_from("<4sI", data, start)
        chunks.setdefault(name, data[start + 8 : start + 8 + length])
        start += 8 + length + length % 2
    return chunks


def _size(chunks: dict[bytes, memoryview]) -> tuple[int, int]:
    if extended := chunks.get(b"VP8X"):
        return int.from_bytes(extended[4:7], "little") + 1, int.from_bytes(extended[7:10], "little") + 1
    if lossless := chunks.get(b"VP8L"):
        packed = int.from_bytes(lossless[1:5], "little")
        return (packed & _FOURTEEN_BITS) + 1, (packed >> 14 & _FOURTEEN_BITS) + 1
    width, height = struct.unpack_from("<HH", chunks[b"VP8 "], 6)
    return width & _FOURTEEN_BITS, height & _FOURTEEN_BITS
