"""Cuts a module out of its picture, free of perspective and lens distortion."""

from collections.abc import Iterator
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
    for index, cell in enumerate(_cells(grey, grid, width, height)):
        module[index // grid.cols, :, index % grid.cols] = cell
    return module.reshape(grid.rows * height, grid.cols * width)


def cut_cells(grey: NDArray[Any], grid: ModuleGrid, cell_px: int | None = None) -> list[NDArray[np.float32]]:
    """The cells row by row, cut along the grid lines, on the brightness scale of `grey`."""
    return list(_cells(grey, grid, *_cell_shape(grid, cell_px)))


def _cell_shape(grid: ModuleGrid, cell_px: int | None) -> tuple[int, int]:
    if cell_px is None:
        even_native = 2 * round(max(grid.cell_size) / 2)
        cell_px = min(max(even_native, MIN_CELL_PX), MAX_DEFAULT_CELL_PX)
    if cell_px < 2:
        raise ValueError(f"cell_px must be at least 2, not {cell_px}")
    return round(cell_px * min(grid.cell_aspect, 1)), round(cell_px / max(grid.cell_aspect, 1))


def _cells(grey: NDArray[Any], grid: ModuleGrid, width: int, height: int) -> Iterator[NDArray[np.float32]]:
    corners = np.array([grid.cell_corners(*place) for place in np.ndindex(grid.rows, grid.cols)])
    last = np.array(grey.shape[::-1]) - 1
    lows = np.clip(np.floor(corners.min(axis=1)) - 1, 0, last).astype(np.int64)
    highs = np.clip(np.ceil(corners.max(axis=1)) + 1, 0, last).astype(np.int64)
    in_patches = (corners - lows[:, None]).astype(np.float32)
    for within, (left, top), (right, bottom), fine_size in zip(
        in_patches, lows.tolist(), highs.tolist(), _sampled_sizes(corners, width, height), strict=True
    ):
        # Only this patch is copied to float, so that a huge picture costs no more memory than a small one.
        cell = _warped(grey[top : bottom + 1, left : right + 1].astype(np.float32), within, *fine_size)
        if cell.shape != (height, width):
            cell = np.asarray(cv2.resize(cell, (width, height), interpolation=cv2.INTER_AREA), np.float32)
        yield cell


def _sampled_sizes(corners: NDArray[np.float64], width: int, height: int) -> list[list[int]]:
    """For each cell, the whole multiples of `width` and `height` at which to sample it."""
    sides = np.linalg.norm(corners - np.roll(corners, -1, axis=1), axis=2)
    reductions = sides.reshape(-1, 2, 2).max(axis=1) / (width, height)
    multiples = np.maximum(np.ceil(reductions / MAX_PLAIN_REDUCTION), 1).astype(np.int64)
    sizes: list[list[int]] = (multiples * (width, height)).tolist()
    return sizes


def _warped(
    patch: NDArray[np.float32], corners: NDArray[np.float32], width: int, height: int
) -> NDArray[np.float32]:
    outline = np.array([[0, 0], [width, 0], [width, height], [0, height]], np.float32) - 0.5
    cell = cv2.warpPerspective(
        patch,
        cv2.getPerspectiveTransform(outline, corners),
        (width, height),
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_REPLICATE,
    )
    return np.asarray(cell, np.float32)
