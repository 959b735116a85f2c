"""A module's cell grid as it lies in a picture.

Cuts a module out of its picture, free of perspective and lens distortion.

Cuts single cells out of a photo that has been analysed.

A module's light, small and rectified: all of the photo that an estimate of its power needs.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from pvscope_el.preprocessing import Array32


@dataclass(frozen=True)
class Layout:
    """How many cells a module has. A half-cut cell counts as one."""

    rows: int
    cols: int

    def __str__(self) -> str:
        return f"{self.rows}x{self.cols}"

    @property
    def cells(self) -> int:
        return self.rows * self.cols

    @property
    def sides(self) -> tuple[int, int]:
        """The smaller count, then the larger: the same however the module is turned."""
        return min(self.rows, self.cols), max(self.rows, self.cols)


@dataclass(frozen=True)
class ModuleGrid:
    """Where the borders of a module's cells cross.

    `crossings` has the shape (rows + 1, cols + 1, 2) and holds [x, y] in the input picture, with pixel
    centres on whole numbers. Row 0 is the side nearest the top, column 0 the side nearest the left.
    `cell_aspect` is a cell's true width over its height: 1, or for half-cut cells 2 or 0.5.
    """

    crossings: NDArray[np.float64]
    confidence: float
    warnings: tuple[str, ...] = ()
    cell_aspect: float = 1.0

    @property
    def rows(self) -> int:
        return int(self.crossings.shape[0]) - 1

    @property
    def cols(self) -> int:
        return int(self.crossings.shape[1]) - 1

    @property
    def layout(self) -> Layout:
        return Layout(self.rows, self.cols)

    @property
    def half_cut(self) -> bool:
        return self.cell_aspect != 1.0

    @property
    def corners(self) -> NDArray[np.float64]:
        """The module's corners (4x2), clockwise from the top left."""
        return self.crossings[[0, 0, -1, -1], [0, -1, -1, 0]]

    @property
    def cell_size(self) -> tuple[float, float]:
        """The median width and height of a cell in the picture, in pixels."""
        width, height = (np.linalg.norm(np.diff(self.crossings, axis=axis), axis=2) for axis in (1, 0))
        return float(np.median(width)), float(np.median(height))

    def cell_corners(self, row: int, col: int) -> NDArray[np.float64]:
        """One cell's corners (4x2), clockwise from the top left."""
        return self.crossings[[row, row, row + 1, row + 1], [col, col + 1, col + 1, col]]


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


_WHITE = 2**16 - 1


def cut_cell(grey: NDArray[Any], grid: ModuleGrid, row: int, col: int) -> Array32:
    return cut_cells(grey, replace(grid, crossings=grid.crossings[row : row + 2, col : col + 2]))[0]


def cut_training_cells(
    grey: NDArray[Any], crossings: ArrayLike, places: Iterable[tuple[int, int]]
) -> list[NDArray[np.uint16]]:
    """As the model got them, but in 16 bits, with the module's brightest pixel white."""
    grid = ModuleGrid(np.asarray(crossings, float), confidence=1)
    width, height = grid.cell_size
    # A stored grid does not name its cells' aspect.
    grid = replace(grid, cell_aspect=float(2 ** np.clip(np.rint(np.log2(width / height)), -1, 1)))
    cells = np.stack(cut_cells(grey, grid))
    black = min(float(cells.min()), 0)
    gain = _WHITE / (float(cells.max()) - black or 1)
    return [np.rint((cells[row * grid.cols + col] - black) * gain).astype(np.uint16) for row, col in places]


_LIGHT_MAP_CELL_PX = 64


def light_map(grey: NDArray[Any], grid: ModuleGrid) -> bytes:
    """A PNG of 16 bits. It is scaled by one factor with no offset taken off, so ratios of light survive."""
    light = rectify_module(grey, grid, _LIGHT_MAP_CELL_PX).clip(0).astype(np.float64)
    levels = np.rint(light * (_WHITE / (light.max() or 1.0))).astype(np.uint16)
    # OpenCV's default takes a third of the time of Pillow's fastest, for a file of the same size.
    return cv2.imencode(".png", levels)[1].tobytes()
