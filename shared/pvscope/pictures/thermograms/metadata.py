"""Read a frame's camera, time, pose and focal length from EXIF and XMP. A damaged field is ignored.

Pillow's reader is not used because it warns, and warnings cannot be caught for one thread alone.
"""

import math
import re
import struct
from dataclasses import dataclass, field, replace
from datetime import datetime

from pvscope.pictures.exif import ORIENTATION_TAG, UPRIGHT
from pvscope.pictures.grey import size_of
from pvscope.pictures.thermograms.model import Pose, Thermogram

Value = str | tuple[float, ...]

# EXIF tags.
_EXIF_DIRECTORY, _GPS_DIRECTORY = 0x8769, 0x8825
_MAKE, _MODEL, _MODIFIED, _TAKEN, _TAKEN_ZONE, _TAKEN_FRACTION = 0x10F, 0x110, 0x132, 0x9003, 0x9011, 0x9291
_FOCAL_MM, _DIGITAL_ZOOM, _FOCAL_35_MM = 0x920A, 0xA404, 0xA405
_LATITUDE_REF, _LATITUDE, _LONGITUDE_REF, _LONGITUDE = 1, 2, 3, 4

_ENTRY_BYTES = 12
_MAX_ENTRIES = 512
_MAX_VALUES = 64
_MAX_BLOCK_BYTES = 65536
_TEXT_TYPE = 2
# The struct format of each EXIF value type.
_LAYOUTS = {1: "B", 2: "c", 3: "H", 4: "I", 5: "II", 8: "h", 9: "i", 10: "ii", 11: "f", 12: "d", 13: "I"}
# A field as an attribute or as an element. Using no XML parser keeps hostile XML harmless.
_XMP_FIELD = re.compile(rb"""[\s<][\w-]{1,32}:(\w{1,40})(?:\s?=\s?["']|>)\s{0,40}([^"'<>\s][^"'<>]{0,63})""")
_EXIF_CHUNK = re.compile(rb"(?:eXIf|EXIF....)(?:Exif\0\0)?(?=II\*\0|MM\0\*)", re.DOTALL)

_RTK_FIXED = 50  # DJI's flag for a centimetre fix; lower ones are single-point or float solutions.
_FULL_FRAME_DIAGONAL_MM = math.hypot(36, 24)
# The sensor's width in pixels and its pixel pitch in mm, by EXIF model. None: the model has several widths.
_SENSORS: dict[str, tuple[int | None, float]] = {
    **dict.fromkeys(("FLIR", "XT", "XTR", "XT2", "ZENMUSEXT", "XTS"), (None, 0.017)),
    **dict.fromkeys(("ZH20T", "ZH20N", "H20T", "H20N", "M30T", "M3T", "M3TD", "M4T", "M4TD"), (640, 0.012)),
    "MAVIC2ENTERPRISEADVANCED": (640, 0.012),
    **dict.fromkeys(("H30T", "ZH30T"), (1280, 0.012)),
}
_TAU_WIDTHS = (336, 640)  # The possible widths of the models with None, which use FLIR's Tau sensors.
_LENS_MM = {"MAVIC2ENTERPRISEADVANCED": 9.0}  # For cameras whose files lack the focal length.
_THERMAL_SIZES = {(336, 256), (640, 512), (1280, 1024)}  # No visible-light camera of DJI's has these.


@dataclass(frozen=True)
class Tags:
    """A file's EXIF values by tag number, and its XMP fields by name."""

    main: dict[int, Value] = field(default_factory=dict)  # The picture's directory and the EXIF directory.
    gps: dict[int, Value] = field(default_factory=dict)
    xmp: dict[str, str] = field(default_factory=dict)  # By lower-case name, without the namespace.

    @property
    def orientation(self) -> int:
        return int(self.number(ORIENTATION_TAG) or UPRIGHT)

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


def read_tags(exif: bytes, xmp_source: bytes) -> Tags:
    """Parse an EXIF block or a TIFF, and the XMP packet that may lie anywhere in `xmp_source`."""
    order = "<" if exif.startswith(b"II") else ">"
    main = _directory(exif, order, int.from_bytes(exif[4:8], "little" if order == "<" else "big"))
    details, gps = (_sub_directory(exif, order, main.get(tag)) for tag in (_EXIF_DIRECTORY, _GPS_DIRECTORY))
    return Tags(details | main, gps, _xmp_fields(xmp_source))


def embedded_tags(data: bytes) -> Tags:
    """Parse the EXIF and XMP chunks of a PNG or a WebP."""
    chunk = _EXIF_CHUNK.search(data)
    return read_tags(data[chunk.end() :][:_MAX_BLOCK_BYTES] if chunk else b"", data)


def with_metadata(frame: Thermogram, tags: Tags, zoomed: bool) -> Thermogram:
    """Return the frame with the camera, time, pose and focal length that the tags give.

    `zoomed` says whether digital zoom has cropped this frame. It crops a preview, but not raw data.
    """
    return replace(
        frame,
        camera=camera_name(tags) or frame.camera,
        taken_at=_taken_at(tags) or frame.taken_at,
        pose=_pose(tags),
        focal_px=_focal_px(tags, size_of(frame.values), zoomed) or frame.focal_px,
    )


def camera_name(tags: Tags) -> str:
    make, model = tags.text(_MAKE), tags.text(_MODEL)
    brand = make.partition(" ")[0]
    return model if model.lower().startswith(brand.lower()) else f"{brand} {model}".strip()


def names_thermal_camera(tags: Tags, size: tuple[int, int] | None) -> bool:
    """Return whether the tags identify a thermal camera.

    A drone's thermal and visible-light cameras often share a model name, so the picture's size counts too.
    """
    if source := tags.xmp.get("imagesource"):
        return source.lower().startswith(("infrared", "thermal"))
    return tags.xmp.get("bandname") == "LWIR" or (_model(tags) in _SENSORS and size in _THERMAL_SIZES)


def _taken_at(tags: Tags) -> datetime | None:
    digits = re.findall(r"\d+", tags.text(_TAKEN) or tags.text(_MODIFIED))
    stamps = [tags.xmp.get("createdate", "")]
    if len(digits) >= 6:
        local = "{}-{}-{}T{}:{}:{}".format(*digits)
        fraction = f".{tags.text(_TAKEN_FRACTION)}" if tags.text(_TAKEN_FRACTION).isdigit() else ""
        zone = tags.text(_TAKEN_ZONE) or (stamps[0][len(local) :] if stamps[0].startswith(local) else "")
        stamps = [local + fraction + zone, local, *stamps]
    for stamp in stamps:
        try:
            return datetime.fromisoformat(stamp)
        except ValueError:
            continue
    return None


def _pose(tags: Tags) -> Pose:
    latitude, longitude = _position(tags)
    yaw, pitch, roll = (
        tags.xmp_number(f"Gimbal{axis}Degree", -360, 360) for axis in ("Yaw", "Pitch", "Roll")
    )
    if yaw == pitch == roll == 0:  # A gimbal that has not reported its attitude writes zeros.
        yaw = pitch = roll = None
    if yaw is not None and pitch is not None and roll is not None and 90 < abs(roll) < 270:
        # Just past straight down, DJI reports the same attitude as yaw + 180° with a roll of 180°.
        yaw, pitch, roll = yaw + 180, math.copysign(180, pitch) - pitch, roll - math.copysign(180, roll)
    return Pose(
        latitude,
        longitude,
        height_m=tags.xmp_number("RelativeAltitude", -1000, 10_000),
        yaw_deg=None if yaw is None else yaw % 360,
        pitch_deg=pitch,
        roll_deg=roll,
        rtk=tags.xmp_number("RtkFlag", 0, 255) == _RTK_FIXED,
    )


def _focal_px(tags: Tags, size: tuple[int, int], zoomed: bool) -> float | None:
    """Return the focal length in pixels of a frame of `size`, from the sensor or the 35 mm equivalent."""
    zoom = max(tags.number(_DIGITAL_ZOOM) or 1, 1) if zoomed else 1
    focal_mm = tags.number(_FOCAL_MM) or _LENS_MM.get(_model(tags), 0)
    if _model(tags) in _SENSORS and 1 < focal_mm < 500:
        sensor_px, pitch_mm = _SENSORS[_model(tags)]
        if sensor_px or max(size) in _TAU_WIDTHS:
            return focal_mm / pitch_mm * max(size) / (sensor_px or max(size)) * zoom
    equivalent_mm = tags.number(_FOCAL_35_MM) or 0
    return equivalent_mm / _FULL_FRAME_DIAGONAL_MM * math.hypot(*size) if 5 < equivalent_mm < 2000 else None


def _model(tags: Tags) -> str:
    return re.sub(r"\W", "", tags.text(_MODEL)).upper()


def _position(tags: Tags) -> tuple[float | None, float | None]:
    latitude = _degrees(tags.gps.get(_LATITUDE), tags.gps.get(_LATITUDE_REF) == "S", 90)
    longitude = _degrees(tags.gps.get(_LONGITUDE), tags.gps.get(_LONGITUDE_REF) == "W", 180)
    for position in (
        (tags.xmp_number("GpsLatitude", -90, 90), tags.xmp_number("GpsLongitude", -180, 180)),
        (latitude, longitude),
    ):
        if None not in position and any(position):  # Without a fix, cameras write zeros.
            return position
    return None, None


def _degrees(parts: Value | None, negative: bool, limit: float) -> float | None:
    """Convert EXIF's degrees, minutes and seconds to signed decimal degrees."""
    if not isinstance(parts, tuple):
        return None
    degrees = sum(part / 60**index for index, part in enumerate(parts[:3]))
    return (-degrees if negative else degrees) if abs(degrees) <= limit else None


def _sub_directory(exif: bytes, order: str, pointer: Value | None) -> dict[int, Value]:
    if isinstance(pointer, tuple) and 0 < pointer[0] < len(exif):
        return _directory(exif, order, int(pointer[0]))
    return {}


def _directory(exif: bytes, order: str, start: int) -> dict[int, Value]:
    if start + 2 > len(exif):
        return {}
    (count,) = struct.unpack_from(order + "H", exif, start)
    values: dict[int, Value] = {}
    for index in range(min(count, _MAX_ENTRIES)):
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
    count = min(count, _MAX_VALUES)
    if kind == _TEXT_TYPE:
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
    packet = data[start : start + _MAX_BLOCK_BYTES].partition(b"</rdf:RDF>")[0]
    return {
        name.decode().lower(): text.decode("latin-1").strip() for name, text in _XMP_FIELD.findall(packet)
    }
