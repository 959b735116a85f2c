"""A simulated stereo pair: the plant's tables on grass, seen from the south-west."""

import math
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image

from tools.demo import plant
from tools.demo.textures import mottle

_SIZE_PX, _FOCAL_PX, _FINER = (640, 400), 640, 2
_STATION_M = (-2.0, -6.5, 7.0)  # east, north and up from the nearest table's corner
_HEADING, _DIP, _TILT = np.radians((32, 30, 20))
_BASELINE_M = 0.5


def write_pair(folder: Path) -> None:
    random = np.random.default_rng(0)
    grass = np.add((104, 122, 70), mottle(random, 1600, 1600, 2, 5, 16, 90)[..., None] * (13, 12, 9))
    table = _table(random)
    length_m, slope_m = plant.MODULES_PER_STRING * plant.MODULE_M[0], plant.STRINGS * plant.MODULE_M[1]
    up_slope = np.array([0, math.cos(_TILT), math.sin(_TILT)]) * slope_m
    # Each is a texture, a corner and two sides. The farthest comes first.
    planes: list[tuple[Any, ...]] = [(grass, (-15, -10, 0), (80, 0, 0), (0, 80, 0))]
    planes += [(table, (0, 5.4 * at, 0.6), (length_m, 0, 0), up_slope) for at in range(plant.INVERTERS)[::-1]]
    for name, offset_m in (("left", 0), ("right", _BASELINE_M)):
        view = np.zeros((_SIZE_PX[1] * _FINER, _SIZE_PX[0] * _FINER, 3), np.uint8)
        for plane in planes:
            _draw(view, offset_m, *plane)
        sharp = cv2.resize(view, _SIZE_PX, interpolation=cv2.INTER_AREA)
        noisy = np.clip(sharp + random.normal(0, 2, sharp.shape), 0, 255).astype(np.uint8)
        Image.fromarray(noisy).save(folder / f"simulated {name}.png")


def _table(random: np.random.Generator) -> NDArray[Any]:
    cell = np.pad(np.full((13, 13, 3), (30, 48, 96)), ((1, 0), (1, 0), (0, 0)), constant_values=120)
    module = np.pad(np.tile(cell, (10, 6, 1)), ((3, 3), (3, 3), (0, 0)), constant_values=205)
    table = np.tile(module, (plant.STRINGS, plant.MODULES_PER_STRING, 1))
    return table + 6 * mottle(random, table.shape[0], table.shape[1], 4, 14, 120)[..., None]


def _draw(
    view: NDArray[np.uint8], offset_m: float, texture: NDArray[Any], corner: ArrayLike, *sides: ArrayLike
) -> None:
    right = np.array([math.cos(_HEADING), -math.sin(_HEADING), 0])
    ahead = np.array([math.sin(_HEADING), math.cos(_HEADING), -math.tan(_DIP)]) * math.cos(_DIP)
    height, width = view.shape[:2]
    lens = np.array([[_FOCAL_PX * _FINER, 0, width / 2], [0, _FOCAL_PX * _FINER, height / 2], [0, 0, 1]])
    steps = np.divide(np.array(sides), [[texture.shape[1]], [texture.shape[0]]])
    placed = np.column_stack([*steps, np.subtract(corner, _STATION_M) - offset_m * right])
    warp = lens @ np.array([right, np.cross(ahead, right), ahead]) @ placed
    levels = np.clip(texture, 0, 255).astype(np.uint8)
    cv2.warpPerspective(levels, warp, (width, height), view, borderMode=cv2.BORDER_TRANSPARENT)
