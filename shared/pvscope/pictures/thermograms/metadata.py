"""Camera, time, pose and focal length, from EXIF and XMP."""

import math
import re
from dataclasses import replace
from datetime import datetime

from pvscope.pictures.thermograms.exif import Tags, Value
from pvscope.pictures.thermograms.levels import size_of
from pvscope.pictures.thermograms.model import Pose, Thermogram

_MAKE, _MODEL, _CHANGED, _TAKEN, _TAKEN_ZONE, _TAKEN_FRACTION = 0x10F, 0x110, 0x132, 0x9003, 0x9011, 0x9291
_FOCAL_MM, _DIGITAL_ZOOM, _FOCAL_35_MM = 0x920A, 0xA404, 0xA405
_LATITUDE_SIDE, _LATITUDE, _LONGITUDE_SIDE, _LONGITUDE = 1, 2, 3, 4
_RTK_FIXED = 50  # DJI's flag for a centimetre fix; lower ones are single-point or float solutions.
_FULL_FRAME_DIAGONAL_MM = math.hypot(36, 24)

# Pixels across the sensor and their pitch in mm, by EXIF model. None where a model has several sensors.
_SENSORS: dict[str, tuple[int | None, float]] = {
    **dict.fromkeys(("FLIR", "XT", "XTR", "XT2", "ZENMUSEXT", "XTS"), (None, 0.017)),
    **dict.fromkeys(("ZH20T", "ZH20N", "H20T", "H20N", "M30T", "M3T", "M3TD", "M4T", "M4TD"), (640, 0.012)),
    "MAVIC2ENTERPRISEADVANCED": (640, 0.012),
    **dict.fromkeys(("H30T", "ZH30T"), (1280, 0.012)),
}
_TAU_WIDTHS = (336, 640)
_LENS_MM = {"MAVIC2ENTERPRISEADVANCED": 9.0}  # Its files do not say.
_THERMAL_SIZES = {(336, 256), (640, 512), (1280, 1024)}  # No visible-light camera of DJI's has these.


def described(frame: Thermogram, tags: Tags, zoomed: bool) -> Thermogram:
    return replace(
        frame,
        camera=camera_name(tags) or frame.camera,
        taken_at=taken_at(tags) or frame.taken_at,
        pose=read_pose(tags),
        focal_px=focal_px(tags, size_of(frame.values), zoomed) or frame.focal_px,
    )


def camera_name(tags: Tags) -> str:
    make, model = tags.text(_MAKE), tags.text(_MODEL)
    brand = make.partition(" ")[0]
    return model if model.lower().startswith(brand.lower()) else f"{brand} {model}".strip()


def names_thermal_camera(tags: Tags, size: tuple[int, int] | None) -> bool:
    """Most thermal drones carry a visible-light camera under the same model name, so size counts too."""
    if source := tags.xmp.get("imagesource"):
        return source.lower().startswith(("infrared", "thermal"))
    return tags.xmp.get("bandname") == "LWIR" or (_model(tags) in _SENSORS and size in _THERMAL_SIZES)


def taken_at(tags: Tags) -> datetime | None:
    digits = re.findall(r"\d+", tags.text(_TAKEN) or tags.text(_CHANGED))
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


def read_pose(tags: Tags) -> Pose:
    latitude, longitude = _position(tags)
    yaw, pitch, roll = (
        tags.xmp_number(f"Gimbal{axis}Degree", -360, 360) for axis in ("Yaw", "Pitch", "Roll")
    )
    if yaw == pitch == roll == 0:  # What a gimbal writes that has not reported.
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


def focal_px(tags: Tags, size: tuple[int, int], zoomed: bool) -> float | None:
    """For a frame of this size. Digital zoom crops the picture that a viewer shows, but not raw data."""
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
    latitude = _degrees(tags.gps.get(_LATITUDE), tags.gps.get(_LATITUDE_SIDE) == "S", 90)
    longitude = _degrees(tags.gps.get(_LONGITUDE), tags.gps.get(_LONGITUDE_SIDE) == "W", 180)
    for position in (
        (tags.xmp_number("GpsLatitude", -90, 90), tags.xmp_number("GpsLongitude", -180, 180)),
        (latitude, longitude),
    ):
        if None not in position and any(position):  # Without a fix, cameras write zeros.
            return position
    return None, None


def _degrees(parts: Value | None, negative: bool, greatest: float) -> float | None:
    if not isinstance(parts, tuple):
        return None
    degrees = sum(part / 60**index for index, part in enumerate(parts[:3]))
    return (-degrees if negative else degrees) if abs(degrees) <= greatest else None
