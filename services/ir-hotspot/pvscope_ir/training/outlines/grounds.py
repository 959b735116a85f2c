"""What lies under and around simulated modules: soil, roofs, floors, clutter and real scenes."""

from collections.abc import Sequence

import cv2
import numpy as np

from pvscope_ir.outline_maps import Plane, levelled
from pvscope_ir.training.outlines.chance import Chance
from pvscope_ir.training.outlines.layout import line, pixel_length, view


def _turned(chance: Chance, picture: Plane, side: int, zoom: float) -> Plane:
    height, width = picture.shape
    centre = (width * chance.between(0.25, 0.75), height * chance.between(0.25, 0.75))
    matrix = cv2.getRotationMatrix2D(centre, chance.around(180 if chance.happens(0.5) else 4), zoom)
    matrix[:, 2] += side / 2 - np.array(centre)
    return np.asarray(cv2.warpAffine(picture, matrix, (side, side), borderMode=cv2.BORDER_REFLECT_101))


def soil(chance: Chance, side: int) -> Plane:
    """Grass, gravel or ruts: noise at several grains, rougher in some patches than in others."""
    stretch = chance.scale(2, 20) if chance.happens(0.35) else 1.0
    rough = chance.clouds(side, chance.between(1.5, 3.5)) * chance.scale(0.03, 0.7)
    rough += chance.clouds(side, chance.between(3, 10), stretch) * chance.scale(0.05, 0.6)
    patches = np.tanh(chance.clouds(side, chance.scale(20, 120), stretch) * chance.scale(0.5, 5))
    ground = rough * (1 + patches * chance.around(0.9)) + patches * chance.around(0.6)
    ground += chance.clouds(side, chance.between(10, 40)) * chance.scale(0.05, 0.4)
    return _turned(chance, ground, side, 1.0) if stretch > 1 else ground


def _ribbed_roof(chance: Chance, side: int) -> Plane:
    along, _ = view(chance, side, chance.scale(3, 40))
    ribs = line(np.abs(along - np.rint(along)), chance.between(0.03, 0.3), pixel_length(along))
    return ribs * chance.around(1.2) + soil(chance, side) * chance.scale(0.1, 0.6)


def tiled_floor(chance: Chance, side: int) -> Plane:
    """Square tiles or staggered bricks, with no aisle anywhere."""
    along, across = view(chance, side, chance.scale(6, 40))
    along_pixel, across_pixel = pixel_length(along), pixel_length(across)
    if chance.happens(0.4):
        along = np.asarray(along / 2 + np.rint(across) / 2, np.float32)
        along_pixel = np.asarray(along_pixel / 2, np.float32)
    half_width = chance.between(0.015, 0.07)
    joints = np.maximum(
        line(np.abs(along - np.rint(along)), half_width, along_pixel),
        line(np.abs(across - np.rint(across)), half_width, across_pixel),
    )
    return joints * chance.around(1.5) + soil(chance, side) * chance.scale(0.1, 0.8)


def _add_box(chance: Chance, picture: Plane) -> None:
    """A shed, a car or a skylight, or a row of them like windows: four corners, but no module."""
    side = len(picture)
    size = np.array([1, chance.scale(0.3, 3)]) * chance.scale(5, 60)
    centre, turn = chance.generator.random(2) * side, chance.around(90 if chance.happens(0.5) else 4)
    step = np.array([np.cos(np.radians(turn)), np.sin(np.radians(turn))]) * size[0] * chance.between(1.5, 3)
    mask = np.zeros(picture.shape, np.uint8)
    for place in range(chance.one_of(1, 1, 1, 2, 5)):
        corners = cv2.boxPoints((tuple(centre + place * step), tuple(size), turn))
        cv2.fillConvexPoly(mask, np.rint(corners).astype(np.int32), 255, cv2.LINE_AA)
    surface = chance.around(1.5) + picture * chance.between(0, 1)
    picture += (surface - picture) * (mask * np.float32(1 / 255))


def add_strokes(chance: Chance, picture: Plane, count: int, strength: float) -> None:
    """Cables, rails, kerbs and stones."""
    marks = np.full(picture.shape, 128, np.uint8)
    for _ in range(count):
        start = chance.generator.random(2) * len(picture)
        end = start + chance.normal(2) * chance.scale(2, 200)
        ends = np.rint([start, end]).astype(int).tolist()
        cv2.line(marks, ends[0], ends[1], chance.below(256), chance.one_of(1, 1, 2, 3, 5), cv2.LINE_AA)
    picture += (marks.astype(np.float32) - 128) * (strength / 128)


def ground(chance: Chance, side: int, scenes: Sequence[Plane], real_share: float) -> Plane:
    """A background of about unit contrast. `scenes` are real frames without modules."""
    if chance.happens(real_share):
        scene = scenes[chance.below(len(scenes))]
        zoom = chance.scale(0.8, 3.5) * side / max(scene.shape)
        return 2 * levelled(_turned(chance, scene, side, zoom)) * chance.sign(0.75)
    picture = _ribbed_roof(chance, side) if chance.happens(0.12) else soil(chance, side)
    for _ in range(chance.one_of(0, 0, 0, 1, 2, 4)):
        _add_box(chance, picture)
    if chance.happens(0.5):
        add_strokes(chance, picture, 1 + chance.below(14), 1.5)
    return picture
