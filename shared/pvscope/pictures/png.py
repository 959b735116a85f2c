"""PNG, through libpng, since Pillow cuts 16-bit colour down to 8 bits."""

import struct
import zlib
from collections.abc import Iterator

import imagecodecs

from pvscope.pictures.grey import Samples, grey_from_channels
from pvscope.pictures.orientation import UPRIGHT, exif_orientation
from pvscope.pictures.quiet import quiet_codecs
from pvscope.pictures.refusals import cut_off, damaged, several_pictures
from pvscope.pictures.stored import StoredPicture, check_size

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_PIXEL_CHUNKS = {b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND"}
_PAYLOAD = slice(8, -4)  # After a chunk's length and name, before its checksum.


def parse(data: bytes, max_megapixels: float) -> StoredPicture:
    if len(data) < 24:
        raise cut_off("PNG")
    first_name, width, height = struct.unpack_from(">4sII", data, 12)
    if first_name != b"IHDR":
        raise damaged("PNG")
    check_size(width, height, max_megapixels)

    orientation = UPRIGHT
    pixel_chunks = []
    for name, chunk in read_chunks(data):
        if name in _PIXEL_CHUNKS:
            if zlib.crc32(chunk[4:-4]) != int.from_bytes(chunk[-4:]):
                raise damaged("PNG")
            pixel_chunks.append(chunk)
        elif name == b"eXIf":
            orientation = exif_orientation(bytes(chunk[_PAYLOAD]))
        elif name == b"acTL" and int.from_bytes(chunk[_PAYLOAD][:4]) > 1:
            raise several_pictures("PNG")
    return StoredPicture(
        width,
        height,
        orientation,
        lambda: grey_from_channels(_decode(pixel_chunks)),
        lambda: _decode(pixel_chunks),
    )


def read_chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    start, name = len(_SIGNATURE), b""
    while name != b"IEND":
        name = data[start + 4 : start + 8]
        end = start + 12 + int.from_bytes(data[start : start + 4])
        if end > len(data) or not any(name):  # An interrupted copy may leave zeros in place of the rest.
            raise cut_off("PNG")
        yield name, memoryview(data)[start:end]
        start = end


def _decode(pixel_chunks: list[memoryview]) -> Samples:
    with quiet_codecs():
        samples: Samples = imagecodecs.png_decode(b"".join([_SIGNATURE, *pixel_chunks]))
    return samples
