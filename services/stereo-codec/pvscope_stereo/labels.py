"""The metadata segments that each view is stored with."""

import struct
from collections.abc import Sequence

from PIL import ExifTags

from pvscope.pictures.jpeg import APP1, APP2, METADATA, header_segments, pack_segment
from pvscope.pictures.metadata import ICC_PREFIX, XMP_PREFIX, Metadata
from pvscope.pictures.orientation import EXIF_PREFIX
from pvscope.pictures.tags import BIG_ENDIAN_HEADER, LONG, RATIONAL, SHORT, UNDEFINED, pack_directory
from pvscope_stereo.colour import Pixels
from pvscope_stereo.restoring.strength import COMMENT, is_strength

Label = tuple[int, bytes]
"""A segment's marker and payload."""

_LARGEST_PAYLOAD = 65533
_PROFILE_PART = 65519
_GAIN_MAP = b"hdr-gain-map"


def labels_of(jpeg: bytes) -> list[Label]:
    found = [(each.marker, each.payload) for each in header_segments(jpeg) if each.marker in METADATA]
    return [
        (marker, payload) for marker, payload in found if not (marker == COMMENT and is_strength(payload))
    ]


def labels_for(metadata: Metadata, pixels: Pixels) -> tuple[list[Label], list[str]]:
    """Also the names of what a JPEG cannot hold."""
    labels, dropped = [], []
    fits = len(EXIF_PREFIX + metadata.exif) <= _LARGEST_PAYLOAD
    labels.append((APP1, EXIF_PREFIX + ((fits and metadata.exif) or _least_exif(pixels))))
    if not fits:
        dropped.append("EXIF")
    # The XMP of an HDR photo would have viewers take the other view for its gain map.
    if len(XMP_PREFIX + metadata.xmp) > _LARGEST_PAYLOAD or _GAIN_MAP in metadata.xmp:
        dropped.append("XMP")
    elif metadata.xmp:
        labels.append((APP1, XMP_PREFIX + metadata.xmp))
    parts = [
        metadata.icc[start : start + _PROFILE_PART] for start in range(0, len(metadata.icc), _PROFILE_PART)
    ]
    if describes(metadata.icc, pixels) and len(parts) < 256:
        labels += [
            (APP2, ICC_PREFIX + bytes([number, len(parts)]) + part) for number, part in enumerate(parts, 1)
        ]
    elif parts:
        dropped.append("colour profile")
    return labels, dropped


def describes(profile: bytes, pixels: Pixels) -> bool:
    return profile[16:20] == (b"GRAY" if pixels.ndim == 2 else b"RGB ")


def labelled(jpeg: bytes, labels: Sequence[Label]) -> bytes:
    """Takes a JPEG that has only its JFIF segment. EXIF takes that one's place, as both must come first."""
    jfif = header_segments(jpeg)[0]
    rest = jfif.start + len(jfif.whole)
    has_exif = any(payload.startswith(EXIF_PREFIX) for _, payload in labels)
    segments = (pack_segment(marker, payload) for marker, payload in labels)
    return b"".join([jpeg[: jfif.start if has_exif else rest], *segments, jpeg[rest:]])


def _least_exif(pixels: Pixels) -> bytes:
    """DC-007 wants each view to be an EXIF picture. These are the tags that EXIF requires."""
    tag, per_inch = ExifTags.Base, struct.pack(">II", 72, 1)

    def main_directory(details_start: int) -> bytes:
        tags: dict[int, tuple[int, bytes]] = {
            tag.XResolution: (RATIONAL, per_inch),
            tag.YResolution: (RATIONAL, per_inch),
            tag.ResolutionUnit: (SHORT, b"\x00\x02"),
            tag.YCbCrPositioning: (SHORT, b"\x00\x01"),
            tag.ExifOffset: (LONG, details_start.to_bytes(4)),
        }
        return BIG_ENDIAN_HEADER + pack_directory(tags, len(BIG_ENDIAN_HEADER))

    details: dict[int, tuple[int, bytes]] = {
        tag.ExifVersion: (UNDEFINED, b"0232"),
        tag.ComponentsConfiguration: (UNDEFINED, b"\x01\x02\x03\x00"),
        tag.FlashPixVersion: (UNDEFINED, b"0100"),
        tag.ColorSpace: (SHORT, b"\xff\xff"),  # Not known.
        tag.ExifImageWidth: (LONG, pixels.shape[1].to_bytes(4)),
        tag.ExifImageHeight: (LONG, pixels.shape[0].to_bytes(4)),
    }
    start = len(main_directory(0))
    return main_directory(start) + pack_directory(details, start)
