"""How simulated modules look: glass, cells, faults, frames and clamps. A seam's contrast is about 1."""

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_ir.outline_maps import Plane
from pvscope_ir.training.outlines.chance import Chance
from pvscope_ir.training.outlines.layout import LOTS, Axis, Layout, line, ramp

_CROP_MARGIN_PX = 1.5  # the real crops often hold a strip of the frame or of a neighbour
_CELLS_VISIBLE_PX = 16
_FRAME_WIDTH = (0.01, 0.055)


def _real_faces(chance: Chance, layout: Layout, crops: NDArray[np.uint8]) -> Plane:
    """A real crop on each module, less its mean, in grey levels."""
    chosen = crops[chance.generator.integers(len(crops), size=96)].astype(np.float32)
    chosen -= chosen.mean(axis=(1, 2), keepdims=True)
    count, height, width = chosen.shape
    x = layout.short.offset * ((width - 2 * _CROP_MARGIN_PX) / layout.short.size) + (width - 1) / 2
    y = layout.long.offset * ((height - 2 * _CROP_MARGIN_PX) / layout.long.size) + (height - 1) / 2
    first_row = (chance.generator.integers(count, size=LOTS) * height).astype(np.float32)
    y = np.clip(y, 0, height - 1) + first_row[layout.lot]
    faces = cv2.remap(chosen.reshape(-1, width), x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return np.asarray(faces, np.float32)


def _cells_along(axis: Axis, count: int, margin: float) -> tuple[NDArray[np.int32], Plane]:
    """Each pixel's cell, and its distance to the nearest line between cells."""
    pitch = (axis.size - 2 * margin) / count
    position = axis.offset / pitch + count / 2
    return np.clip(position, 0, count - 1).astype(np.int32), np.abs(position - np.rint(position)) * pitch


def _cells(chance: Chance, layout: Layout, module_px: float, margin: float) -> Plane:
    short, long, lot = layout.short, layout.long, layout.lot
    columns = chance.one_of(4, 6, 6, 6)
    column, to_column = _cells_along(short, columns, margin)
    row, to_row = _cells_along(long, round(columns * long.size) * chance.one_of(1, 1, 1, 2), margin)
    cell = (lot * 131 + column * 29 + row * 7) & (4 * LOTS - 1)
    heat = (chance.generator.random(4 * LOTS) < chance.scale(0.001, 0.03)) * chance.scale(0.5, 4)
    surface = (heat.astype(np.float32) + chance.normal(4 * LOTS) * chance.scale(0.005, 0.1))[cell]
    # A string that is shorted shows a patchwork; a bypassed substring is evenly warm.
    surface += (chance.normal(LOTS) > 1.9)[lot] * chance.normal(4 * LOTS)[cell] * chance.between(0, 0.6)
    bypassed = chance.generator.integers(chance.one_of(20, 60, 200), size=LOTS)[lot] == column // 2
    surface += bypassed * np.float32(chance.scale(0.2, 1.5))
    if module_px > _CELLS_VISIBLE_PX and chance.happens(0.8 if module_px > 40 else 0.4):
        half_width, strength = chance.between(0.003, 0.012), chance.sign(0.15) * chance.scale(0.1, 0.9)
        lines = np.maximum(line(to_column, half_width, short.pixel), line(to_row, half_width, long.pixel))
        diamonds = ramp(
            np.asarray((chance.between(0.015, 0.04) - to_column - to_row) / short.pixel, np.float32)
        )
        surface += strength * (lines * chance.between(0, 0.8) + diamonds * chance.one_of(0, 1, 1))
    return surface


def _junction_boxes(chance: Chance, layout: Layout) -> Plane:
    short, long = layout.short, layout.long
    if chance.happens(0.4):  # half-cut cells: a faint line across the middle, with three boxes on it
        boxes = np.exp(-((long.offset / 0.05) ** 2)) * np.cos(short.offset * 3 * np.pi) ** 4
        middle = line(np.abs(long.offset), 0.012, long.pixel)
        return boxes * chance.between(0, 0.6) + middle * chance.between(-0.45, 0.2)
    distance = short.offset**2 + (long.offset - long.size * chance.between(0.36, 0.45)) ** 2
    return np.exp(distance / -(chance.between(0.05, 0.11) ** 2)) * chance.between(0.1, 0.9)


def _clamps(chance: Chance, layout: Layout) -> Plane:
    """Two to a long side, or one rail in its middle as on a tracker."""
    place = layout.long.size * (chance.between(0.2, 0.35) if chance.happens(0.65) else 0)
    half_length = chance.between(0.02, 0.08) if place else chance.scale(0.04, 0.5)
    along = line(np.abs(np.abs(layout.long.offset) - place), half_length, layout.long.pixel)
    return along * layout.short.seam(chance.between(0.01, 0.04))


def surface(chance: Chance, layout: Layout, module_px: float, crops: NDArray[np.uint8]) -> Plane:
    """The modules' level about their mean, at every pixel as though a table stood there."""
    short, long = layout.short, layout.long
    frame = chance.between(*_FRAME_WIDTH)
    levels = chance.normal(LOTS) * chance.scale(0.01, 0.25)
    levels += (chance.normal(LOTS) > 2) * np.float32(chance.between(0, 1.5))
    glass = levels[layout.lot]
    if chance.happens(0.7):
        glass += _real_faces(chance, layout, crops) * chance.scale(0.002, 0.025)
    if chance.happens(0.9 if module_px > 40 else 0.55):
        glass += _cells(chance, layout, module_px, frame)
    if chance.happens(0.45):
        glass += _junction_boxes(chance, layout)
    if chance.happens(0.6):  # modules lose heat at their rim
        depth = np.maximum(np.minimum(short.depth, long.depth), 0)
        glass -= np.exp(depth / -chance.scale(0.03, 0.2)) * chance.scale(0.05, 0.6)
    if chance.happens(0.4):
        glass += short.offset * chance.around(0.25) + long.offset * chance.around(0.25)

    polarity = chance.sign(0.17)
    first, second = (1.0, chance.scale(0.3, 1.5))[:: chance.one_of(1, -1)]
    seams = np.maximum(short.seam(frame) * first, long.seam(frame) * second)
    seams *= np.clip(1 + chance.clouds(len(seams), chance.scale(8, 80)) * chance.between(0, 0.35), 0.2, 2)
    if chance.happens(0.55):
        glass += _clamps(chance, layout) * chance.sign(0.1) * chance.scale(0.6, 4)
        seams *= chance.between(0.4, 1)
    if chance.happens(0.2):  # the rails underneath show through
        to_rail = np.abs(np.abs(long.offset) - long.size * chance.between(0.15, 0.35))
        glass += np.exp(-((to_rail / chance.between(0.04, 0.12)) ** 2)) * chance.around(0.25)
    return glass + seams * polarity
