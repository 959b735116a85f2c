"""Simulates a plant's layout: where each pixel of a view falls on it. Lengths are in module widths."""

import math
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_ir.arrays import Image
from pvscope_ir.outline_tracing import CORE_INSET, FACE_INSET_PX, TINY_PX
from pvscope_ir.training.outlines.sampler import Sampler

POOL_SIZE = 1024  # modules and tables look up their random properties in arrays of this length


@dataclass(frozen=True)
class Axis:
    """Each pixel's place in one of a plant's two directions: along the rows, or across them."""

    size: float  # of a module
    gap: float  # between two modules of a table
    pixel: Image  # the length that one pixel covers
    table: NDArray[np.int32]  # the number of the nearest table
    module: NDArray[np.int32]  # the number of the nearest module
    offset: Image  # from the nearest module's centre
    in_table: Image  # from the table's centre
    half_table: float

    @property
    def depth(self) -> Image:
        """How far inside the nearest module a pixel lies."""
        return np.asarray(self.size / 2 - np.abs(self.offset), np.float32)

    def on_table(self) -> Image:
        """Return the share of each pixel that lies within a table in this direction."""
        return ramp((self.half_table - np.abs(self.in_table)) / self.pixel)

    def seam(self, overlap: float) -> Image:
        """Return the share of each pixel in the gap between modules, widened by `overlap` onto both."""
        return line(self.depth + self.gap / 2, self.gap / 2 + overlap, self.pixel)


@dataclass(frozen=True)
class Layout:
    short: Axis  # along the modules' short side
    long: Axis
    built: Image  # 0 where a table or module is left out
    slot: NDArray[np.int32]  # an index under POOL_SIZE that is the same all over a module

    def cover(self) -> Image:
        """Return the share of each pixel that a table covers."""
        return self.short.on_table() * self.long.on_table() * self.built

    def targets(self) -> Image:
        """Return the true face, core and tiny maps as (3, height, width), at the image's full size."""
        short, long = self.short, self.long
        width_px = np.minimum(short.size / short.pixel, long.size / long.pixel)
        depth_px = np.minimum(short.depth / short.pixel, long.depth / long.pixel)
        tiny = ramp((TINY_PX - width_px) / 2)
        resolved = self.built * (1 - tiny)
        face, core = ramp(depth_px - FACE_INSET_PX), ramp(depth_px - CORE_INSET * width_px)
        return np.stack([face * resolved, core * resolved, self.cover() * tiny])


def random_layout(rng: Sampler, side: int, module_px: float) -> Layout:
    """Lay out rows of tables in a view of `side` pixels, with modules about `module_px` wide mid-view."""
    along, across = view(rng, side, module_px)
    along_pixel, across_pixel = pixel_length(along), pixel_length(across)
    length = rng.uniform(1.55, 2.25) if rng.happens(0.85) else rng.uniform(1.25, 2.5)
    portrait = rng.happens(0.6)
    wide, deep = (1.0, length) if portrait else (length, 1.0)
    tiers = rng.one_of(1, 1, 2, 2, 2, 3) if portrait else rng.one_of(1, 2, 2, 3, 3, 4, 4, 6)
    aisle = rng.uniform(1, 6) if rng.happens(0.8) else rng.log_uniform(0.15, 1)
    across += rng.plus_minus(0.6 * tiers * deep)
    rows = _axis(across, across_pixel, deep, _gap(rng), tiers, aisle)

    stagger = rng.normal(POOL_SIZE) * rng.one_of(0, 1, 5)
    along += stagger[rows.table & (POOL_SIZE - 1)] + rng.plus_minus(1)
    few = rng.happens(0.6 if module_px > 40 else 0.12)
    count = rng.one_of(1, 2, 2, 2, 3, 4) if few else 5 + rng.index(25)
    columns = _axis(along, along_pixel, wide, _gap(rng), count, rng.log_uniform(0.2, 4))

    slot = _slots(columns.module, rows.module)
    tables = rng.generator.random(POOL_SIZE) < (0.55 if rng.happens(0.35) else 1)
    tables[0] = True
    built = tables[_slots(columns.table, rows.table)]
    if rng.happens(0.1):
        built &= (rng.generator.random(POOL_SIZE) < rng.uniform(0.8, 0.98))[slot]
    short, long = (columns, rows) if portrait else (rows, columns)
    return Layout(short, long, built.astype(np.float32), slot)


def view(rng: Sampler, side: int, module_px: float) -> tuple[Image, Image]:
    """Return each pixel's two coordinates on the modules' plane, for a random lens and perspective."""
    steps = np.linspace(-0.5, 0.5, side, dtype=np.float32)
    x, y = np.meshgrid(steps, steps)
    barrel = 1 + rng.uniform(-0.02, 0.07) * ((x + rng.plus_minus(1)) ** 2 + (y + rng.plus_minus(1)) ** 2)
    oblique = rng.happens(0.4)
    lean = 0.55 if oblique else 0.08
    distance = (1 + rng.plus_minus(lean) * y + rng.plus_minus(lean / 2) * x) / barrel
    x, y = x / distance, y / distance * (rng.uniform(1, 1.6) if oblique else 1.0)
    turn = rng.plus_minus(math.pi) if rng.happens(0.55) else rng.plus_minus(0.1)
    along, across = x * math.cos(turn) + y * math.sin(turn), y * math.cos(turn) - x * math.sin(turn)
    along += rng.plus_minus(0.35 if oblique else 0.1) * across
    return along * (side / module_px), across * (side / module_px * rng.uniform(0.9, 1.2))


def pixel_length(position: Image) -> Image:
    """Return how much a coordinate changes from one pixel to the next."""
    small = position[::8, ::8]
    length = np.hypot(*np.gradient(small)) / 8
    return np.asarray(cv2.resize(length, position.shape[::-1]), np.float32)


def ramp(pixels_inside: NDArray[Any]) -> Image:
    """Antialias an edge: return the share of a pixel inside it, given how far inside its centre lies."""
    return np.clip(pixels_inside + 0.5, 0, 1)


def line(distance: Image, half_width: float, pixel: Image) -> Image:
    """Return the share of a pixel that a line covers, even if the line is thinner than the pixel."""
    return ramp((half_width - distance) / pixel) - ramp((-half_width - distance) / pixel)


def _axis(position: Image, pixel: Image, size: float, gap: float, count: int, aisle: float) -> Axis:
    pitch = size + gap
    period = count * pitch + aisle
    table = np.rint(position / period)
    in_table = position - table * period
    place = np.clip(np.floor(in_table / pitch + count / 2), 0, count - 1)
    offset = in_table - (place + 0.5 - count / 2) * pitch
    module = (table * count + place).astype(np.int32)
    return Axis(size, gap, pixel, table.astype(np.int32), module, offset, in_table, (count * pitch - gap) / 2)


def _gap(rng: Sampler) -> float:
    return rng.log_uniform(0.05, 0.25) if rng.happens(0.15) else rng.uniform(0.005, 0.04)


def _slots(first: NDArray[np.int32], second: NDArray[np.int32]) -> NDArray[np.int32]:
    return (first * 37 + second * 411) & (POOL_SIZE - 1)
