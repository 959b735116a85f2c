"""Cuts a module out of its picture, free of perspective and lens distortion."""

import math
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_el.grid import ModuleGrid

MIN_CELL_PX = 8
MAX_DEFAULT_CELL_PX = 300
# Bilinear sampling aliases little up to this reduction; past it a cell is sampled finer and averaged.
MAX_PLAIN_REDUCTION = 1.2


def rectify_module(grey: NDArray[Any], grid: ModuleGrid, cell_px: int | None = None) -> NDArray[np.float32]:
    """The module with its cells on an even lattice, in their true aspect.

    `cell_px` is the long side of a cell, by default about its size in the picture. Each cell is mapped
    from its own four corners, which is what removes lens distortion.
    """
    width, height = _cell_shape(grid, cell_px)
    module = np.empty((grid.rows, height, grid.cols, width), np.float32)
    for row, col in np.ndindex(grid.rows, grid.cols):
        module[row, :, col] = _cut_cell(grey, grid.cell_corners(row, col), width, height)
    return module.reshape(grid.rows * height, grid.cols * width)


def cut_cells(grey: NDArray[Any], grid: ModuleGrid, cell_px: int | None = None) -> list[NDArray[np.float32]]:
    """The cells row by row, cut along the grid lines, on the brightness scale of `grey`."""
    width, height = _cell_shape(grid, cell_px)
    return [
        _cut_cell(grey, grid.cell_corners(row, col), width, height)
        for row, col in np.ndindex(grid.rows, grid.cols)
    ]


def _cell_shape(grid: ModuleGrid, cell_px: int | None) -> tuple[int, int]:
    if cell_px is None:
        even_native = 2 * round(max(grid.cell_size) / 2)
        cell_px = min(max(even_native, MIN_CELL_PX), MAX_DEFAULT_CELL_PX)
    if cell_px < 2:
        raise ValueError(f"cell_px must be at least 2, not {cell_px}")
    return round(cell_px * min(grid.cell_aspect, 1)), round(cell_px / max(grid.cell_aspect, 1))


def _cut_cell(
    grey: NDArray[Any], corners: NDArray[np.float64], width: int, height: int
) -> NDArray[np.float32]:
    patch, origin = _patch_around(grey, corners)
    sides = np.linalg.norm(corners - np.roll(corners, -1, axis=0), axis=1)
    fine_width = width * _oversampling(sides[::2].max() / width)
    fine_height = height * _oversampling(sides[1::2].max() / height)
    outline = np.array([[0, 0], [fine_width, 0], [fine_width, fine_height], [0, fine_height]]) - 0.5
    to_patch = cv2.getPerspectiveTransform(outline.astype(np.float32), (corners - origin).astype(np.float32))
    cell = cv2.warpPerspective(
        patch,
        to_patch,
        (fine_width, fine_height),
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_REPLICATE,
    )
    return np.asarray(cv2.resize(cell, (width, height), interpolation=cv2.INTER_AREA), np.float32)


def _oversampling(reduction: float) -> int:
    return max(1, math.ceil(reduction / MAX_PLAIN_REDUCTION))


def _patch_around(
    grey: NDArray[Any], corners: NDArray[np.float64]
) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
    """Only this patch is copied to float, so that a huge picture costs no more memory than a small one."""
    last = np.array(grey.shape[::-1]) - 1
    low = np.clip(np.floor(corners.min(axis=0)) - 1, 0, last).astype(np.int64)
    high = np.clip(np.ceil(corners.max(axis=0)) + 1, 0, last).astype(np.int64)
    return grey[low[1] : high[1] + 1, low[0] : high[0] + 1].astype(np.float32), low
