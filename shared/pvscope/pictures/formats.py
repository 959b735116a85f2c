"""What the parsers of all formats share: identifying a file, its size check, and the errors to raise.

A file is identified by its first bytes, because its name may be wrong. The errors do not name the file:
the caller adds that.
"""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from pvscope.errors import InputError, LimitError
from pvscope.pictures.grey import Grey, Samples

EXPORT_REMEDY = "Export it as TIFF, PNG or JPEG."
RAW_REMEDY = "Develop it in a RAW converter and export it as 16-bit TIFF."
COPY_REMEDY = "Copy it again from the camera or the original."

# Includes formats that pvscope cannot read, so that they get an error with advice instead of being skipped.
PICTURE_ENDINGS = frozenset(
    {".jpg", ".jpeg", ".jpe", ".jfif", ".mpo", ".png", ".tif", ".tiff", ".btf", ".bmp", ".dib", ".webp"}
    | {".heic", ".heif", ".hif", ".avif", ".gif", ".jp2", ".j2k", ".jxl", ".psd", ".exr", ".pgm", ".ppm"}
    | {".cr2", ".cr3", ".crw", ".nef", ".nrw", ".arw", ".dng", ".raf", ".orf", ".rw2", ".pef", ".srw"}
)

# File signatures, as regular expressions over a file's first bytes.
_HEAD_BYTES = 32
_READABLE_FORMATS = {
    "JPEG": rb"\xff\xd8\xff",
    "PNG": rb"\x89PNG\r\n\x1a\n",
    "TIFF": rb"II[*+]\x00|MM\x00[*+]",
    # A text can start with "BM" too, so the length of a known bitmap header must follow.
    "BMP": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\x00\x00\x00",
    "WebP": rb"RIFF.{4}WEBP",
}
_CAMERA_RAW = rb"II\*\x00.{4}CR\x02|.{4}ftypcrx |II.{4}HEAPCCDR|FUJIFILMCCD-RAW|IIR[OS]\x08\x00|IIU\x00"
_UNREADABLE_FORMATS = {
    "an AVIF picture": rb".{4}ftypavi[fs]",
    "a HEIC picture": rb".{4}ftyp(hei[cxms]|hev[cx]|mif1|msf1)",
    "a GIF picture": rb"GIF8[79]a",
    "a JPEG 2000 picture": rb"\x00\x00\x00\x0cjP  |\xff\x4f\xff\x51",
    "a JPEG XL picture": rb"\x00\x00\x00\x0cJXL |\xff\x0a",
    "a Photoshop document": rb"8BPS\x00",
    "an OpenEXR picture": rb"\x76\x2f\x31\x01",
    "a Netpbm picture": rb"P[56]\n(#|\d+ \d+\n)",
}
_CONTAINERS = {
    "a PDF document": (rb"%PDF-", "Export the photos in it as TIFF, PNG or JPEG."),
    "a video": (rb".{4}ftyp|RIFF.{4}AVI |\x1a\x45\xdf\xa3", "Export its frames as TIFF, PNG or JPEG."),
    "an archive": (rb"PK\x03\x04|\x1f\x8b\x08|7z\xbc\xaf|Rar!\x1a", "Unpack the pictures in it."),
    "an SVG drawing": (rb"<svg\b", EXPORT_REMEDY),
}

_silenced = ContextVar("silenced", default=False)  # Set by `quiet_codecs`.
for _library in ("tifffile", "imagecodecs"):
    logging.getLogger(_library).addFilter(lambda _record: not _silenced.get())


@dataclass(frozen=True)
class StoredPicture:
    """A parsed picture file, not yet decoded. Its size and its decoders ignore the EXIF `orientation`."""

    width: int
    height: int
    orientation: int
    decode_grey: Callable[[], Grey]
    decode_samples: Callable[[], Samples]  # Grey or RGB, perhaps followed by alpha.


def looks_like_picture(head: bytes) -> bool:
    """Return whether a file's first 32 bytes are those of a picture, readable or not."""
    signatures = (*_READABLE_FORMATS.values(), _CAMERA_RAW, *_UNREADABLE_FORMATS.values())
    return any(_starts_with(signature, head) for signature in signatures)


def identify_format(data: bytes) -> str:
    """Return "JPEG", "PNG", "TIFF", "BMP" or "WebP", or raise InputError saying what the file is instead."""
    if not data:
        raise InputError(f"The file is empty. {COPY_REMEDY}")
    if _starts_with(_CAMERA_RAW, data):
        raise unsupported("a camera RAW file", RAW_REMEDY)
    for picture_format, signature in _READABLE_FORMATS.items():
        if _starts_with(signature, data):
            return picture_format
    for what, signature in _UNREADABLE_FORMATS.items():
        if _starts_with(signature, data):
            raise unsupported(what)
    for what, (signature, remedy) in _CONTAINERS.items():
        if _starts_with(signature, data):
            raise unsupported(what, remedy)
    raise InputError("The file is not a picture. Give a JPEG, PNG, TIFF, BMP or WebP file.")


def check_size(width: int, height: int, max_megapixels: float) -> None:
    """Reject an empty or oversized picture. Every parser calls this before it allocates pixels."""
    if width <= 0 or height <= 0:
        raise InputError(f"The file is damaged: its header gives the picture no size. {COPY_REMEDY}")
    megapixels = width * height / 1e6
    if megapixels > max_megapixels:
        raise LimitError(
            f"The picture has {width} × {height} pixels ({megapixels:g} megapixels), past the limit of "
            f"{max_megapixels:g} megapixels. Scale it down, or raise PVSCOPE_MAX_MEGAPIXELS."
        )


def truncated(picture_format: str) -> InputError:
    return InputError(f"The {picture_format} file is cut off before the picture ends. {COPY_REMEDY}")


def damaged(picture_format: str) -> InputError:
    return InputError(f"The {picture_format} file is damaged and cannot be decoded. {COPY_REMEDY}")


def several_pictures(picture_format: str) -> InputError:
    return InputError(
        f"The {picture_format} file holds several pages or frames. Save each as a file of its own."
    )


def unsupported(what: str, remedy: str = EXPORT_REMEDY) -> InputError:
    return InputError(f"The file is {what}, which pvscope does not read. {remedy}")


@contextmanager
def translate_decode_errors(picture_format: str) -> Iterator[None]:
    """Turn any exception of a codec into an InputError that a user can act on."""
    try:
        yield
    except InputError:
        raise
    except MemoryError as error:
        raise LimitError(
            "The picture does not fit in this machine's memory. Scale it down, or set "
            "PVSCOPE_MAX_MEGAPIXELS to a limit that the machine can hold."
        ) from error
    except Exception as error:  # Given damaged bytes, the codecs raise almost any type of exception.
        raise damaged(picture_format) from error


@contextmanager
def quiet_codecs() -> Iterator[None]:
    """Mute the codecs' log messages about a bad file, for the calling thread only."""
    token = _silenced.set(True)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _silenced.reset(token)


def _starts_with(signature: bytes, data: bytes) -> bool:
    return re.match(signature, data[:_HEAD_BYTES], re.DOTALL) is not None
