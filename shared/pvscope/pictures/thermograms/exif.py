"""The few EXIF and XMP fields that pvscope uses. A damaged field is left out, and is never an error.

Pillow's reader is not used because it warns, and warnings cannot be caught thread by thread.
"""

import math
import re
import struct
from dataclasses import dataclass, field

_EXIF_DIRECTORY, _GPS_DIRECTORY = 0x8769, 0x8825
_ENTRY_BYTES = 12
_MOST_ENTRIES = 512
_MOST_VALUES = 64
_TEXT = 2
_LAYOUTS = {1: "B", 2: "c", 3: "H", 4: "I", 5: "II", 8: "h", 9: "i", 10: "ii", 11: "f", 12: "d", 13: "I"}
_XMP_BYTES = 65536
# As an attribute or as an element. No XML parser is needed for these, so none can be led astray.
_XMP_FIELD = re.compile(rb"""[\s<][\w-]{1,32}:(\w{1,40})(?:\s?=\s?["']|>)\s{0,40}([^"'<>\s][^"'<>]{0,63})""")
_EXIF_CHUNK = re.compile(rb"(?:eXIf|EXIF....)(?:Exif\0\0)?(?=II\*\0|MM\0\*)", re.DOTALL)

Value = str | tuple[float, ...]


@dataclass(frozen=True)
class Tags:
    main: dict[int, Value] = field(default_factory=dict)  # The picture's directory and the EXIF directory.
    gps: dict[int, Value] = field(default_factory=dict)
    xmp: dict[str, str] = field(default_factory=dict)  # By lower-case name, without the namespace.

    def text(self, tag: int) -> str:
        value = self.main.get(tag)
        return value if isinstance(value, str) else ""

    def number(self, tag: int) -> float | None:
        value = self.main.get(tag)
        return value[0] if isinstance(value, tuple) and math.isfinite(value[0]) else None

    def xmp_number(self, name: str, low: float, high: float) -> float | None:
        try:
            numerator, _, denominator = self.xmp[name.lower()].partition("/")
            value = float(numerator) / float(denominator or 1)
        except (KeyError, ValueError, ZeroDivisionError):
            return None
        return value if low <= value <= high else None


def read_tags(exif: bytes, holds_xmp: bytes) -> Tags:
    """From a block in TIFF layout, and from any bytes that have an XMP packet somewhere in them."""
    order = "<" if exif.startswith(b"II") else ">"
    main = _directory(exif, order, int.from_bytes(exif[4:8], "little" if order == "<" else "big"))
    details, gps = (_sub_directory(exif, order, main.get(tag)) for tag in (_EXIF_DIRECTORY, _GPS_DIRECTORY))
    return Tags(details | main, gps, _xmp_fields(holds_xmp))


def embedded_tags(data: bytes) -> Tags:
    """From a PNG or a WebP, which keep the same blocks in chunks."""
    chunk = _EXIF_CHUNK.search(data)
    return read_tags(data[chunk.end() :][:_XMP_BYTES] if chunk else b"", data)


def _sub_directory(exif: bytes, order: str, pointer: Value | None) -> dict[int, Value]:
    if isinstance(pointer, tuple) and 0 < pointer[0] < len(exif):
        return _directory(exif, order, int(pointer[0]))
    return {}


def _directory(exif: bytes, order: str, start: int) -> dict[int, Value]:
    if start + 2 > len(exif):
        return {}
    (count,) = struct.unpack_from(order + "H", exif, start)
    values: dict[int, Value] = {}
    for index in range(min(count, _MOST_ENTRIES)):
        try:
            tag, value = _entry(exif, order, start + 2 + index * _ENTRY_BYTES)
        except (struct.error, KeyError):
            continue
        if value:
            values[tag] = value
    return values


def _entry(exif: bytes, order: str, start: int) -> tuple[int, Value]:
    tag, kind, count, pointer = struct.unpack_from(order + "HHII", exif, start)
    layout = _LAYOUTS[kind]
    position = pointer if count * struct.calcsize(order + layout) > 4 else start + 8
    count = min(count, _MOST_VALUES)
    if kind == _TEXT:
        text = exif[position : position + count].partition(b"\0")[0].decode("latin-1")
        return tag, "".join(filter(str.isprintable, text)).strip()
    numbers = struct.unpack_from(order + layout * count, exif, position)
    if len(layout) == 1:
        return tag, numbers
    return tag, tuple(a / b if b else math.nan for a, b in zip(numbers[::2], numbers[1::2], strict=True))


def _xmp_fields(data: bytes) -> dict[str, str]:
    start = data.find(b"<rdf:RDF")
    if start < 0:
        return {}
    packet = data[start : start + _XMP_BYTES].partition(b"</rdf:RDF>")[0]
    return {
        name.decode().lower(): text.decode("latin-1").strip() for name, text in _XMP_FIELD.findall(packet)
    }
