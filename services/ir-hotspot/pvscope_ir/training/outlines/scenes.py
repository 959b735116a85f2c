"""The real pictures that the recipe learns from. No test frame is among them.

Simulated thermal views of solar plants, with their exact maps.

Views of labelled real frames, turned, zoomed and photographed anew.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope.pictures.thermograms import read_thermogram
from pvscope_ir.outline_tracing import (
    CORE_INSET,
    FACE_INSET_PX,
    STRIDE,
    Plane,
    network_input,
    normalise_frame,
)
from pvscope_ir.quadrilaterals import Points, cross, sides, widths
from pvscope_ir.training.outlines import rendering
from pvscope_ir.training.outlines.layout import Layout, ramp, random_layout
from pvscope_ir.training.outlines.sampler import Sampler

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
    return normalise_frame(read_thermogram((data / "ir" / file).read_bytes(), _MAX_MEGAPIXELS).values)


def module_crops(data: Path) -> NDArray[np.uint8]:
    with np.load(data / "ir" / "infrared_solar_modules" / "modules.npz") as stored:
        return np.asarray(stored["images"][~stored["validation"]], np.uint8)


def backdrops(data: Path) -> list[Plane]:
    paths = [data / "stereo" / "pairs" / name / "left.png" for name in _ROOMS]
    rooms = [cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_GRAYSCALE) for path in paths]
    thermal = [_thermal(data, file) for file in THERMAL_BACKDROPS]
    return thermal + [normalise_frame(np.asarray(room, np.float32)) for room in rooms]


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


SCENE_PX = 224
_EMPTY_SHARE = 0.2


@dataclass(frozen=True)
class Scene:
    """In bytes, so that thousands fit in memory."""

    planes: NDArray[np.int8]  # the network's input, times 127
    maps: NDArray[np.uint8]  # face, core, tiny, and the weight of each pixel in the loss; times 255


def make_scene(level: Plane, targets: Plane, weight: Plane | None = None) -> Scene:
    full = [*targets, np.ones_like(level) if weight is None else weight]
    maps = [cv2.resize(one, None, fx=1 / STRIDE, fy=1 / STRIDE, interpolation=cv2.INTER_AREA) for one in full]
    planes = np.rint(127 * network_input(level)).astype(np.int8)
    return Scene(planes, np.rint(255 * np.stack(maps)).astype(np.uint8))


def _module_px(chance: Sampler) -> float:
    if chance.happens(0.12):
        return chance.scale(4, 13)
    return chance.scale(70, 160) if chance.happens(0.07) else chance.scale(10, 75)


def _with_shadows(chance: Sampler, ground: Plane, layout: Layout, module_px: float, depth: float) -> Plane:
    shift = chance.normal(2) * module_px * chance.between(0.1, 0.9)
    matrix = np.column_stack([np.eye(2), shift])
    shadow = cv2.warpAffine(layout.cover(), matrix, (SCENE_PX, SCENE_PX), borderMode=cv2.BORDER_REPLICATE)
    shadow = cv2.GaussianBlur(shadow, (0, 0), chance.scale(0.5, 3))
    return np.asarray(ground * (1 - shadow * chance.between(0, 0.9)) - shadow * depth, np.float32)


def _plant(
    chance: Sampler, layout: Layout, module_px: float, ground: Plane, crops: NDArray[np.uint8]
) -> Plane:
    contrast = chance.scale(0.8, 9)  # between modules and ground, in units of a seam's contrast
    ground = ground * contrast * chance.scale(0.15, 1.0)
    if chance.happens(0.7):
        ground = _with_shadows(chance, ground, layout, module_px, contrast * chance.between(0.2, 1.3))
    ground -= contrast * (chance.between(0.3, 1.3) if chance.happens(0.55) else chance.between(-1.2, 0.4))

    modules = rendering.surface(chance, layout, module_px, crops)
    modules += chance.clouds(SCENE_PX, chance.scale(40, 200)) * chance.scale(0.03, 0.6)
    if chance.happens(0.3):
        modules += rendering.glint(chance, SCENE_PX)
    if chance.happens(0.15):  # clouds or a crane, mirrored in the glass
        modules += np.tanh(4 * chance.clouds(SCENE_PX, chance.scale(15, 80)) - 4) * chance.around(0.6)
    gaps = np.maximum(layout.short.seam(0), layout.long.seam(0))
    under = ground * chance.between(0, 1) - contrast * chance.between(0, 0.7)
    modules += (under - modules) * gaps * chance.one_of(0, 1)
    picture = ground + (modules - ground) * layout.cover()
    if chance.happens(0.15):
        rendering.add_strokes(chance, picture, 1 + chance.below(4), 1.5)
    return picture


def simulate(chance: Sampler, crops: NDArray[np.uint8], backdrops: Sequence[Plane]) -> Scene:
    """One view. `crops` are real modules, and `backdrops` real frames without any."""
    if chance.happens(_EMPTY_SHARE):
        floor = chance.happens(0.1)
        empty = (
            rendering.tiled_floor(chance, SCENE_PX)
            if floor
            else rendering.ground(chance, SCENE_PX, backdrops, 0.75)
        )
        level = rendering.photograph(chance, empty, chance.scale(0.3, 1.2), chance.scale(0.003, 0.05))
        return make_scene(level, np.zeros((3, SCENE_PX, SCENE_PX), np.float32))
    module_px = _module_px(chance)
    layout = random_layout(chance, SCENE_PX, module_px)
    picture = _plant(chance, layout, module_px, rendering.ground(chance, SCENE_PX, backdrops, 0.25), crops)
    blur_px = chance.scale(0.35, min(2.2, 0.5 + module_px / 25))
    return make_scene(
        rendering.photograph(chance, picture, blur_px, chance.scale(0.008, 0.1)), layout.targets()
    )


_OUTSIDE_PX = 8
_SLIVER_PX = 12  # slivers of modules at the frame's edge have no label
_WIDTHS_PX = (10, 110)


def _depth(quad: Points, pixels: Points, last: Points) -> Plane:
    """How far inside the module each pixel lies. A cut by the frame's edge is no side of it."""
    depths = []
    for corner, step in zip(quad, sides(quad), strict=True):
        ends = np.array([corner, corner + step])
        if not ((ends < 1).all(axis=0) | (ends > last - 1).all(axis=0)).any():
            depths.append(cross(step, pixels - corner) / np.linalg.norm(step))
    return np.asarray(np.min(depths, axis=0), np.float32)


def _truth(frame: RealFrame) -> Plane:
    """For each pixel: its depth in a module, its depth in that module's core, and whether it counts."""
    height, width = frame.level.shape
    last = np.array([width - 1.0, height - 1.0])
    pixels = np.dstack(np.meshgrid(np.arange(width), np.arange(height))).astype(np.float64)
    truth = np.full((height, width, 3), -_OUTSIDE_PX, np.float32)
    usual = float(np.median(widths(frame.quads[frame.whole])))
    for quad, whole in zip(frame.quads, frame.whole, strict=True):
        left, top = np.maximum(quad.min(axis=0).astype(int) - _OUTSIDE_PX, 0)
        right, bottom = quad.max(axis=0).astype(int) + _OUTSIDE_PX
        window = np.s_[top:bottom, left:right]
        depth = _depth(quad, pixels[window], last)
        in_core = depth - CORE_INSET * (float(widths(quad)) if whole else usual)
        truth[window][..., :2] = np.maximum(truth[window][..., :2], np.dstack([depth, in_core]))
    inland = (np.minimum(pixels, last - pixels) > _SLIVER_PX).all(axis=2)
    counts = (inland | (truth[..., 0] > -1)).astype(np.uint8)
    for polygon in frame.ignore:
        cv2.fillPoly(counts, [np.rint(polygon).astype(np.int32)], 0)
    truth[..., 2] = counts
    return truth


class RealViews:
    """Any number of different scenes from one frame."""

    def __init__(self, frame: RealFrame) -> None:
        self._level, self._truth = frame.level, _truth(frame)
        self._width_px = float(np.median(widths(frame.quads[frame.whole])))

    def _placement(self, chance: Sampler, zoom: float) -> Points:
        size = np.array(self._level.shape[::-1])
        play = np.maximum(size / 2 - 0.4 * SCENE_PX / zoom, 0.1 * size)
        centre = size / 2 + play * (chance.around(1), chance.around(1))
        turn = chance.around(math.pi if chance.happens(0.5) else 0.08)
        stretch = math.exp(chance.around(0.12))
        rotation = np.array([[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]])
        linear = zoom * rotation @ np.array([[stretch, chance.around(0.12)], [0, 1 / stretch]])
        return np.column_stack([linear, SCENE_PX / 2 - linear @ centre])

    def scene(self, chance: Sampler) -> Scene:
        least, most = (width / self._width_px for width in _WIDTHS_PX)
        zoom = chance.scale(max(least, 0.4), min(most, 1.6))
        matrix = self._placement(chance, zoom)
        sharp = self._level if zoom > 0.8 else cv2.GaussianBlur(self._level, (0, 0), 0.35 / zoom)
        level = np.asarray(
            cv2.warpAffine(
                sharp, matrix, (SCENE_PX, SCENE_PX), flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT
            ),
            np.float32,
        )
        depth, in_core, weight = np.moveaxis(cv2.warpAffine(self._truth, matrix, (SCENE_PX, SCENE_PX)), 2, 0)
        face, core = ramp(depth * zoom - FACE_INSET_PX), ramp(in_core * zoom)
        if chance.happens(0.6):
            level += chance.clouds(SCENE_PX, chance.scale(40, 200)) * chance.scale(0.02, 0.15)
            if chance.happens(0.3):
                level += rendering.glint(chance, SCENE_PX) * ramp(depth) * 0.3
            level = rendering.photograph(chance, level, chance.scale(0.25, 1.0), chance.scale(0.001, 0.015))
        return make_scene(level, np.stack([face, core, np.zeros_like(face)]), weight.astype(np.float32))
