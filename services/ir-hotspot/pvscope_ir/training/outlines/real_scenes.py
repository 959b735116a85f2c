"""Views of labelled real frames, turned, zoomed and photographed anew."""

import math

import cv2
import numpy as np

from pvscope_ir.outline_maps import CORE_INSET, FACE_INSET_PX, Plane
from pvscope_ir.quadrilaterals import Points, cross, sides, widths
from pvscope_ir.training.outlines import camera
from pvscope_ir.training.outlines.chance import Chance
from pvscope_ir.training.outlines.data import RealFrame
from pvscope_ir.training.outlines.layout import ramp
from pvscope_ir.training.outlines.scenes import SIDE, Scene, scene_of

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

    def _placement(self, chance: Chance, zoom: float) -> Points:
        size = np.array(self._level.shape[::-1])
        play = np.maximum(size / 2 - 0.4 * SIDE / zoom, 0.1 * size)
        centre = size / 2 + play * (chance.around(1), chance.around(1))
        turn = chance.around(math.pi if chance.happens(0.5) else 0.08)
        stretch = math.exp(chance.around(0.12))
        rotation = np.array([[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]])
        linear = zoom * rotation @ np.array([[stretch, chance.around(0.12)], [0, 1 / stretch]])
        return np.column_stack([linear, SIDE / 2 - linear @ centre])

    def scene(self, chance: Chance) -> Scene:
        least, most = (width / self._width_px for width in _WIDTHS_PX)
        zoom = chance.scale(max(least, 0.4), min(most, 1.6))
        matrix = self._placement(chance, zoom)
        sharp = self._level if zoom > 0.8 else cv2.GaussianBlur(self._level, (0, 0), 0.35 / zoom)
        level = np.asarray(
            cv2.warpAffine(sharp, matrix, (SIDE, SIDE), flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT),
            np.float32,
        )
        depth, in_core, weight = np.moveaxis(cv2.warpAffine(self._truth, matrix, (SIDE, SIDE)), 2, 0)
        face, core = ramp(depth * zoom - FACE_INSET_PX), ramp(in_core * zoom)
        if chance.happens(0.6):
            level += chance.clouds(SIDE, chance.scale(40, 200)) * chance.scale(0.02, 0.15)
            if chance.happens(0.3):
                level += camera.glint(chance, SIDE) * ramp(depth) * 0.3
            level = camera.photograph(chance, level, chance.scale(0.25, 1.0), chance.scale(0.001, 0.015))
        return scene_of(level, np.stack([face, core, np.zeros_like(face)]), weight.astype(np.float32))
