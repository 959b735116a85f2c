"""Multi-Picture Object files (CIPA DC-007): JPEGs one after another, with an index in the first."""

import struct
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile

from pvscope.errors import InputError
from pvscope.pictures.jpeg import (
    APP0,
    APP1,
    APP2,
    FRAMES,
    JPEG_START,
    Segment,
    frame_size,
    header_segments,
    pack_segment,
    read_segments,
)
from pvscope.pictures.refusals import COPY_REMEDY
from pvscope.pictures.tags import (
    BIG_ENDIAN_HEADER,
    LONG,
    RATIONAL,
    SIGNED_RATIONAL,
    UNDEFINED,
    TagBlock,
    pack_directory,
)

_MPF = b"MPF\x00"
_VERSION, _PICTURE_COUNT, _ENTRIES = 0xB000, 0xB001, 0xB002
_VIEW_NUMBER, _BASE_VIEW, _CONVERGENCE, _BASELINE = 0xB101, 0xB204, 0xB205, 0xB206
_ENTRY = "IIIHH"
_ENTRY_BYTES = 16
_REPRESENTATIVE, _DISPARITY, _UNTYPED, _PRIMARY = 1 << 29, 0x020002, 0x000000, 0x030000
_MULTI_FRAME = (0x020001, _DISPARITY, 0x020003)
_UNKNOWN = b"\xff" * 8
_GAIN_MAP_MARKS = (b"hdr-gain-map", b"HDRGainMap", b"urn:iso:std:iso:ts:21496")
_GIVE_BOTH = "Give a stereo camera's MPO file, or the left and the right view as two files."


@dataclass(frozen=True)
class _Entry:
    type: int
    size: int
    start: int


def is_stereo_mpo(content: bytes) -> bool:
    """Whether the file means to hold the views of a pair, however damaged it is. Never raises."""
    with suppress(InputError, struct.error):
        return bool(_views(content, _entries(content)[0]))
    return False


def split_views(content: bytes) -> tuple[bytes, bytes]:
    """The left and the right view, each a whole JPEG with its metadata."""
    if not content.startswith(JPEG_START):
        raise InputError(f"The file is {'no MPO' if content else 'empty'}. {_GIVE_BOTH}")
    try:
        entries, announced = _entries(content)
        if announced != len(entries):
            raise _damaged_index()
        views = _views(content, entries)
        if (count := len(views) or sum(entry.type in (_PRIMARY, _UNTYPED) for entry in entries)) > 2:
            raise InputError(f"The MPO holds {count} pictures, not a pair. Save two of them as files.")
        if len(views) < 2:
            _whole_jpeg(content)  # A file that breaks off before its index is not one with a single view.
            _refuse_unequal_frames(content, entries)
            raise InputError(f"The file holds only one view. {_GIVE_BOTH}")
        first, second = (_cut_out(content, entry) for entry in views)
        if views[1].start < views[0].start + len(first):
            raise _damaged_index()
        check_same_size(_size(first), _size(second))
    except struct.error:
        raise _damaged_index() from None
    # Views are numbered from the left, in whatever order they are stored.
    numbers = [_attributes(view).get(_VIEW_NUMBER) for view in (first, second)]
    return (second, first) if numbers == [_long(2), _long(1)] else (first, second)


def check_same_size(left: tuple[int, int], right: tuple[int, int]) -> None:
    if left != right:
        raise InputError(
            f"The views differ in size: the left has {left[0]} × {left[1]} pixels, and the right "
            f"{right[0]} × {right[1]}. Give both views of one pair, as the camera took them."
        )


def join_views(left: bytes, right: bytes) -> bytes:
    """Two JPEGs as an MPO of the type Disparity. Nothing in them changes but their MP segments."""
    version = {_VERSION: (UNDEFINED, b"0100")}
    second = _with_mp_segment(right, pack_directory(version | _view_tags(right, 2), len(BIG_ENDIAN_HEADER)))[
        0
    ]

    def first_with(first_size: int, second_offset: int) -> tuple[bytes, int]:
        entries = struct.pack(f">{_ENTRY}", _REPRESENTATIVE | _DISPARITY, first_size, 0, 0, 0)
        entries += struct.pack(f">{_ENTRY}", _DISPARITY, len(second), second_offset, 0, 0)
        tags = version | {_PICTURE_COUNT: (LONG, _long(2)), _ENTRIES: (UNDEFINED, entries)}
        index = pack_directory(tags, len(BIG_ENDIAN_HEADER), followed=True)
        return _with_mp_segment(
            left, index + pack_directory(_view_tags(left, 1), len(BIG_ENDIAN_HEADER + index))
        )

    draft, origin = first_with(0, 0)
    return first_with(len(draft), len(draft) - origin)[0] + second


def _is_mp(segment: Segment) -> bool:
    return segment.marker == APP2 and segment.payload.startswith(_MPF)


def _mp_block(jpeg: bytes) -> tuple[TagBlock, int] | None:
    """With the place in the file that its offsets count from."""
    segment = next(filter(_is_mp, header_segments(jpeg)), None)
    if segment is None:
        return None
    return (TagBlock(segment.payload[len(_MPF) :]), segment.start + 4 + len(_MPF))


def _entries(content: bytes) -> tuple[list[_Entry], int]:
    """The index's entries as far as they can be read, and how many it announces."""
    found = _mp_block(content) if content.startswith(JPEG_START) else None
    if found is None:
        return [], 0
    block, origin = found
    tags = block.directory(block.first)
    if _ENTRIES not in tags and _VIEW_NUMBER in tags:  # A second view that was saved by itself.
        return [], 0
    table = block.value(tags[_ENTRIES]) if _ENTRIES in tags else b""
    rows = struct.iter_unpack(block.order + _ENTRY, table[: len(table) // _ENTRY_BYTES * _ENTRY_BYTES])
    entries = [_Entry(kind & 0xFFFFFF, size, offset and origin + offset) for kind, size, offset, *_ in rows]
    return entries, block.number(tags[_PICTURE_COUNT]) if _PICTURE_COUNT in tags else -1


def _views(content: bytes, entries: list[_Entry]) -> list[_Entry]:
    if typed := [entry for entry in entries if entry.type in _MULTI_FRAME]:
        return typed
    # Pillow, among others, gives its frames no type. Neither have depth maps, which are smaller.
    untyped = _untyped_pair(content, entries)
    sizes = {
        _size(content[entry.start :]) for entry in untyped if content.startswith(JPEG_START, entry.start)
    }
    return untyped if len(sizes) == 1 else []


def _untyped_pair(content: bytes, entries: list[_Entry]) -> list[_Entry]:
    if len(entries) != 2 or entries[0].type not in (_PRIMARY, _UNTYPED) or entries[1].type != _UNTYPED:
        return []
    segments = header_segments(content) + header_segments(content[entries[1].start :])
    is_gain_map = any(mark in segment.payload for segment in segments for mark in _GAIN_MAP_MARKS)
    return [] if is_gain_map else entries


def _refuse_unequal_frames(content: bytes, entries: list[_Entry]) -> None:
    if untyped := _untyped_pair(content, entries):
        check_same_size(*(_size(_cut_out(content, entry)) for entry in untyped))


def _cut_out(content: bytes, entry: _Entry) -> bytes:
    if entry.start + entry.size > len(content):
        raise InputError(
            f"The MPO file is cut off, or its index is damaged: a view is missing. {COPY_REMEDY}"
        )
    if not content.startswith(JPEG_START, entry.start):
        raise _damaged_index()
    if entry.start == 0:  # Editors of metadata leave the first picture's size as it was.
        return _whole_jpeg(content)
    try:
        return _whole_jpeg(content[entry.start : entry.start + entry.size])
    except InputError:
        raise InputError(f"The MPO file is damaged: a view breaks off. {COPY_REMEDY}") from None


def _whole_jpeg(data: bytes) -> bytes:
    end = max((segment.start + len(segment.whole) for segment in read_segments(data)), default=0)
    return data[:end] + b"\xff\xd9"


def _size(jpeg: bytes) -> tuple[int, int]:
    for segment in header_segments(jpeg):
        if segment.marker in FRAMES:
            return frame_size(segment)
    raise InputError(f"The MPO file is damaged: a view has no size. {COPY_REMEDY}")


def _attributes(jpeg: bytes) -> dict[int, bytes]:
    """A view's own tags, big-endian. In the first picture they follow the index."""
    with suppress(struct.error):
        if found := _mp_block(jpeg):
            block = found[0]
            tags = block.directory(block.first)
            if _ENTRIES in tags:
                tags = block.directory(block.following(block.first))
            sizes = {_VIEW_NUMBER: "I", _CONVERGENCE: "II", _BASELINE: "II"}
            return {
                tag: struct.pack(f">{size}", *struct.unpack(block.order + size, block.value(tags[tag])))
                for tag, size in sizes.items()
                if tag in tags
            }
    return {}


def _view_tags(jpeg: bytes, number: int) -> dict[int, tuple[int, bytes]]:
    known = _attributes(jpeg)
    return {
        _VIEW_NUMBER: (LONG, _long(number)),
        _BASE_VIEW: (LONG, _long(1)),
        _CONVERGENCE: (SIGNED_RATIONAL, known.get(_CONVERGENCE, _UNKNOWN)),
        _BASELINE: (RATIONAL, known.get(_BASELINE, _UNKNOWN)),
    }


def _with_mp_segment(jpeg: bytes, directories: bytes) -> tuple[bytes, int]:
    """Puts it after EXIF, in place of any other. Also returns where its offsets count from."""
    segments = list(read_segments(jpeg))
    kept = [segment for segment in segments if not _is_mp(segment)]
    leading = list(takewhile(lambda segment: segment.marker in (APP0, APP1), kept))
    before = b"".join([JPEG_START[:2], *(segment.whole for segment in leading)])
    own = pack_segment(APP2, _MPF + BIG_ENDIAN_HEADER + directories)
    after = (segment.whole for segment in kept[len(leading) :])
    return b"".join([before, own, *after, b"\xff\xd9"]), len(before) + 4 + len(_MPF)


def _long(number: int) -> bytes:
    return number.to_bytes(4)


def _damaged_index() -> InputError:
    return InputError(f"The MPO file's index is damaged, so its views cannot be found. {COPY_REMEDY}")
