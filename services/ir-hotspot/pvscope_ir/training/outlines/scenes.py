"""Simulated thermal views of solar plants, with their exact maps."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_ir.outline_maps import STRIDE, Plane, network_input
from pvscope_ir.training.outlines import camera, grounds, surfaces
from pvscope_ir.training.outlines.chance import Chance
from pvscope_ir.training.outlines.layout import Layout, lay_out

SIDE = 224
_EMPTY_SHARE = 0.2


@dataclass(frozen=True)
class Scene:
    """In bytes, so that thousands fit in memory."""

    planes: NDArray[np.int8]  # the network's input, times 127
    maps: NDArray[np.uint8]  # face, core, tiny, and the weight of each pixel in the loss; times 255


def scene_of(level: Plane, targets: Plane, weight: Plane | None = None) -> Scene:
    full = [*targets, np.ones_like(level) if weight is None else weight]
    maps = [cv2.resize(one, None, fx=1 / STRIDE, fy=1 / STRIDE, interpolation=cv2.INTER_AREA) for one in full]
    planes = np.rint(127 * network_input(level)).astype(np.int8)
    return Scene(planes, np.rint(255 * np.stack(maps)).astype(np.uint8))


def _module_px(chance: Chance) -> float:
    if chance.happens(0.12):
        return chance.scale(4, 13)
    return chance.scale(70, 160) if chance.happens(0.07) else chance.scale(10, 75)


def _with_shadows(chance: Chance, ground: Plane, layout: Layout, module_px: float, depth: float) -> Plane:
    shift = chance.normal(2) * module_px * chance.between(0.1, 0.9)
    matrix = np.column_stack([np.eye(2), shift])
    shadow = cv2.warpAffine(layout.cover(), matrix, (SIDE, SIDE), borderMode=cv2.BORDER_REPLICATE)
    shadow = cv2.GaussianBlur(shadow, (0, 0), chance.scale(0.5, 3))
    return np.asarray(ground * (1 - shadow * chance.between(0, 0.9)) - shadow * depth, np.float32)


def _plant(
    chance: Chance, layout: Layout, module_px: float, ground: Plane, crops: NDArray[np.uint8]
) -> Plane:
    contrast = chance.scale(0.8, 9)  # between modules and ground, in units of a seam's contrast
    ground = ground * contrast * chance.scale(0.15, 1.0)
    if chance.happens(0.7):
        ground = _with_shadows(chance, ground, layout, module_px, contrast * chance.between(0.2, 1.3))
    ground -= contrast * (chance.between(0.3, 1.3) if chance.happens(0.55) else chance.between(-1.2, 0.4))

    modules = surfaces.surface(chance, layout, module_px, crops)
    modules += chance.clouds(SIDE, chance.scale(40, 200)) * chance.scale(0.03, 0.6)
    if chance.happens(0.3):
        modules += camera.glint(chance, SIDE)
    if chance.happens(0.15):  # clouds or a crane, mirrored in the glass
        modules += np.tanh(4 * chance.clouds(SIDE, chance.scale(15, 80)) - 4) * chance.around(0.6)
    gaps = np.maximum(layout.short.seam(0), layout.long.seam(0))
    under = ground * chance.between(0, 1) - contrast * chance.between(0, 0.7)
    modules += (under - modules) * gaps * chance.one_of(0, 1)
    picture = ground + (modules - ground) * layout.cover()
    if chance.happens(0.15):
        grounds.add_strokes(chance, picture, 1 + chance.below(4), 1.5)
    return picture


def simulate(chance: Chance, crops: NDArray[np.uint8], backdrops: Sequence[Plane]) -> Scene:
    """One view. `crops` are real modules, and `backdrops` real frames without any."""
    if chance.happens(_EMPTY_SHARE):
        floor = chance.happens(0.1)
        empty = grounds.tiled_floor(chance, SIDE) if floor else grounds.ground(chance, SIDE, backdrops, 0.75)
        level = camera.photograph(chance, empty, chance.scale(0.3, 1.2), chance.scale(0.003, 0.05))
        return scene_of(level, np.zeros((3, SIDE, SIDE), np.float32))
    module_px = _module_px(chance)
    layout = lay_out(chance, SIDE, module_px)
    picture = _plant(chance, layout, module_px, grounds.ground(chance, SIDE, backdrops, 0.25), crops)
    blur_px = chance.scale(0.35, min(2.2, 0.5 + module_px / 25))
    return scene_of(camera.photograph(chance, picture, blur_px, chance.scale(0.008, 0.1)), layout.targets())
