"""Where each pixel of a simulated view falls on a plant. Lengths are in short sides of a module."""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_ir.outline_tracing import CORE_INSET, FACE_INSET_PX, TINY_PX, Plane
from pvscope_ir.training.outlines.sampler import Sampler

LOTS = 1024  # modules and tables draw their random properties from this many


@dataclass(frozen=True)
class Axis:
    """One of a plant's two directions: along the rows or across them."""

    size: float  # of a module
    gap: float  # between two modules of a table
    pixel: Plane  # the length that one pixel covers
    table: NDArray[np.int32]
    module: NDArray[np.int32]
    offset: Plane  # from the nearest module's centre
    in_table: Plane  # from the table's centre
    half_table: float

    @property
    def depth(self) -> Plane:
        """How far inside the nearest module a pixel lies."""
        return np.asarray(self.size / 2 - np.abs(self.offset), np.float32)

    def on_table(self, shift: float = 0.0) -> Plane:
        return ramp((self.half_table - np.abs(self.in_table - shift)) / self.pixel)

    def seam(self, overlap: float) -> Plane:
        """The share of each pixel within the gap, widened by `overlap` onto both modules."""
        return line(self.depth + self.gap / 2, self.gap / 2 + overlap, self.pixel)


@dataclass(frozen=True)
class Layout:
    short: Axis  # along the modules' short side
    long: Axis
    built: Plane  # 0 where a table or module is left out
    lot: NDArray[np.int32]  # under LOTS, the same all over a module

    def cover(self) -> Plane:
        return self.short.on_table() * self.long.on_table() * self.built

    def targets(self) -> Plane:
        """The face, core and tiny maps, at the picture's size."""
        short, long = self.short, self.long
        width_px = np.minimum(short.size / short.pixel, long.size / long.pixel)
        depth_px = np.minimum(short.depth / short.pixel, long.depth / long.pixel)
        tiny = ramp((TINY_PX - width_px) / 2)
        resolved = self.built * (1 - tiny)
        face, core = ramp(depth_px - FACE_INSET_PX), ramp(depth_px - CORE_INSET * width_px)
        return np.stack([face * resolved, core * resolved, self.cover() * tiny])


def ramp(pixels_inside: Plane) -> Plane:
    """The share of a pixel that lies inside an edge."""
    return np.clip(pixels_inside + 0.5, 0, 1)


def line(distance: Plane, half_width: float, pixel: Plane) -> Plane:
    """The share of a pixel that a line covers, also where the line is thinner than the pixel."""
    return ramp((half_width - distance) / pixel) - ramp((-half_width - distance) / pixel)


def view(chance: Sampler, side: int, module_px: float) -> tuple[Plane, Plane]:
    """Each pixel's place on the plane of the modules, through a lens and at an angle."""
    steps = np.linspace(-0.5, 0.5, side, dtype=np.float32)
    x, y = np.meshgrid(steps, steps)
    barrel = 1 + chance.between(-0.02, 0.07) * ((x + chance.around(1)) ** 2 + (y + chance.around(1)) ** 2)
    oblique = chance.happens(0.4)
    lean = 0.55 if oblique else 0.08
    distance = (1 + chance.around(lean) * y + chance.around(lean / 2) * x) / barrel
    x, y = x / distance, y / distance * (chance.between(1, 1.6) if oblique else 1.0)
    turn = chance.around(math.pi) if chance.happens(0.55) else chance.around(0.1)
    along, across = x * math.cos(turn) + y * math.sin(turn), y * math.cos(turn) - x * math.sin(turn)
    along += chance.around(0.35 if oblique else 0.1) * across
    return along * (side / module_px), across * (side / module_px * chance.between(0.9, 1.2))


def pixel_length(position: Plane) -> Plane:
    small = position[::8, ::8]
    length = np.hypot(*np.gradient(small)) / 8
    return np.asarray(cv2.resize(length, position.shape[::-1]), np.float32)


def _axis(position: Plane, pixel: Plane, size: float, gap: float, count: int, aisle: float) -> Axis:
    pitch = size + gap
    period = count * pitch + aisle
    table = np.rint(position / period)
    in_table = position - table * period
    place = np.clip(np.floor(in_table / pitch + count / 2), 0, count - 1)
    offset = in_table - (place + 0.5 - count / 2) * pitch
    module = (table * count + place).astype(np.int32)
    return Axis(size, gap, pixel, table.astype(np.int32), module, offset, in_table, (count * pitch - gap) / 2)


def _gap(chance: Sampler) -> float:
    return chance.scale(0.05, 0.25) if chance.happens(0.15) else chance.between(0.005, 0.04)


def _lots(first: NDArray[np.int32], second: NDArray[np.int32]) -> NDArray[np.int32]:
    return (first * 37 + second * 411) & (LOTS - 1)


def random_layout(chance: Sampler, side: int, module_px: float) -> Layout:
    """Rows of tables, with modules about `module_px` wide in the middle of the view."""
    along, across = view(chance, side, module_px)
    along_pixel, across_pixel = pixel_length(along), pixel_length(across)
    length = chance.between(1.55, 2.25) if chance.happens(0.85) else chance.between(1.25, 2.5)
    portrait = chance.happens(0.6)
    wide, deep = (1.0, length) if portrait else (length, 1.0)
    tiers = chance.one_of(1, 1, 2, 2, 2, 3) if portrait else chance.one_of(1, 2, 2, 3, 3, 4, 4, 6)
    aisle = chance.between(1, 6) if chance.happens(0.8) else chance.scale(0.15, 1)
    across += chance.around(0.6 * tiers * deep)
    rows = _axis(across, across_pixel, deep, _gap(chance), tiers, aisle)

    stagger = chance.normal(LOTS) * chance.one_of(0, 1, 5)
    along += stagger[rows.table & (LOTS - 1)] + chance.around(1)
    few = chance.happens(0.6 if module_px > 40 else 0.12)
    count = chance.one_of(1, 2, 2, 2, 3, 4) if few else 5 + chance.below(25)
    columns = _axis(along, along_pixel, wide, _gap(chance), count, chance.scale(0.2, 4))

    lot = _lots(columns.module, rows.module)
    tables = chance.generator.random(LOTS) < (0.55 if chance.happens(0.35) else 1)
    tables[0] = True
    built = tables[_lots(columns.table, rows.table)]
    if chance.happens(0.1):
        built &= (chance.generator.random(LOTS) < chance.between(0.8, 0.98))[lot]
    short, long = (columns, rows) if portrait else (rows, columns)
    return Layout(short, long, built.astype(np.float32), lot)
