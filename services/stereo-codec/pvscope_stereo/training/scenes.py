"""Pairs to learn from: three real scenes in many guises, and simulated pairs of other pictures."""

from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from sklearn.datasets import load_sample_images

from pvscope_stereo.colour import decode_colour

Picture = NDArray[Any]

# The last shares its scene with the one before. Every other pair is held out.
TRAINING_PAIRS = ("cones", "art", "motorcycle", "motorcyclee")
HEIGHT, WIDTH = 304, 576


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
        """A left and a right view, as floating-point RGB."""
        choice = random.random()
        if choice < 0.68:
            views = _reframed(self._pairs[random.choice(4, p=(0.22, 0.4, 0.3, 0.08))], random)
        else:
            scene = self._photos[random.integers(2)] if choice < 0.78 else _dead_leaves(random)
            views = _seen_twice(scene.astype(np.float32), random)
        return _recoloured(views, random)


def _reframed(pair: list[Picture], random: Generator) -> list[Picture]:
    views: list[Picture] = [view.astype(np.float32) for view in pair[:: random.choice((1, -1))]]
    if random.random() < 0.7:
        scale = float(np.exp(random.uniform(np.log(0.55), np.log(2.8))))
        interpolation = cv2.INTER_AREA if scale < 1 else cv2.INTER_LANCZOS4
        views = [cv2.resize(view, None, fx=scale, fy=scale, interpolation=interpolation) for view in views]
        # Enlarging blurs the sensor's noise, which a large photo has in every pixel.
        views = _with_noise(views, random.uniform(0, 1.8) * (scale > 1), random)
    top, left = (
        random.integers(max(side - kept, 8))
        for side, kept in zip(views[0].shape, (HEIGHT, WIDTH), strict=False)
    )
    return [view[top : top + HEIGHT, left : left + WIDTH] for view in views]


def _dead_leaves(random: Generator) -> Picture:
    """Shapes of all sizes that hide each other have much the statistics of photos."""
    size = np.array([WIDTH, HEIGHT]) * 2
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
    texture = sum(smooth_field(scene, cell, random) * random.uniform(0, 0.05) for cell in (2, 5, 14, 150))
    return scene * (1 + np.asarray(texture))[..., None]


def _seen_twice(scene: Picture, random: Generator) -> list[Picture]:
    """From two places, over a rolling ground with steps in it, and then reduced."""
    height, width = scene.shape[:2]
    scene = cv2.GaussianBlur(scene, (0, 0), random.uniform(0.3, 1.6))
    across = 5 * smooth_field(scene, 200, random) + random.uniform(0, 14) * (
        smooth_field(scene, 150, random) > 0.5
    )
    columns, rows = np.meshgrid(np.arange(width), np.arange(height))
    places = np.array(
        [columns + across + random.normal(0, 20), rows + smooth_field(scene, 400, random)], np.float32
    )
    other = cv2.remap(scene, places[0], places[1], cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
    scale = min(random.uniform(0.55, 0.75), WIDTH / width)
    views = [
        cv2.resize(view, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA) for view in (other, scene)
    ]
    return _with_noise(views, random.uniform(0, 1.7) ** 2, random)


def _recoloured(views: list[Picture], random: Generator) -> list[Picture]:
    if random.random() < 0.75:
        saturation = random.uniform(0.15, 1.2)
        mixing = saturation * np.eye(3)[random.permutation(3)] + (1 - saturation) / 3
        gain, black = random.uniform(0.35, 1.3), random.uniform(-25, 30)
        views = [cv2.transform(view, mixing * gain) + black for view in views]
    if random.random() < 0.2:  # Cameras smooth the colours, more than the brightness.
        blur = random.uniform(0.6, 2.2)
        views = [_with_soft_colours(view, blur) for view in views]
    left, right = views
    if random.random() < 0.3:  # Other light, or another exposure.
        light = (
            random.normal(0, 0.2)
            + random.normal(0, 0.04, 3)
            + 0.2 * smooth_field(left, 90, random)[..., None]
        )
        left = left * np.exp(light)
    if random.random() < 0.1:  # One lens is out of focus.
        left, right = (cv2.GaussianBlur(left, (0, 0), random.uniform(0.4, 1.2)), right)[
            :: random.choice((1, -1))
        ]
    if random.random() < 0.06:  # The views have nothing to do with each other.
        left = left[::-1]
    return [left, right]


def _with_soft_colours(view: Picture, blur: float) -> Picture:
    luma = cv2.cvtColor(view, cv2.COLOR_RGB2GRAY)[..., None]
    return luma + cv2.GaussianBlur(view - luma, (0, 0), blur)


def _with_noise(views: list[Picture], deviation: float, random: Generator) -> list[Picture]:
    mixing = (0.6 * np.eye(3) + random.uniform(0, 0.4)) * deviation
    return [view + cv2.transform(random.standard_normal(view.shape, np.float32), mixing) for view in views]


def smooth_field(like: Picture, cell: int, random: Generator) -> Picture:
    height, width = like.shape[:2]
    knots = random.standard_normal((height // cell + 2, width // cell + 2), np.float32)
    return cv2.resize(knots, (width, height), interpolation=cv2.INTER_CUBIC)
