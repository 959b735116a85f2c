"""The outline model's training data: simulated views of plants, and augmented views of labelled real frames.

No test frame is among the real pictures.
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
from pvscope_ir.arrays import Image, Points
from pvscope_ir.outline_tracing import CORE_INSET, FACE_INSET_PX, STRIDE, network_input, normalise_frame
from pvscope_ir.quadrilaterals import cross, sides, widths
from pvscope_ir.training.outlines import rendering
from pvscope_ir.training.outlines.layout import Layout, ramp, random_layout
from pvscope_ir.training.outlines.sampler import Sampler

SCENE_PX = 224  # the side of a scene
_EMPTY_SHARE = 0.2  # the share of simulated scenes without modules

# Real frames without modules. The others in these folders are held out, to count false outlines on.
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
# These photos are in visible light, but are full of the boxes and straight edges that pass for modules.
_ROOMS = ("adirondack", "art", "moebius", "motorcycle", "pianol", "teddy", "tsukuba", "venus")
_SHOWS_TEST_TABLES = "dji_rjpeg_cameras/XTS_0004.JPG"  # a validation frame, left out for that reason
_MAX_MEGAPIXELS = 50

_OUTSIDE_PX = 8  # how far outside a labelled module the distance to it is computed
_SLIVER_PX = 12  # this near the frame's edge, slivers of modules have no label
_WIDTHS_PX = (10, 110)  # the range of module widths to which a real frame is zoomed


@dataclass(frozen=True)
class Scene:
    """One training example. It is stored as bytes, so that thousands fit in memory."""

    planes: NDArray[np.int8]  # the network's input, times 127
    maps: NDArray[np.uint8]  # face, core, tiny, and the weight of each pixel in the loss; times 255


@dataclass(frozen=True)
class RealFrame:
    """A normalised real frame with its labelled modules, and the polygons that the labels leave out."""

    image: Image
    quads: Points
    whole: NDArray[np.bool_]
    ignore: tuple[Points, ...]


class RealViews:
    """Makes any number of scenes from one real frame, by rotating, zooming and degrading it."""

    def __init__(self, frame: RealFrame) -> None:
        self._image, self._ground_truth = frame.image, _ground_truth(frame)
        self._width_px = float(np.median(widths(frame.quads[frame.whole])))

    def scene(self, rng: Sampler) -> Scene:
        least, most = (width / self._width_px for width in _WIDTHS_PX)
        zoom = rng.log_uniform(max(least, 0.4), min(most, 1.6))
        matrix = self._random_affine(rng, zoom)
        sharp = self._image if zoom > 0.8 else cv2.GaussianBlur(self._image, (0, 0), 0.35 / zoom)
        size = (SCENE_PX, SCENE_PX)
        warped = cv2.warpAffine(sharp, matrix, size, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
        image = np.asarray(warped, np.float32)
        depth, in_core, weight = np.moveaxis(cv2.warpAffine(self._ground_truth, matrix, size), 2, 0)
        face, core = ramp(depth * zoom - FACE_INSET_PX), ramp(in_core * zoom)
        if rng.happens(0.6):
            image += rng.noise(SCENE_PX, rng.log_uniform(40, 200)) * rng.log_uniform(0.02, 0.15)
            if rng.happens(0.3):
                image += rendering.glint(rng, SCENE_PX) * ramp(depth) * 0.3
            blur_px, noise = rng.log_uniform(0.25, 1.0), rng.log_uniform(0.001, 0.015)
            image = rendering.photograph(rng, image, blur_px, noise)
        return make_scene(image, np.stack([face, core, np.zeros_like(face)]), weight.astype(np.float32))

    def _random_affine(self, rng: Sampler, zoom: float) -> Points:
        """Return a random (2, 3) affine transform from the frame to a scene."""
        size = np.array(self._image.shape[::-1])
        leeway = np.maximum(size / 2 - 0.4 * SCENE_PX / zoom, 0.1 * size)
        centre = size / 2 + leeway * (rng.plus_minus(1), rng.plus_minus(1))
        turn = rng.plus_minus(math.pi if rng.happens(0.5) else 0.08)
        stretch = math.exp(rng.plus_minus(0.12))
        rotation = np.array([[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]])
        linear = zoom * rotation @ np.array([[stretch, rng.plus_minus(0.12)], [0, 1 / stretch]])
        return np.column_stack([linear, SCENE_PX / 2 - linear @ centre])


def simulate(rng: Sampler, crops: NDArray[np.uint8], backdrops: Sequence[Image]) -> Scene:
    """Simulate one view. `crops` are real modules, and `backdrops` are real frames without any."""
    if rng.happens(_EMPTY_SHARE):
        if rng.happens(0.1):
            empty = rendering.tiled_floor(rng, SCENE_PX)
        else:
            empty = rendering.background(rng, SCENE_PX, backdrops, real_share=0.75)
        image = rendering.photograph(rng, empty, rng.log_uniform(0.3, 1.2), rng.log_uniform(0.003, 0.05))
        return make_scene(image, np.zeros((3, SCENE_PX, SCENE_PX), np.float32))
    module_px = _random_module_px(rng)
    layout = random_layout(rng, SCENE_PX, module_px)
    ground = rendering.background(rng, SCENE_PX, backdrops, real_share=0.25)
    picture = _render_plant(rng, layout, module_px, ground, crops)
    blur_px = rng.log_uniform(0.35, min(2.2, 0.5 + module_px / 25))
    image = rendering.photograph(rng, picture, blur_px, noise=rng.log_uniform(0.008, 0.1))
    return make_scene(image, layout.targets())


def make_scene(image: Image, targets: Image, weight: Image | None = None) -> Scene:
    """Pack a normalised image with its (3, height, width) true maps, which are shrunk by STRIDE."""
    full = [*targets, np.ones_like(image) if weight is None else weight]
    maps = [cv2.resize(one, None, fx=1 / STRIDE, fy=1 / STRIDE, interpolation=cv2.INTER_AREA) for one in full]
    planes = np.rint(127 * network_input(image)).astype(np.int8)
    return Scene(planes, np.rint(255 * np.stack(maps)).astype(np.uint8))


def load_crops(data: Path) -> NDArray[np.uint8]:
    with np.load(data / "ir" / "infrared_solar_modules" / "modules.npz") as stored:
        return np.asarray(stored["images"][~stored["validation"]], np.uint8)


def load_backdrops(data: Path) -> list[Image]:
    paths = [data / "stereo" / "pairs" / name / "left.png" for name in _ROOMS]
    rooms = [cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_GRAYSCALE) for path in paths]
    thermal = [_read_normalised(data, file) for file in THERMAL_BACKDROPS]
    return thermal + [normalise_frame(np.asarray(room, np.float32)) for room in rooms]


def validation_frames(data: Path, labels: Path) -> list[RealFrame]:
    """Load the frames that the label files in `labels` assign to the validation part."""
    frames = []
    for path in sorted(labels.glob("*__*.json")):
        label = json.loads(path.read_text())
        if label["part"] == "validation" and label["file"] != _SHOWS_TEST_TABLES:
            quads = np.array([module["corners"] for module in label["modules"]], float)
            whole = np.array([module["whole"] for module in label["modules"]])
            ignore = tuple(np.array(polygon, float) for polygon in label["ignore"])
            frames.append(RealFrame(_read_normalised(data, label["file"]), quads, whole, ignore))
    return frames


def _read_normalised(data: Path, file: str) -> Image:
    return normalise_frame(read_thermogram((data / "ir" / file).read_bytes(), _MAX_MEGAPIXELS).values)


def _random_module_px(rng: Sampler) -> float:
    if rng.happens(0.12):
        return rng.log_uniform(4, 13)
    return rng.log_uniform(70, 160) if rng.happens(0.07) else rng.log_uniform(10, 75)


def _render_plant(
    rng: Sampler, layout: Layout, module_px: float, ground: Image, crops: NDArray[np.uint8]
) -> Image:
    contrast = rng.log_uniform(0.8, 9)  # between modules and ground, in units of a seam's contrast
    ground = ground * contrast * rng.log_uniform(0.15, 1.0)
    if rng.happens(0.7):
        ground = _with_shadows(rng, ground, layout, module_px, contrast * rng.uniform(0.2, 1.3))
    ground -= contrast * (rng.uniform(0.3, 1.3) if rng.happens(0.55) else rng.uniform(-1.2, 0.4))

    modules = rendering.module_surface(rng, layout, module_px, crops)
    modules += rng.noise(SCENE_PX, rng.log_uniform(40, 200)) * rng.log_uniform(0.03, 0.6)
    if rng.happens(0.3):
        modules += rendering.glint(rng, SCENE_PX)
    if rng.happens(0.15):  # clouds or a crane, mirrored in the glass
        modules += np.tanh(4 * rng.noise(SCENE_PX, rng.log_uniform(15, 80)) - 4) * rng.plus_minus(0.6)
    gaps = np.maximum(layout.short.seam(0), layout.long.seam(0))
    under = ground * rng.uniform(0, 1) - contrast * rng.uniform(0, 0.7)
    modules += (under - modules) * gaps * rng.one_of(0, 1)
    picture = ground + (modules - ground) * layout.cover()
    if rng.happens(0.15):
        rendering.add_strokes(rng, picture, 1 + rng.index(4), 1.5)
    return picture


def _with_shadows(rng: Sampler, ground: Image, layout: Layout, module_px: float, depth: float) -> Image:
    shift = rng.normal(2) * module_px * rng.uniform(0.1, 0.9)
    matrix = np.column_stack([np.eye(2), shift])
    shadow = cv2.warpAffine(layout.cover(), matrix, (SCENE_PX, SCENE_PX), borderMode=cv2.BORDER_REPLICATE)
    shadow = cv2.GaussianBlur(shadow, (0, 0), rng.log_uniform(0.5, 3))
    return np.asarray(ground * (1 - shadow * rng.uniform(0, 0.9)) - shadow * depth, np.float32)


def _ground_truth(frame: RealFrame) -> Image:
    """Return (height, width, 3): the distances inside a module and inside its core, and the loss weight."""
    height, width = frame.image.shape
    last = np.array([width - 1.0, height - 1.0])
    pixels = np.dstack(np.meshgrid(np.arange(width), np.arange(height))).astype(np.float64)
    truth = np.full((height, width, 3), -_OUTSIDE_PX, np.float32)
    typical_width = float(np.median(widths(frame.quads[frame.whole])))
    for quad, whole in zip(frame.quads, frame.whole, strict=True):
        left, top = np.maximum(quad.min(axis=0).astype(int) - _OUTSIDE_PX, 0)
        right, bottom = quad.max(axis=0).astype(int) + _OUTSIDE_PX
        window = np.s_[top:bottom, left:right]
        depth = _depth(quad, pixels[window], last)
        in_core = depth - CORE_INSET * (float(widths(quad)) if whole else typical_width)
        truth[window][..., :2] = np.maximum(truth[window][..., :2], np.dstack([depth, in_core]))
    interior = (np.minimum(pixels, last - pixels) > _SLIVER_PX).all(axis=2)
    labelled = (interior | (truth[..., 0] > -1)).astype(np.uint8)
    for polygon in frame.ignore:
        cv2.fillPoly(labelled, [np.rint(polygon).astype(np.int32)], 0)
    truth[..., 2] = labelled
    return truth


def _depth(quad: Points, pixels: Points, last: Points) -> Image:
    """Return how far inside the module each pixel lies, ignoring any side where the frame's edge cuts it."""
    depths = []
    for corner, step in zip(quad, sides(quad), strict=True):
        ends = np.array([corner, corner + step])
        if not ((ends < 1).all(axis=0) | (ends > last - 1).all(axis=0)).any():
            depths.append(cross(step, pixels - corner) / np.linalg.norm(step))
    return np.asarray(np.min(depths, axis=0), np.float32)
