"""Thermal cameras, as far as planning needs them: a sensor's size and a focal length in pixels."""

import math
import re
from dataclasses import dataclass

from pvscope.errors import InputError

_SIDES_PX = (16, 8192)


@dataclass(frozen=True)
class Camera:
    name: str
    size: tuple[int, int]  # width and height of the sensor, not of an enlarged picture
    focal_px: float

    def __post_init__(self) -> None:
        for side in self.size:
            require("sensor's side", side, *_SIDES_PX, "pixels")
        require("field of view", self.field_of_view_deg, 1, 150, "degrees")

    @classmethod
    def from_lens(
        cls, size: tuple[int, int], pixel_pitch_um: float, lens_mm: float, name: str = ""
    ) -> "Camera":
        require("pixel pitch", pixel_pitch_um, 1, 100, "µm")
        require("lens", lens_mm, 1, 500, "mm")
        return cls(name or f"Camera with a {lens_mm:g} mm lens", size, 1000 * lens_mm / pixel_pitch_um)

    @classmethod
    def from_field_of_view(cls, size: tuple[int, int], across_deg: float, name: str = "") -> "Camera":
        require("field of view", across_deg, 1, 150, "degrees")
        return cls(name or "Camera", size, size[0] / 2 / math.tan(math.radians(across_deg / 2)))

    @property
    def field_of_view_deg(self) -> float:
        """Across the frame's width."""
        return round(2 * math.degrees(math.atan2(self.size[0] / 2, self.focal_px)), 6)


def require(what: str, value: float, low: float, high: float, unit: str) -> None:
    if not low <= value <= high:
        raise InputError(f"The {what} of {value:g} is out of range. Give {low:g} to {high:g} {unit}.")


CAMERAS = {
    "m3t": Camera.from_lens((640, 512), 12, 9.1, "DJI Mavic 3T"),
    "m3td": Camera.from_lens((640, 512), 12, 9.1, "DJI Matrice 3TD"),
    "m30t": Camera.from_lens((640, 512), 12, 9.1, "DJI Matrice 30T"),
    "m4t": Camera.from_lens((640, 512), 12, 12, "DJI Matrice 4T"),
    "m2ea": Camera.from_lens((640, 512), 12, 9, "DJI Mavic 2 Enterprise Advanced"),
    "h20t": Camera.from_lens((640, 512), 12, 13.5, "DJI Zenmuse H20T"),
    "h30t": Camera.from_lens((1280, 1024), 12, 24, "DJI Zenmuse H30T"),
    "xt2-13": Camera.from_lens((640, 512), 17, 13, "DJI Zenmuse XT2, 13 mm"),
    "xt2-19": Camera.from_lens((640, 512), 17, 19, "DJI Zenmuse XT2, 19 mm"),
    "xt-336-9": Camera.from_lens((336, 256), 17, 9, "DJI Zenmuse XT 336, 9 mm"),
    "flir-e8": Camera.from_field_of_view((320, 240), 45, "FLIR E8"),
}


def named_camera(name: str) -> Camera:
    """By its key or its full name, however it is spaced and capitalised."""
    for key, camera in CAMERAS.items():
        if _plain(name) in (_plain(key), _plain(camera.name)):
            return camera
    raise InputError(
        f"The camera {name!r} is not known. Name one of {', '.join(CAMERAS)}, "
        "or give its resolution and field of view."
    )


def _plain(name: str) -> str:
    return re.sub(r"dji|[^a-z0-9]", "", name.lower())
