"""A simulated flight along the plant, with the camera straight down. Its frames overlap."""

from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, TiffImagePlugin

from tools.demo import plant
from tools.demo.textures import mottle

IRRADIANCE_W_M2 = 900
# The rows and columns of each faulty module's warm cells, and their rise in kelvin.
FAULTS: dict[str, tuple[tuple[int | slice, int | slice], float]] = {
    "INV1/S1/17": (np.s_[3, 4], 48),
    "INV2/S2/14": (np.s_[:, :2], 6),
    "INV3/S1/06": (np.s_[:, :], 5),
    "INV3/S2/19": (np.s_[7, 1], 17),
}
_GROUND_C, _MODULE_C, _FRAME_C = 31, 46, 37
_FRAME_PX, _FOCAL_35_MM = (640, 512), 40
_PX_A_METRE, _FINER = 30, 3  # The scene is drawn finer than the sensor sees it.
_SCENE_M, _MARGIN_M = (32, 20), (4, 3)
_STATIONS_M = ((8.5, 7.0), (11.5, 7.2), (14.5, 6.9))


def write_flight(folder: Path) -> None:
    random = np.random.default_rng(0)
    scene = cv2.resize(_scene(random), None, fx=1 / _FINER, fy=1 / _FINER, interpolation=cv2.INTER_AREA)
    scene = cv2.GaussianBlur(scene, (0, 0), 0.6)
    for number, station in enumerate(_STATIONS_M, start=1):
        centre = np.add(station, _MARGIN_M) * _PX_A_METRE - 0.5
        seen = cv2.getRectSubPix(scene, _FRAME_PX, centre.tolist())
        celsius = (seen + random.normal(0, 0.08, seen.shape)).astype(np.float32)
        Image.fromarray(celsius).save(folder / f"simulated frame {number}.tif", tiffinfo=_tags(station))


def _scene(random: np.random.Generator) -> NDArray[np.float32]:
    scale = _PX_A_METRE * _FINER
    scene = _GROUND_C + 1.6 * mottle(random, _SCENE_M[1] * scale, _SCENE_M[0] * scale, 9, 24, 70, 260)
    width, height = (round(side * scale) for side in plant.MODULE_M)
    for module in plant.MODULES:
        cells = random.normal(_MODULE_C + random.normal(0, 0.15), 0.12, (10, 6))
        if module.id in FAULTS:
            where, rise_k = FAULTS[module.id]
            cells[where] += rise_k
        glass = cv2.resize(cells, (width - 4, height - 4), interpolation=cv2.INTER_NEAREST)
        left, top = np.rint(np.add(module.corner_m, _MARGIN_M) * scale).astype(int)
        framed = np.pad(cv2.GaussianBlur(glass, (0, 0), 2), 2, constant_values=_FRAME_C)
        scene[top : top + height, left : left + width] = framed
    return scene


def _tags(station_m: tuple[float, float]) -> TiffImagePlugin.ImageFileDirectory_v2:
    """The unit, the lens and the pose, as a drone with a centimetre fix writes them."""
    latitude, longitude = plant.coordinates(*station_m)
    focal_px = _FOCAL_35_MM * np.hypot(*_FRAME_PX) / np.hypot(36, 24)
    pose = {
        "GpsLatitude": latitude,
        "GpsLongitude": longitude,
        "RelativeAltitude": round(focal_px / _PX_A_METRE, 2),
        "GimbalYawDegree": 0,
        "GimbalPitchDegree": -90,
        "GimbalRollDegree": 0,
        "RtkFlag": 50,
    }
    fields = " ".join(f'drone-dji:{name}="{value}"' for name, value in pose.items())
    tags = TiffImagePlugin.ImageFileDirectory_v2()
    tags[ExifTags.Base.ImageDescription] = "Simulated temperatures in Celsius"
    tags[ExifTags.Base.FocalLengthIn35mmFilm] = _FOCAL_35_MM
    tags[ExifTags.Base.XMLPacket] = f"<rdf:RDF><rdf:Description {fields}/></rdf:RDF>".encode()
    return tags
