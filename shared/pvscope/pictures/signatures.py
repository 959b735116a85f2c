"""Tells formats apart by their first bytes, since a file's name may say anything."""

import re

from pvscope.errors import InputError
from pvscope.pictures.refusals import COPY_REMEDY, EXPORT_REMEDY, RAW_REMEDY, unsupported

HEAD_BYTES = 32

# Pictures that cannot be read count too: they deserve a refusal that says what to export, not silence.
PICTURE_ENDINGS = frozenset(
    {".jpg", ".jpeg", ".jpe", ".jfif", ".mpo", ".png", ".tif", ".tiff", ".btf", ".bmp", ".dib", ".webp"}
    | {".heic", ".heif", ".hif", ".avif", ".gif", ".jp2", ".j2k", ".jxl", ".psd", ".exr", ".pgm", ".ppm"}
    | {".cr2", ".cr3", ".crw", ".nef", ".nrw", ".arw", ".dng", ".raf", ".orf", ".rw2", ".pef", ".srw"}
)

_READABLE = {
    "JPEG": rb"\xff\xd8\xff",
    "PNG": rb"\x89PNG\r\n\x1a\n",
    "TIFF": rb"II[*+]\x00|MM\x00[*+]",
    # A text can start with "BM" too, but does not go on with the length of a known bitmap header.
    "BMP": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\x00\x00\x00",
    "WebP": rb"RIFF.{4}WEBP",
}
_CAMERA_RAW = rb"II\*\x00.{4}CR\x02|.{4}ftypcrx |II.{4}HEAPCCDR|FUJIFILMCCD-RAW|IIR[OS]\x08\x00|IIU\x00"
_OTHER_PICTURES = {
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


def looks_like_picture(head: bytes) -> bool:
    """Whether a file's first 32 bytes are a picture's, be it one that must be exported first."""
    signatures = (*_READABLE.values(), _CAMERA_RAW, *_OTHER_PICTURES.values())
    return any(_starts_with(signature, head) for signature in signatures)


def identify(data: bytes) -> str:
    """The name of the readable format that the data is in. Anything else is refused for what it is."""
    if not data:
        raise InputError(f"The file is empty. {COPY_REMEDY}")
    if _starts_with(_CAMERA_RAW, data):
        raise unsupported("a camera RAW file", RAW_REMEDY)
    for picture_format, signature in _READABLE.items():
        if _starts_with(signature, data):
            return picture_format
    for what, signature in _OTHER_PICTURES.items():
        if _starts_with(signature, data):
            raise unsupported(what)
    for what, (signature, remedy) in _CONTAINERS.items():
        if _starts_with(signature, data):
            raise unsupported(what, remedy)
    raise InputError("The file is not a picture. Give a JPEG, PNG, TIFF, BMP or WebP file.")


def _starts_with(signature: bytes, data: bytes) -> bool:
    return re.match(signature, data[:HEAD_BYTES], re.DOTALL) is not None
