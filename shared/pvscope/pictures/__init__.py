"""Pictures as cameras and editors save them, read as one upright grey plane.

Safe to call from several threads. Whatever is wrong with a file comes out as InputError.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from pvscope.errors import InputError, LimitError
from pvscope.pictures import bmp, jpeg, png, tiff, webp
from pvscope.pictures.grey import Grey, Samples
from pvscope.pictures.orientation import turn_upright, upright_size
from pvscope.pictures.refusals import damaged
from pvscope.pictures.signatures import PICTURE_ENDINGS, identify, looks_like_picture

__all__ = [
    "PICTURE_ENDINGS",
    "PictureHeader",
    "decode_grey",
    "decode_samples",
    "looks_like_picture",
    "read_header",
]

_PARSERS = {"JPEG": jpeg.parse, "PNG": png.parse, "TIFF": tiff.parse, "BMP": bmp.parse, "WebP": webp.parse}


@dataclass(frozen=True)
class PictureHeader:
    """A picture's format (JPEG, PNG, TIFF, BMP or WebP) and its size once upright."""

    format: str
    width: int
    height: int


def read_header(data: bytes, max_megapixels: float) -> PictureHeader:
    """Check the size and the file's structure, without decoding a pixel."""
    picture_format = identify(data)
    with failures_as_refusals(picture_format):
        stored = _PARSERS[picture_format](data, max_megapixels)
    return PictureHeader(picture_format, *upright_size(stored.width, stored.height, stored.orientation))


def decode_grey(data: bytes, max_megapixels: float) -> Grey:
    """Decode to a 2-D, upright, C-contiguous array: uint8, uint16 or float32, finite and not negative."""
    picture_format = identify(data)
    with failures_as_refusals(picture_format):
        stored = _PARSERS[picture_format](data, max_megapixels)
        grey = stored.decode()
        if grey.shape != (stored.height, stored.width):
            raise damaged(picture_format)
        return turn_upright(grey, stored.orientation)


def decode_samples(data: bytes, max_megapixels: float) -> Samples:
    """Decode upright, keeping the colours: grey or RGB, perhaps followed by alpha, in the stored type."""
    picture_format = identify(data)
    with failures_as_refusals(picture_format):
        stored = _PARSERS[picture_format](data, max_megapixels)
        samples = stored.samples()
        if samples.shape[:2] != (stored.height, stored.width):
            raise damaged(picture_format)
        return turn_upright(samples, stored.orientation)


@contextmanager
def failures_as_refusals(picture_format: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except MemoryError as error:
        raise LimitError(
            "The picture does not fit in this machine's memory. Scale it down, or set "
            "PVSCOPE_MAX_MEGAPIXELS to a limit that the machine can hold."
        ) from error
    except Exception as error:  # On damaged bytes the codecs raise nearly every type there is.
        raise damaged(picture_format) from error
