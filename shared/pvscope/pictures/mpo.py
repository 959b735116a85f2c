"""Read and write stereo pairs as Multi-Picture Object (MPO) files, following CIPA DC-007.

An MPO is several JPEGs in a row. Each has an MP segment with its attributes, and the first one's MP segment
also holds an index of all the pictures.
"""

import struct
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile

from PIL.TiffTags import LONG, RATIONAL, SIGNED_RATIONAL, UNDEFINED

from pvscope.errors import InputError
from pvscope.pictures import jpeg
from pvscope.pictures.exif import BIG_ENDIAN_HEADER, TagBlock, pack_directory
from pvscope.pictures.formats import COPY_REMEDY
from pvscope.pictures.jpeg import JPEG_START

_MPF = b"MPF\x00"  # The start of an MP segment's payload.
_VERSION, _PICTURE_COUNT, _ENTRIES = 0xB000, 0xB001, 0xB002  # Tags of the index.
_VIEW_NUMBER, _BASE_VIEW, _CONVERGENCE, _BASELINE = 0xB101, 0xB204, 0xB205, 0xB206  # Tags of one view.
_ENTRY_LAYOUT = "IIIHH"  # Flags and type, size, offset, and two dependent pictures.
_ENTRY_BYTES = 16
_REPRESENTATIVE = 1 << 29  # Flags the picture that a viewer should show.
_DISPARITY, _UNTYPED, _PRIMARY = 0x020002, 0x000000, 0x030000  # Types of picture in the index.
_MULTI_FRAME = (0x020001, _DISPARITY, 0x020003)  # The types panorama, disparity and multi-angle.
_UNKNOWN_RATIONAL = b"\xff" * 8
_GAIN_MAP_SIGNATURES = (b"hdr-gain-map", b"HDRGainMap", b"urn:iso:std:iso:ts:21496")
_GIVE_BOTH = "Give a stereo camera's MPO file, or the left and the right view as two files."


@dataclass(frozen=True)
class _IndexEntry:
    type: int
    size: int
    start: int


def is_stereo_mpo(content: bytes) -> bool:
    """Return whether the file is meant to hold a stereo pair, even if it is damaged. Never raises."""
    with suppress(InputError, struct.error):
        return bool(_view_entries(content, _read_index(content)[0]))
    return False


def split_views(content: bytes) -> tuple[bytes, bytes]:
    """Return the left and the right view, each as a complete JPEG with its metadata."""
    if not content.startswith(JPEG_START):
        raise InputError(f"The file is {'no MPO' if content else 'empty'}. {_GIVE_BOTH}")
    try:
        entries, declared_count = _read_index(content)
        if declared_count != len(entries):
            raise _damaged_index()
        views = _view_entries(content, entries)
        if (count := len(views) or sum(entry.type in (_PRIMARY, _UNTYPED) for entry in entries)) > 2:
            raise InputError(f"The MPO holds {count} pictures, not a pair. Save two of them as files.")
        if len(views) < 2:
            _first_jpeg(content)  # Report a truncated file as such, not as a single view.
            _check_untyped_sizes(content, entries)
            raise InputError(f"The file holds only one view. {_GIVE_BOTH}")
        first, second = (_extract_jpeg(content, entry) for entry in views)
        if views[1].start < views[0].start + len(first):
            raise _damaged_index()
        check_same_size(_size(first), _size(second))
    except struct.error:
        raise _damaged_index() from None
    # Views are numbered from the left, in whatever order they are stored.
    numbers = [_attributes(view).get(_VIEW_NUMBER) for view in (first, second)]
    return (second, first) if numbers == [_pack_long(2), _pack_long(1)] else (first, second)


def join_views(left: bytes, right: bytes) -> bytes:
    """Combine two JPEGs into an MPO of the type Disparity. Only their MP segments change."""
    version = {_VERSION: (UNDEFINED, b"0100")}
    second_tags = pack_directory(version | _view_tags(right, 2), len(BIG_ENDIAN_HEADER))
    second, _ = _with_mp_segment(right, second_tags)

    def first_with(first_size: int, second_offset: int) -> tuple[bytes, int]:
        entries = struct.pack(f">{_ENTRY_LAYOUT}", _REPRESENTATIVE | _DISPARITY, first_size, 0, 0, 0)
        entries += struct.pack(f">{_ENTRY_LAYOUT}", _DISPARITY, len(second), second_offset, 0, 0)
        tags = version | {_PICTURE_COUNT: (LONG, _pack_long(2)), _ENTRIES: (UNDEFINED, entries)}
        index = pack_directory(tags, len(BIG_ENDIAN_HEADER), followed=True)
        return _with_mp_segment(
            left, index + pack_directory(_view_tags(left, 1), len(BIG_ENDIAN_HEADER + index))
        )

    draft, origin = first_with(0, 0)  # The index holds the size of its own JPEG, so build that twice.
    return first_with(len(draft), len(draft) - origin)[0] + second


def check_same_size(left: tuple[int, int], right: tuple[int, int]) -> None:
    """Raise InputError unless the two views have the same (width, height)."""
    if left != right:
        raise InputError(
            f"The views differ in size: the left has {left[0]} × {left[1]} pixels, and the right "
            f"{right[0]} × {right[1]}. Give both views of one pair, as the camera took them."
        )


def _is_mp(segment: jpeg.Segment) -> bool:
    return segment.marker == jpeg.APP2 and segment.payload.startswith(_MPF)


def _mp_block(view: bytes) -> tuple[TagBlock, int] | None:
    """Return the tags of the MP segment, and the position in the file that their offsets count from."""
    segment = next(filter(_is_mp, jpeg.header_segments(view)), None)
    if segment is None:
        return None
    return (TagBlock(segment.payload[len(_MPF) :]), segment.start + 4 + len(_MPF))


def _read_index(content: bytes) -> tuple[list[_IndexEntry], int]:
    """Return the index entries that can be read, and the number that the index declares."""
    found = _mp_block(content) if content.startswith(JPEG_START) else None
    if found is None:
        return [], 0
    block, origin = found
    tags = block.directory(block.first_directory)
    if _ENTRIES not in tags and _VIEW_NUMBER in tags:  # A second view that was saved by itself.
        return [], 0
    table = block.value(tags[_ENTRIES]) if _ENTRIES in tags else b""
    rows = struct.iter_unpack(block.order + _ENTRY_LAYOUT, table[: len(table) // _ENTRY_BYTES * _ENTRY_BYTES])
    entries = [
        _IndexEntry(kind & 0xFFFFFF, size, offset and origin + offset) for kind, size, offset, *_ in rows
    ]
    return entries, block.number(tags[_PICTURE_COUNT]) if _PICTURE_COUNT in tags else -1


def _view_entries(content: bytes, entries: list[_IndexEntry]) -> list[_IndexEntry]:
    if typed := [entry for entry in entries if entry.type in _MULTI_FRAME]:
        return typed
    # Pillow and others leave frames untyped. Depth maps are untyped too, but smaller than the picture.
    untyped = _untyped_pair(content, entries)
    sizes = {
        _size(content[entry.start :]) for entry in untyped if content.startswith(JPEG_START, entry.start)
    }
    return untyped if len(sizes) == 1 else []


def _untyped_pair(content: bytes, entries: list[_IndexEntry]) -> list[_IndexEntry]:
    """Return the entries if there are two without a multi-frame type, and neither is an HDR gain map."""
    if len(entries) != 2 or entries[0].type not in (_PRIMARY, _UNTYPED) or entries[1].type != _UNTYPED:
        return []
    segments = jpeg.header_segments(content) + jpeg.header_segments(content[entries[1].start :])
    is_gain_map = any(mark in segment.payload for segment in segments for mark in _GAIN_MAP_SIGNATURES)
    return [] if is_gain_map else entries


def _check_untyped_sizes(content: bytes, entries: list[_IndexEntry]) -> None:
    if untyped := _untyped_pair(content, entries):
        check_same_size(*(_size(_extract_jpeg(content, entry)) for entry in untyped))


def _extract_jpeg(content: bytes, entry: _IndexEntry) -> bytes:
    if entry.start + entry.size > len(content):
        raise InputError(
            f"The MPO file is cut off, or its index is damaged: a view is missing. {COPY_REMEDY}"
        )
    if not content.startswith(JPEG_START, entry.start):
        raise _damaged_index()
    if entry.start == 0:  # Metadata editors do not update the first picture's size in the index.
        return _first_jpeg(content)
    try:
        return _first_jpeg(content[entry.start : entry.start + entry.size])
    except InputError:
        raise InputError(f"The MPO file is damaged: a view breaks off. {COPY_REMEDY}") from None


def _first_jpeg(data: bytes) -> bytes:
    end = max((segment.start + len(segment.raw) for segment in jpeg.read_segments(data)), default=0)
    return data[:end] + b"\xff\xd9"


def _size(view: bytes) -> tuple[int, int]:
    for segment in jpeg.header_segments(view):
        if segment.marker in jpeg.FRAME_MARKERS:
            return jpeg.frame_size(segment)
    raise InputError(f"The MPO file is damaged: a view has no size. {COPY_REMEDY}")


def _attributes(view: bytes) -> dict[int, bytes]:
    """Return a view's number, convergence angle and baseline as big-endian values, by tag."""
    with suppress(struct.error):
        if found := _mp_block(view):
            block = found[0]
            tags = block.directory(block.first_directory)
            if _ENTRIES in tags:  # In the first picture, they follow the index.
                tags = block.directory(block.next_directory(block.first_directory))
            sizes = {_VIEW_NUMBER: "I", _CONVERGENCE: "II", _BASELINE: "II"}
            return {
                tag: struct.pack(f">{size}", *struct.unpack(block.order + size, block.value(tags[tag])))
                for tag, size in sizes.items()
                if tag in tags
            }
    return {}


def _view_tags(view: bytes, number: int) -> dict[int, tuple[int, bytes]]:
    known = _attributes(view)
    return {
        _VIEW_NUMBER: (LONG, _pack_long(number)),
        _BASE_VIEW: (LONG, _pack_long(1)),
        _CONVERGENCE: (SIGNED_RATIONAL, known.get(_CONVERGENCE, _UNKNOWN_RATIONAL)),
        _BASELINE: (RATIONAL, known.get(_BASELINE, _UNKNOWN_RATIONAL)),
    }


def _with_mp_segment(view: bytes, directories: bytes) -> tuple[bytes, int]:
    """Put a new MP segment after the EXIF. Return the JPEG and the position that MP offsets count from."""
    segments = list(jpeg.read_segments(view))
    kept = [segment for segment in segments if not _is_mp(segment)]
    leading = list(takewhile(lambda segment: segment.marker in (jpeg.APP0, jpeg.APP1), kept))
    before = b"".join([JPEG_START[:2], *(segment.raw for segment in leading)])
    own = jpeg.pack_segment(jpeg.APP2, _MPF + BIG_ENDIAN_HEADER + directories)
    after = (segment.raw for segment in kept[len(leading) :])
    return b"".join([before, own, *after, b"\xff\xd9"]), len(before) + 4 + len(_MPF)


def _pack_long(number: int) -> bytes:
    return number.to_bytes(4)


def _damaged_index() -> InputError:
    return InputError(f"The MPO file's index is damaged, so its views cannot be found. {COPY_REMEDY}")
