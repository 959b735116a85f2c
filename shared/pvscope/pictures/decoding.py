"""Decode a picture file. PNG, WebP and BMP are parsed here; JPEG and TIFF have modules of their own."""

import io
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import imagecodecs
from PIL import Image
from PIL.BmpImagePlugin import BmpImageFile

from pvscope.pictures import formats, jpeg, tiff
from pvscope.pictures.exif import UPRIGHT, exif_orientation, turn_upright, upright_size
from pvscope.pictures.formats import StoredPicture
from pvscope.pictures.grey import Grey, Samples, grey_from_channels, grey_from_pillow, samples_from_pillow

PNG_PAYLOAD = slice(8, -4)  # The part of a chunk after its length and name, and before its checksum.

_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_PNG_PIXEL_CHUNKS = {b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND"}
_WEBP_FIRST_CHUNK = 12
_WEBP_SIDE_MASK = 0x3FFF  # Width and height take 14 bits each.
_BMP_OS2_HEADER_BYTES = 12
_BMP_MIN_BYTES = 30
_BMP_RUN_LENGTH_CODINGS = (1, 2)


@dataclass(frozen=True)
class PictureHeader:
    """A picture's format (JPEG, PNG, TIFF, BMP or WebP) and its size once upright."""

    format: str
    width: int
    height: int


def read_header(data: bytes, max_megapixels: float) -> PictureHeader:
    """Validate a file's structure and size without decoding it, and return its format and size."""
    picture_format = formats.identify_format(data)
    with formats.translate_decode_errors(picture_format):
        stored = _PARSERS[picture_format](data, max_megapixels)
    return PictureHeader(picture_format, *upright_size(stored.width, stored.height, stored.orientation))


def decode_grey(data: bytes, max_megapixels: float) -> Grey:
    """Decode to a 2-D, upright, C-contiguous array of finite, non-negative uint8, uint16 or float32."""
    picture_format = formats.identify_format(data)
    with formats.translate_decode_errors(picture_format):
        stored = _PARSERS[picture_format](data, max_megapixels)
        grey = stored.decode_grey()
        if grey.shape != (stored.height, stored.width):
            raise formats.damaged(picture_format)
        return turn_upright(grey, stored.orientation)


def decode_samples(data: bytes, max_megapixels: float) -> Samples:
    """Decode to an upright array of grey or RGB, perhaps followed by alpha, in the file's numeric type."""
    picture_format = formats.identify_format(data)
    with formats.translate_decode_errors(picture_format):
        stored = _PARSERS[picture_format](data, max_megapixels)
        samples = stored.decode_samples()
        if samples.shape[:2] != (stored.height, stored.width):
            raise formats.damaged(picture_format)
        return turn_upright(samples, stored.orientation)


def png_chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """Yield each chunk's name and its bytes, including its length, name and checksum."""
    start, name = len(_PNG_SIGNATURE), b""
    while name != b"IEND":
        name = data[start + 4 : start + 8]
        end = start + 12 + int.from_bytes(data[start : start + 4])
        if end > len(data) or not any(name):  # An interrupted copy may leave zeros in place of the rest.
            raise formats.truncated("PNG")
        yield name, memoryview(data)[start:end]
        start = end


def webp_chunks(data: memoryview) -> dict[bytes, memoryview]:
    """Return the payload of the first chunk of each name."""
    chunks: dict[bytes, memoryview] = {}
    start = _WEBP_FIRST_CHUNK
    while start + 8 <= len(data):
        name, length = struct.unpack_from("<4sI", data, start)
        chunks.setdefault(name, data[start + 8 : start + 8 + length])
        start += 8 + length + length % 2
    return chunks


def _parse_png(data: bytes, max_megapixels: float) -> StoredPicture:
    if len(data) < 24:
        raise formats.truncated("PNG")
    first_name, width, height = struct.unpack_from(">4sII", data, 12)
    if first_name != b"IHDR":
        raise formats.damaged("PNG")
    formats.check_size(width, height, max_megapixels)

    orientation = UPRIGHT
    pixel_chunks = []
    for name, chunk in png_chunks(data):
        if name in _PNG_PIXEL_CHUNKS:
            if zlib.crc32(chunk[4:-4]) != int.from_bytes(chunk[-4:]):
                raise formats.damaged("PNG")
            pixel_chunks.append(chunk)
        elif name == b"eXIf":
            orientation = exif_orientation(bytes(chunk[PNG_PAYLOAD]))
        elif name == b"acTL" and int.from_bytes(chunk[PNG_PAYLOAD][:4]) > 1:  # An animation.
            raise formats.several_pictures("PNG")
    decode = partial(_decode_png, pixel_chunks)
    return StoredPicture(width, height, orientation, lambda: grey_from_channels(decode()), decode)


def _decode_png(pixel_chunks: list[memoryview]) -> Samples:
    """Decode with libpng, because Pillow reduces 16-bit colour to 8 bits."""
    with formats.quiet_codecs():
        return imagecodecs.png_decode(b"".join([_PNG_SIGNATURE, *pixel_chunks]))


def _parse_webp(data: bytes, max_megapixels: float) -> StoredPicture:
    end = 8 + int.from_bytes(data[4:8], "little")
    if end > len(data):
        raise formats.truncated("WebP")
    chunks = webp_chunks(memoryview(data)[:end])
    width, height = _webp_size(chunks)
    formats.check_size(width, height, max_megapixels)
    if b"ANIM" in chunks:
        raise formats.several_pictures("WebP")
    orientation = exif_orientation(bytes(chunks.get(b"EXIF", b"")))
    decode = partial(imagecodecs.webp_decode, data[:end])
    return StoredPicture(width, height, orientation, lambda: grey_from_channels(decode()), decode)


def _webp_size(chunks: dict[bytes, memoryview]) -> tuple[int, int]:
    if extended := chunks.get(b"VP8X"):
        return int.from_bytes(extended[4:7], "little") + 1, int.from_bytes(extended[7:10], "little") + 1
    if lossless := chunks.get(b"VP8L"):
        packed = int.from_bytes(lossless[1:5], "little")
        return (packed & _WEBP_SIDE_MASK) + 1, (packed >> 14 & _WEBP_SIDE_MASK) + 1
    width, height = struct.unpack_from("<HH", chunks[b"VP8 "], 6)
    return width & _WEBP_SIDE_MASK, height & _WEBP_SIDE_MASK


def _parse_bmp(data: bytes, max_megapixels: float) -> StoredPicture:
    if len(data) < _BMP_MIN_BYTES:
        raise formats.truncated("BMP")
    pixels_start, header_bytes = struct.unpack_from("<II", data, 10)
    is_os2 = header_bytes == _BMP_OS2_HEADER_BYTES
    width, signed_height, _planes, bits = struct.unpack_from("<HHHH" if is_os2 else "<iiHH", data, 18)
    height = abs(signed_height)  # Negative where the rows run from the top down.
    formats.check_size(width, height, max_megapixels)

    if not is_os2 and int.from_bytes(data[30:34], "little") in _BMP_RUN_LENGTH_CODINGS:
        pixel_bytes = int.from_bytes(data[34:38], "little")
    else:
        pixel_bytes = (width * bits + 31) // 32 * 4 * height  # Rows are padded to four bytes.
    if pixels_start + pixel_bytes > len(data):
        raise formats.truncated("BMP")
    return StoredPicture(
        width,
        height,
        UPRIGHT,
        lambda: _decode_bmp(data, grey_from_pillow),
        lambda: _decode_bmp(data, samples_from_pillow),
    )


def _decode_bmp(data: bytes, convert: Callable[[Image.Image], Samples]) -> Samples:
    # Image.open would apply Pillow's own size limit, which is lower than ours.
    with BmpImageFile(io.BytesIO(data)) as image:
        return convert(image)


_PARSERS = {
    "JPEG": jpeg.parse,
    "PNG": _parse_png,
    "TIFF": tiff.parse,
    "BMP": _parse_bmp,
    "WebP": _parse_webp,
}
