"""The EXIF, XMP and colour profile of a picture, to carry into a copy that has been turned upright."""

import io
import re
import struct
import zlib
from contextlib import suppress
from dataclasses import dataclass

from PIL import ExifTags, Image

from pvscope.pictures import jpeg, png, webp
from pvscope.pictures.orientation import EXIF_PREFIX, ORIENTATION_TAG, UPRIGHT, exif_orientation, upright_size
from pvscope.pictures.signatures import identify
from pvscope.pictures.tags import TagBlock

XMP_PREFIX = b"http://ns.adobe.com/xap/1.0/\x00"
ICC_PREFIX = b"ICC_PROFILE\x00"

_Tag = ExifTags.Base
# The other tags of a TIFF's directory describe its own pixels.
_DESCRIPTIVE = (
    *(_Tag.ImageDescription, _Tag.Make, _Tag.Model, _Tag.Orientation),
    *(_Tag.Software, _Tag.DateTime, _Tag.Artist, _Tag.Copyright),
)
_XMP_ORIENTATION = re.compile(rb"(tiff:Orientation(?:=[\"']|>))[2-8]")
_PNG_XMP = b"XML:com.adobe.xmp\x00\x00\x00\x00\x00"
_LARGEST_PROFILE = 4_000_000


@dataclass(frozen=True)
class Metadata:
    """Each is empty where the file has none. EXIF begins with its byte order mark."""

    exif: bytes = b""
    xmp: bytes = b""
    icc: bytes = b""


def upright_metadata(data: bytes) -> Metadata:
    """Of a file that decodes. Damaged metadata is no reason to refuse sound pixels."""
    readers = {"JPEG": _of_jpeg, "PNG": _of_png, "TIFF": _of_tiff, "WebP": _of_webp}
    reader = readers.get(identify(data))
    found = reader(data) if reader else Metadata()
    exif = _turned_upright(found.exif.removeprefix(EXIF_PREFIX))
    return Metadata(exif, _XMP_ORIENTATION.sub(rb"\g<1>1", found.xmp), found.icc)


def _of_jpeg(data: bytes) -> Metadata:
    payloads = [segment.payload for segment in jpeg.read_segments(data) if segment.marker in jpeg.METADATA]
    exif, xmp, icc = (
        [payload.removeprefix(prefix) for payload in payloads if payload.startswith(prefix)]
        for prefix in (EXIF_PREFIX, XMP_PREFIX, ICC_PREFIX)
    )
    # Each part of a profile begins with its number and the count of parts.
    return Metadata(b"".join(exif[:1]), b"".join(xmp[:1]), b"".join(part[2:] for part in sorted(icc)))


def _of_png(data: bytes) -> Metadata:
    exif = xmp = icc = b""
    for name, chunk in png.read_chunks(data):
        if name == b"eXIf":
            exif = bytes(chunk[8:-4])
        elif name == b"iTXt" and (text := bytes(chunk[8:-4])).startswith(_PNG_XMP):
            xmp = text.removeprefix(_PNG_XMP)
        elif name == b"iCCP":
            packed = bytes(chunk[8:-4]).partition(b"\x00")[2][1:]
            with suppress(zlib.error):
                icc = zlib.decompressobj().decompress(packed, _LARGEST_PROFILE)
    return Metadata(exif, xmp, icc)


def _of_webp(data: bytes) -> Metadata:
    chunks = webp.read_chunks(memoryview(data))
    return Metadata(*(bytes(chunks.get(name, b"")) for name in (b"EXIF", b"XMP ", b"ICCP")))


def _of_tiff(data: bytes) -> Metadata:
    with suppress(Exception):  # On damaged tags Pillow raises nearly every type there is.
        stored, kept = Image.Exif(), Image.Exif()
        stored.bigtiff = b"+" in data[2:4]
        stored.load_from_fp(io.BytesIO(data))
        kept.update({tag: stored[tag] for tag in _DESCRIPTIVE if tag in stored})
        for directory in (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo):
            if directory in stored:
                kept[directory] = stored.get_ifd(directory)
        xmp, icc = stored.get(_Tag.XMLPacket, b""), stored.get(_Tag.InterColorProfile, b"")
        return Metadata(
            kept.tobytes() if kept else b"",
            *(each if isinstance(each, bytes) else b"" for each in (xmp, icc)),
        )
    return Metadata()


def _turned_upright(exif: bytes) -> bytes:
    """Changed in place, so that every other byte stays where the camera put it."""
    orientation = exif_orientation(exif)
    if orientation == UPRIGHT:
        return exif
    try:
        block = TagBlock(exif)
        tags = block.directory(block.first)
        block.set_number(tags[ORIENTATION_TAG], UPRIGHT)
    except (struct.error, KeyError):
        return b""
    with suppress(struct.error, KeyError):
        block.end_after(block.first)  # What follows is the thumbnail, which is not turned.
        details = block.directory(block.number(tags[ExifTags.IFD.Exif]))
        entries = details[_Tag.ExifImageWidth], details[_Tag.ExifImageHeight]
        size = upright_size(block.number(entries[0]), block.number(entries[1]), orientation)
        for entry, length in zip(entries, size, strict=True):
            block.set_number(entry, length)
    return bytes(block.data)
