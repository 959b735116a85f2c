"""Carry a picture's EXIF, XMP and ICC colour profile into a view that has been turned upright."""

import io
import re
import struct
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from PIL import ExifTags, Image
from PIL.TiffTags import LONG, RATIONAL, SHORT, UNDEFINED

from pvscope.pictures import exif
from pvscope.pictures.decoding import PNG_PAYLOAD, png_chunks, webp_chunks
from pvscope.pictures.exif import EXIF_PREFIX, XMP_PREFIX
from pvscope.pictures.formats import identify_format
from pvscope.pictures.jpeg import APP1, APP2, METADATA_MARKERS, header_segments, pack_segment, read_segments
from pvscope_stereo.colour import Pixels
from pvscope_stereo.restoring.restorer import is_strength_comment

MetadataSegment = tuple[int, bytes]  # A JPEG segment's marker and payload.

_Tag = ExifTags.Base
# The tags worth copying from a TIFF. Its other tags describe how its own pixels are stored.
_DESCRIPTIVE_TAGS = (
    *(_Tag.ImageDescription, _Tag.Make, _Tag.Model, _Tag.Orientation),
    *(_Tag.Software, _Tag.DateTime, _Tag.Artist, _Tag.Copyright),
)
_XMP_ORIENTATION = re.compile(rb"(tiff:Orientation(?:=[\"']|>))[2-8]")
_PNG_XMP = b"XML:com.adobe.xmp\x00\x00\x00\x00\x00"
_ICC_PREFIX = b"ICC_PROFILE\x00"
_GAIN_MAP = b"hdr-gain-map"
_MAX_PROFILE_BYTES = 4_000_000
_MAX_PAYLOAD_BYTES = 65533  # The most that one JPEG segment holds.
_PROFILE_PART_BYTES = 65519  # The same, less the ICC prefix and two bytes of numbering.


@dataclass(frozen=True)
class Metadata:
    """A picture's metadata blocks, each empty if the file has none. `exif` starts at its byte order mark."""

    exif: bytes = b""
    xmp: bytes = b""
    icc: bytes = b""


def upright_metadata(data: bytes) -> Metadata:
    """Read a valid picture's metadata with the orientation reset. Damaged metadata is not an error."""
    readers = {"JPEG": _jpeg_metadata, "PNG": _png_metadata, "TIFF": _tiff_metadata, "WebP": _webp_metadata}
    reader = readers.get(identify_format(data))
    found = reader(data) if reader else Metadata()
    exif_block = _reset_orientation(found.exif.removeprefix(EXIF_PREFIX))
    return Metadata(exif_block, _XMP_ORIENTATION.sub(rb"\g<1>1", found.xmp), found.icc)


def read_metadata_segments(jpeg: bytes) -> list[MetadataSegment]:
    """Return a JPEG's metadata segments, except for our own comment with the restoring strength."""
    found = (each for each in header_segments(jpeg) if each.marker in METADATA_MARKERS)
    return [(each.marker, each.payload) for each in found if not is_strength_comment(each)]


def build_metadata_segments(metadata: Metadata, pixels: Pixels) -> tuple[list[MetadataSegment], list[str]]:
    """Return the JPEG segments for this metadata, and the names of the blocks that had to be dropped."""
    segments, dropped = [], []
    fits = len(EXIF_PREFIX + metadata.exif) <= _MAX_PAYLOAD_BYTES
    segments.append((APP1, EXIF_PREFIX + ((fits and metadata.exif) or _minimal_exif(pixels))))
    if not fits:
        dropped.append("EXIF")
    # With an HDR photo's XMP, viewers would mistake the other view for its gain map.
    if len(XMP_PREFIX + metadata.xmp) > _MAX_PAYLOAD_BYTES or _GAIN_MAP in metadata.xmp:
        dropped.append("XMP")
    elif metadata.xmp:
        segments.append((APP1, XMP_PREFIX + metadata.xmp))
    parts = [
        metadata.icc[start : start + _PROFILE_PART_BYTES]
        for start in range(0, len(metadata.icc), _PROFILE_PART_BYTES)
    ]
    if profile_matches(metadata.icc, pixels) and len(parts) < 256:
        segments += [
            (APP2, _ICC_PREFIX + bytes([number, len(parts)]) + part) for number, part in enumerate(parts, 1)
        ]
    elif parts:
        dropped.append("colour profile")
    return segments, dropped


def insert_segments(jpeg: bytes, segments: Sequence[MetadataSegment]) -> bytes:
    """Add segments to a JPEG whose only metadata is JFIF. EXIF replaces JFIF, as each must come first."""
    jfif = header_segments(jpeg)[0]
    rest = jfif.start + len(jfif.raw)
    has_exif = any(payload.startswith(EXIF_PREFIX) for _, payload in segments)
    packed = (pack_segment(marker, payload) for marker, payload in segments)
    return b"".join([jpeg[: jfif.start if has_exif else rest], *packed, jpeg[rest:]])


def profile_matches(profile: bytes, pixels: Pixels) -> bool:
    """Return whether an ICC profile is for the colour space of these pixels, grey or RGB."""
    return profile[16:20] == (b"GRAY" if pixels.ndim == 2 else b"RGB ")


def _jpeg_metadata(data: bytes) -> Metadata:
    payloads = [segment.payload for segment in read_segments(data) if segment.marker in METADATA_MARKERS]
    exif_block, xmp, icc = (
        [payload.removeprefix(prefix) for payload in payloads if payload.startswith(prefix)]
        for prefix in (EXIF_PREFIX, XMP_PREFIX, _ICC_PREFIX)
    )
    # Each part of a profile begins with its number and the count of parts.
    return Metadata(b"".join(exif_block[:1]), b"".join(xmp[:1]), b"".join(part[2:] for part in sorted(icc)))


def _png_metadata(data: bytes) -> Metadata:
    exif_block = xmp = icc = b""
    for name, chunk in png_chunks(data):
        if name == b"eXIf":
            exif_block = bytes(chunk[PNG_PAYLOAD])
        elif name == b"iTXt" and (text := bytes(chunk[PNG_PAYLOAD])).startswith(_PNG_XMP):
            xmp = text.removeprefix(_PNG_XMP)
        elif name == b"iCCP":
            packed = bytes(chunk[PNG_PAYLOAD]).partition(b"\x00")[2][1:]
            with suppress(zlib.error):
                icc = zlib.decompressobj().decompress(packed, _MAX_PROFILE_BYTES)
    return Metadata(exif_block, xmp, icc)


def _webp_metadata(data: bytes) -> Metadata:
    chunks = webp_chunks(memoryview(data))
    return Metadata(*(bytes(chunks.get(name, b"")) for name in (b"EXIF", b"XMP ", b"ICCP")))


def _tiff_metadata(data: bytes) -> Metadata:
    with suppress(Exception):  # Given damaged tags, Pillow raises almost any type of exception.
        stored, kept = Image.Exif(), Image.Exif()
        stored.bigtiff = b"+" in data[2:4]
        stored.load_from_fp(io.BytesIO(data))
        kept.update({tag: stored[tag] for tag in _DESCRIPTIVE_TAGS if tag in stored})
        for directory in (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo):
            if directory in stored:
                kept[directory] = stored.get_ifd(directory)
        xmp, icc = stored.get(_Tag.XMLPacket, b""), stored.get(_Tag.InterColorProfile, b"")
        xmp, icc = (each if isinstance(each, bytes) else b"" for each in (xmp, icc))
        return Metadata(kept.tobytes() if kept else b"", xmp, icc)
    return Metadata()


def _reset_orientation(exif_block: bytes) -> bytes:
    """Mark EXIF as upright by editing it in place, so that offsets in the maker notes stay valid."""
    orientation = exif.exif_orientation(exif_block)
    if orientation == exif.UPRIGHT:
        return exif_block
    try:
        block = exif.TagBlock(exif_block)
        tags = block.directory(block.first_directory)
        block.set_number(tags[exif.ORIENTATION_TAG], exif.UPRIGHT)
    except (struct.error, KeyError):
        return b""
    with suppress(struct.error, KeyError):
        block.unlink_next_directory(block.first_directory)  # Drops the thumbnail, which is not rotated.
        details = block.directory(block.number(tags[ExifTags.IFD.Exif]))
        entries = details[_Tag.ExifImageWidth], details[_Tag.ExifImageHeight]
        size = exif.upright_size(block.number(entries[0]), block.number(entries[1]), orientation)
        for entry, length in zip(entries, size, strict=True):
            block.set_number(entry, length)
    return bytes(block.data)


def _minimal_exif(pixels: Pixels) -> bytes:
    """Build the tags that EXIF requires, because CIPA DC-007 wants every view to be an EXIF picture."""
    per_inch = struct.pack(">II", 72, 1)

    def main_directory(details_start: int) -> bytes:
        tags: dict[int, tuple[int, bytes]] = {
            _Tag.XResolution: (RATIONAL, per_inch),
            _Tag.YResolution: (RATIONAL, per_inch),
            _Tag.ResolutionUnit: (SHORT, b"\x00\x02"),
            _Tag.YCbCrPositioning: (SHORT, b"\x00\x01"),
            _Tag.ExifOffset: (LONG, details_start.to_bytes(4)),
        }
        return exif.BIG_ENDIAN_HEADER + exif.pack_directory(tags, len(exif.BIG_ENDIAN_HEADER))

    details: dict[int, tuple[int, bytes]] = {
        _Tag.ExifVersion: (UNDEFINED, b"0232"),
        _Tag.ComponentsConfiguration: (UNDEFINED, b"\x01\x02\x03\x00"),
        _Tag.FlashPixVersion: (UNDEFINED, b"0100"),
        _Tag.ColorSpace: (SHORT, b"\xff\xff"),  # Not known.
        _Tag.ExifImageWidth: (LONG, pixels.shape[1].to_bytes(4)),
        _Tag.ExifImageHeight: (LONG, pixels.shape[0].to_bytes(4)),
    }
    start = len(main_directory(0))
    return main_directory(start) + exif.pack_directory(details, start)
