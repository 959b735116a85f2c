"""Training data: three real scenes with heavy augmentation, and simulated pairs of other pictures.

Each pair is compressed and then prepared by the decoder's own code, so training sees what serving will.
"""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from PIL import Image
from sklearn.datasets import load_sample_images

from pvscope_stereo.colour import RGB_TO_YCBCR, YCBCR_OFFSET, YCBCR_TO_RGB, Planes, as_rgb, decode_colour
from pvscope_stereo.compression import read_quantisation, read_ycbcr
from pvscope_stereo.restoring.matching import match_views, remap
from pvscope_stereo.restoring.restorer import ALIGNMENT, PLANE_COUNT, Pair, condition_vector, input_planes

Picture = NDArray[Any]

# The last two show the same scene. All other Middlebury pairs are held out.
TRAINING_PAIRS = ("cones", "art", "motorcycle", "motorcyclee")
# An example's planes after the network's input: the ideal change, and the marks that only one view has.
CHANGE, LEFT_MARKS, RIGHT_MARKS = slice(PLANE_COUNT, PLANE_COUNT + 3), PLANE_COUNT + 3, PLANE_COUNT + 4
_HEIGHT, _WIDTH = 304, 576


@dataclass(frozen=True)
class Example:
    planes: NDArray[np.float16]  # (height, width, PLANE_COUNT + 5)
    conditions: Planes
    plain_error: float  # The mean squared error without restoring, in typical quantisation steps.


class Scenes:
    def __init__(self, pairs_folder: Path) -> None:
        self._pairs = [
            [
                decode_colour((pairs_folder / name / f"{side}.png").read_bytes(), 10)
                for side in ("left", "right")
            ]
            for name in TRAINING_PAIRS
        ]
        self._photos = load_sample_images().images

    def draw(self, random: Generator) -> list[Picture]:
        """Return a random left and right view, as floating-point RGB."""
        choice = random.random()
        if choice < 0.68:
            views = _rescale_and_crop(self._pairs[random.choice(4, p=(0.22, 0.4, 0.3, 0.08))], random)
        else:
            scene = self._photos[random.integers(2)] if choice < 0.78 else _dead_leaves(random)
            views = _simulate_pair(scene.astype(np.float32), random)
        return _augment_colours(views, random)


def make_example(views: list[Picture], random: Generator) -> Example:
    """Mark and compress a pair at random, and return the network's input together with its target."""
    height, width = (side // ALIGNMENT * ALIGNMENT for side in views[0].shape[:2])
    (left, left_marks), (right, right_marks) = (_add_marks(view[:height, :width], random) for view in views)
    mode = "L" if random.random() < 0.08 else "RGB"
    subsampling = str(random.choice(("4:2:0", "4:2:2", "4:4:4"), p=(0.76, 0.14, 0.1)))
    usual = random.random() < 0.6
    right_quality = int(random.integers(55, 81) if usual else random.integers(15, 99))
    left_quality = 85 if usual else int(np.clip(right_quality + random.integers(-5, 40), 60, 98))
    left_picture, right_picture = (Image.fromarray(view).convert(mode) for view in (left, right))
    left_jpeg = _to_jpeg(left_picture, left_quality, subsampling)
    right_jpeg = _to_jpeg(right_picture, right_quality, subsampling)

    left, plain = (np.asarray(Image.open(io.BytesIO(jpeg))) for jpeg in (left_jpeg, right_jpeg))
    left_quantisation, quantisation = read_quantisation(left_jpeg), read_quantisation(right_jpeg)
    assert left_quantisation and quantisation
    pair = Pair(left, left_quantisation.step, read_ycbcr(right_jpeg), quantisation, match_views(left, plain))
    window = slice(0, height), slice(0, width)
    truth = as_rgb(np.asarray(right_picture)) @ RGB_TO_YCBCR.T + YCBCR_OFFSET
    change = (truth - pair.right_planes) / quantisation.step

    left_marks = remap(left_marks, pair.matches.positions_in(window), cv2.INTER_LINEAR)
    planes = np.dstack([input_planes(pair, window).transpose(1, 2, 0), change, left_marks, right_marks])
    return Example(
        planes.astype(np.float16), condition_vector(pair), float(np.square(change @ YCBCR_TO_RGB.T).mean())
    )


def _rescale_and_crop(pair: list[Picture], random: Generator) -> list[Picture]:
    views: list[Picture] = [view.astype(np.float32) for view in pair[:: random.choice((1, -1))]]
    if random.random() < 0.7:
        scale = float(np.exp(random.uniform(np.log(0.55), np.log(2.8))))
        interpolation = cv2.INTER_AREA if scale < 1 else cv2.INTER_LANCZOS4
        views = [cv2.resize(view, None, fx=scale, fy=scale, interpolation=interpolation) for view in views]
        # Enlarging blurs the sensor's noise, which a large photo has in every pixel.
        views = _add_noise(views, random.uniform(0, 1.8) * (scale > 1), random)
    top, left = (
        random.integers(max(side - kept, 8))
        for side, kept in zip(views[0].shape, (_HEIGHT, _WIDTH), strict=False)
    )
    return [view[top : top + _HEIGHT, left : left + _WIDTH] for view in views]


def _dead_leaves(random: Generator) -> Picture:
    """Draw a dead-leaves picture: overlapping shapes of all sizes, with statistics like those of photos."""
    size = np.array([_WIDTH, _HEIGHT]) * 2
    scene = np.full((size[1], size[0], 3), 128, np.uint8)
    saturation = random.uniform(5, 45)
    radii = random.uniform(3, 16) / np.sqrt(random.uniform(0.0008, 1, random.integers(200, 3000)))
    for radius in sorted(radii, key=lambda radius: -radius * random.uniform(0.2, 1)):
        colour = (random.uniform(10, 235) + random.normal(0, saturation, 3)).clip(0, 255).tolist()
        centre, kind = random.uniform(0, size), random.random()
        corners = (centre + random.normal(0, radius, (4, 2))).astype(np.int32)
        if kind < 0.4:
            cv2.circle(scene, centre.astype(int).tolist(), int(radius), colour, -1, cv2.LINE_AA)
        elif kind < 0.9:
            cv2.fillPoly(scene, [corners], colour, cv2.LINE_AA)
        else:  # A few parallel lines, like the fingers of a cell.
            pitch = random.normal(0, 10, 2)
            lines = [
                (corners[:2] + index * pitch).astype(np.int32) for index in range(random.integers(1, 12))
            ]
            cv2.polylines(scene, lines, False, colour, int(random.integers(1, 4)), cv2.LINE_AA)
    texture = sum(_smooth_noise(scene, cell, random) * random.uniform(0, 0.05) for cell in (2, 5, 14, 150))
    return scene * (1 + np.asarray(texture))[..., None]


def _simulate_pair(scene: Picture, random: Generator) -> list[Picture]:
    """Make two views of a picture by warping it with a smooth disparity that has steps, then shrinking."""
    height, width = scene.shape[:2]
    scene = cv2.GaussianBlur(scene, (0, 0), random.uniform(0.3, 1.6))
    across = 5 * _smooth_noise(scene, 200, random) + random.uniform(0, 14) * (
        _smooth_noise(scene, 150, random) > 0.5
    )
    columns, rows = np.meshgrid(np.arange(width), np.arange(height))
    positions = np.array(
        [columns + across + random.normal(0, 20), rows + _smooth_noise(scene, 400, random)], np.float32
    )
    other = cv2.remap(scene, positions[0], positions[1], cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
    scale = min(random.uniform(0.55, 0.75), _WIDTH / width)
    views = [
        cv2.resize(view, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA) for view in (other, scene)
    ]
    return _add_noise(views, random.uniform(0, 1.7) ** 2, random)


def _augment_colours(views: list[Picture], random: Generator) -> list[Picture]:
    if random.random() < 0.75:
        saturation = random.uniform(0.15, 1.2)
        mixing = saturation * np.eye(3)[random.permutation(3)] + (1 - saturation) / 3
        gain, black = random.uniform(0.35, 1.3), random.uniform(-25, 30)
        views = [cv2.transform(view, mixing * gain) + black for view in views]
    if random.random() < 0.2:  # Cameras smooth the colours, more than the brightness.
        blur = random.uniform(0.6, 2.2)
        views = [_blur_chroma(view, blur) for view in views]
    left, right = views
    if random.random() < 0.3:  # Other light, or another exposure.
        light = (
            random.normal(0, 0.2)
            + random.normal(0, 0.04, 3)
            + 0.2 * _smooth_noise(left, 90, random)[..., None]
        )
        left = left * np.exp(light)
    if random.random() < 0.1:  # One lens is out of focus.
        left, right = (cv2.GaussianBlur(left, (0, 0), random.uniform(0.4, 1.2)), right)[
            :: random.choice((1, -1))
        ]
    if random.random() < 0.06:  # The views have nothing to do with each other.
        left = left[::-1]
    return [left, right]


def _add_marks(view: Picture, random: Generator) -> tuple[Picture, Picture]:
    """Draw random cracks and specks that the other view lacks. Also return a signed mask of them."""
    height, width = view.shape[:2]
    view, signs = view.astype(np.float32), np.zeros((height, width), np.float32)
    for _ in range(random.choice((0, 6, 14))):
        heading = random.uniform(0, 2 * np.pi) + random.normal(0, random.choice((0, 0.3)), 12).cumsum()
        if random.random() < 0.15:
            heading[:] = random.integers(4) * np.pi / 2
        strides = np.column_stack([np.cos(heading), np.sin(heading)]) * random.choice((0.3, 3, 10, 16))
        path = (random.uniform(0, (width, height)) + strides.cumsum(0)).astype(np.int32)
        drawn = np.zeros((height, width), np.uint8)
        thickness, edge = int(random.choice((1, 1, 1, 2, 3))), int(random.choice((cv2.LINE_8, cv2.LINE_AA)))
        cv2.polylines(drawn, [path], False, 255, thickness, edge)
        contrast = np.exp(random.uniform(np.log(3), np.log(80))) * random.choice((-1, -1, 1))
        tint = 1 + random.normal(0, random.choice((0, 0, 0.7)), 3)
        covered = drawn > 0
        view[covered] += drawn[covered, None] / 255 * contrast * tint
        signs[covered] = np.sign(contrast) * drawn[covered] / 255
    return np.rint(view).clip(0, 255).astype(np.uint8), signs


def _blur_chroma(view: Picture, blur: float) -> Picture:
    luma = cv2.cvtColor(view, cv2.COLOR_RGB2GRAY)[..., None]
    return luma + cv2.GaussianBlur(view - luma, (0, 0), blur)


def _add_noise(views: list[Picture], deviation: float, random: Generator) -> list[Picture]:
    mixing = (0.6 * np.eye(3) + random.uniform(0, 0.4)) * deviation
    return [view + cv2.transform(random.standard_normal(view.shape, np.float32), mixing) for view in views]


def _smooth_noise(like: Picture, cell: int, random: Generator) -> Picture:
    height, width = like.shape[:2]
    knots = random.standard_normal((height // cell + 2, width // cell + 2), np.float32)
    return cv2.resize(knots, (width, height), interpolation=cv2.INTER_CUBIC)


def _to_jpeg(picture: Image.Image, quality: int, subsampling: str) -> bytes:
    file = io.BytesIO()
    picture.save(file, "JPEG", quality=quality, subsampling=subsampling)
    return file.getvalue()
