"""The real pictures that the recipe learns from. No test frame is among them."""

import json
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope.pictures.thermograms import read_thermogram
from pvscope_ir.outline_maps import Plane, levelled
from pvscope_ir.quadrilaterals import Points

# The other frames without modules in these folders are held out, to count false outlines on.
THERMAL_BACKDROPS = (
    "dji_rjpeg_cameras/H20N_0001.JPG",
    "dji_rjpeg_cameras/H20T_0001.JPG",
    "dji_rjpeg_cameras/M2EA_0001.JPG",
    "dji_rjpeg_cameras/M3TD_0006.JPG",
    "dji_rjpeg_cameras/M4T_0002.JPG",
    "flir_misc_cameras/DJI_XTR.jpg",
    "flir_with_reference/AFCIs_Infrared.jpg",
    "flir_with_reference/Aqua_Tower_thermal_imaging.jpg",
    "flir_with_reference/Infrared_image_of_people_in_the_laboratory.jpg",
    "flir_with_reference/Kujawy_wiatrak.jpg",
    "flir_with_reference/Steam_Train_Valves_Thermal_Image.jpg",
    "flir_with_reference/Termografia.jpg",
    "flir_with_reference/Thermogramme_infiltrometrie.jpg",
)
# Visible light, but full of the boxes and straight edges that pass for modules.
_ROOMS = ("adirondack", "art", "moebius", "motorcycle", "pianol", "teddy", "tsukuba", "venus")
_SHOWS_TEST_TABLES = "dji_rjpeg_cameras/XTS_0004.JPG"
_MAX_MEGAPIXELS = 50


@dataclass(frozen=True)
class RealFrame:
    level: Plane
    quads: Points
    whole: NDArray[np.bool_]
    ignore: tuple[Points, ...]


def _thermal(data: Path, file: str) -> Plane:
    return levelled(read_thermogram((data / "ir" / file).read_bytes(), _MAX_MEGAPIXELS).values)


def module_crops(data: Path) -> NDArray[np.uint8]:
    with np.load(data / "ir" / "infrared_solar_modules" / "modules.npz") as stored:
        return np.asarray(stored["images"][~stored["validation"]], np.uint8)


def backdrops(data: Path) -> list[Plane]:
    paths = [data / "stereo" / "pairs" / name / "left.png" for name in _ROOMS]
    rooms = [cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_GRAYSCALE) for path in paths]
    thermal = [_thermal(data, file) for file in THERMAL_BACKDROPS]
    return thermal + [levelled(np.asarray(room, np.float32)) for room in rooms]


def validation_frames(data: Path, labels: Path) -> list[RealFrame]:
    frames = []
    for path in sorted(labels.glob("*__*.json")):
        label = json.loads(path.read_text())
        if label["part"] == "validation" and label["file"] != _SHOWS_TEST_TABLES:
            quads = np.array([module["corners"] for module in label["modules"]], float)
            whole = np.array([module["whole"] for module in label["modules"]])
            ignore = tuple(np.array(polygon, float) for polygon in label["ignore"])
            frames.append(RealFrame(_thermal(data, label["file"]), quads, whole, ignore))
    return frames
