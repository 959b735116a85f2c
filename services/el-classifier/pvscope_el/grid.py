"""A module's cell grid in a photo, and the rectification that cuts the module or its cells out along it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from pvscope_el.preprocessing import Array32

_MIN_CELL_PX = 8
_MAX_DEFAULT_CELL_PX = 300
# Bilinear sampling aliases little up to this reduction. Beyond it, a cell is oversampled and then averaged.
_MAX_BILINEAR_REDUCTION = 1.2
_LIGHT_MAP_CELL_PX = 64
_WHITE = 2**16 - 1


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
        """The smaller count and the larger, which do not depend on how the module is turned."""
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
        """The module's (4, 2) corners, clockwise from the top left."""
        return self.crossings[[0, 0, -1, -1], [0, -1, -1, 0]]

    @property
    def cell_size(self) -> tuple[float, float]:
        """The median width and height of a cell in the picture, in pixels."""
        width, height = (np.linalg.norm(np.diff(self.crossings, axis=axis), axis=2) for axis in (1, 0))
        return float(np.median(width)), float(np.median(height))

    def cell_corners(self, row: int, col: int) -> NDArray[np.float64]:
        """Return one cell's (4, 2) corners, clockwise from the top left."""
        return self.crossings[[row, row, row + 1, row + 1], [col, col + 1, col + 1, col]]


def rectify_module(grey: NDArray[Any], grid: ModuleGrid, cell_px: int | None = None) -> NDArray[np.float32]:
    """Return an image of the module with all cells the same size, in their true aspect ratio.

    `cell_px` is the long side of a cell, by default about its size in the photo. Each cell has its own
    homography, from its four corners, which removes lens distortion as well as perspective.
    """
    width, height = _cell_size(grid, cell_px)
    module = np.empty((grid.rows, height, grid.cols, width), np.float32)
    for index, cell in enumerate(_rectified_cells(grey, grid, width, height)):
        module[index // grid.cols, :, index % grid.cols] = cell
    return module.reshape(grid.rows * height, grid.cols * width)


def cut_cells(grey: NDArray[Any], grid: ModuleGrid, cell_px: int | None = None) -> list[NDArray[np.float32]]:
    """Return the rectified cells row by row, cut along the grid lines, in the grey levels of `grey`."""
    return list(_rectified_cells(grey, grid, *_cell_size(grid, cell_px)))


def cut_cell(grey: NDArray[Any], grid: ModuleGrid, row: int, col: int) -> Array32:
    return cut_cells(grey, replace(grid, crossings=grid.crossings[row : row + 2, col : col + 2]))[0]


def cut_training_cells(
    grey: NDArray[Any], crossings: ArrayLike, places: Iterable[tuple[int, int]]
) -> list[NDArray[np.uint16]]:
    """Cut the cells at these (row, col) as the model saw them, but with the module scaled to 16 bits."""
    grid = ModuleGrid(np.asarray(crossings, float), confidence=1)
    width, height = grid.cell_size
    # A stored grid does not record its cells' aspect, so take the nearest of 0.5, 1 and 2.
    grid = replace(grid, cell_aspect=float(2 ** np.clip(np.rint(np.log2(width / height)), -1, 1)))
    cells = np.stack(cut_cells(grey, grid))
    black = min(float(cells.min()), 0)
    gain = _WHITE / (float(cells.max()) - black or 1)
    return [np.rint((cells[row * grid.cols + col] - black) * gain).astype(np.uint16) for row, col in places]


def light_map(grey: NDArray[Any], grid: ModuleGrid) -> bytes:
    """Return a small rectified image of the module, which is all that the power estimate needs.

    It is a 16-bit PNG, scaled by one factor with no offset, so that ratios of brightness are kept.
    """
    light = rectify_module(grey, grid, _LIGHT_MAP_CELL_PX).clip(0).astype(np.float64)
    levels = np.rint(light * (_WHITE / (light.max() or 1.0))).astype(np.uint16)
    # OpenCV's default encoder takes a third of the time of Pillow's fastest, for a file of the same size.
    return cv2.imencode(".png", levels)[1].tobytes()


def _cell_size(grid: ModuleGrid, cell_px: int | None) -> tuple[int, int]:
    if cell_px is None:
        even_native = 2 * round(max(grid.cell_size) / 2)
        cell_px = min(max(even_native, _MIN_CELL_PX), _MAX_DEFAULT_CELL_PX)
    if cell_px < 2:
        raise ValueError(f"cell_px must be at least 2, not {cell_px}")
    return round(cell_px * min(grid.cell_aspect, 1)), round(cell_px / max(grid.cell_aspect, 1))


def _rectified_cells(
    grey: NDArray[Any], grid: ModuleGrid, width: int, height: int
) -> Iterator[NDArray[np.float32]]:
    corners = np.array([grid.cell_corners(*place) for place in np.ndindex(grid.rows, grid.cols)])
    last = np.array(grey.shape[::-1]) - 1
    lows = np.clip(np.floor(corners.min(axis=1)) - 1, 0, last).astype(np.int64)
    highs = np.clip(np.ceil(corners.max(axis=1)) + 1, 0, last).astype(np.int64)
    in_patches = (corners - lows[:, None]).astype(np.float32)
    for patch_corners, (left, top), (right, bottom), sampled_size in zip(
        in_patches, lows.tolist(), highs.tolist(), _sampled_sizes(corners, width, height), strict=True
    ):
        # Only this patch is copied to float, so that a huge picture costs no more memory than a small one.
        cell = _warp_patch(
            grey[top : bottom + 1, left : right + 1].astype(np.float32), patch_corners, *sampled_size
        )
        if cell.shape != (height, width):
            cell = np.asarray(cv2.resize(cell, (width, height), interpolation=cv2.INTER_AREA), np.float32)
        yield cell


def _sampled_sizes(corners: NDArray[np.float64], width: int, height: int) -> list[list[int]]:
    """Return, for each cell, the whole multiples of `width` and `height` at which to sample it."""
    sides = np.linalg.norm(corners - np.roll(corners, -1, axis=1), axis=2)
    reductions = sides.reshape(-1, 2, 2).max(axis=1) / (width, height)
    multiples = np.maximum(np.ceil(reductions / _MAX_BILINEAR_REDUCTION), 1).astype(np.int64)
    sizes: list[list[int]] = (multiples * (width, height)).tolist()
    return sizes


def _warp_patch(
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
