"""Finds each module in an EL photo, and its cell grid, without being told the layout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvscope.errors import CannotJudgeError, InputError
from pvscope_el.grid import Layout, ModuleGrid
from pvscope_el.lattice import wording
from pvscope_el.lattice.arrays import Floats
from pvscope_el.lattice.fit import Lattice, even_lattice, fit_lattice
from pvscope_el.lattice.outline import is_roomy, order_corners
from pvscope_el.lattice.picture import Picture, prepare
from pvscope_el.lattice.search import search
from pvscope_el.lattice.single_cell import looks_like_single_cell

MIN_PICTURE_PX = 32
MAX_GIVEN_CELLS_A_SIDE = 100
# How far a given corner may lie outside the picture, as a share of its size.
MAX_CORNER_OVERHANG = 0.25


class SingleCellError(CannotJudgeError):
    """The picture shows one cell, not a module."""


def find_modules(
    grey: NDArray[Any], layout: Layout | None = None, corners: NDArray[Any] | None = None
) -> list[ModuleGrid]:
    """The grid of every whole module in `grey`, in reading order.

    `grey` is two-dimensional, of any type and brightness scale. `layout` may be given in either
    orientation, and `corners` (4x2, [x, y]) in any order. Raises `CannotJudgeError`, with the cause and the
    remedy, rather than return a grid that the picture does not bear out, and `InputError` for a layout or
    corners that no module could have.
    """
    _check_arguments(grey, layout)
    picture = prepare(grey)
    if picture is None:
        raise CannotJudgeError(wording.BLANK)
    if corners is not None:
        return [_grid_within(picture, _checked_outline(picture, corners), layout)]
    findings = search(picture, layout)
    if not findings.modules:
        reason = wording.refusal(findings, layout)
        if reason == wording.NO_MODULE and looks_like_single_cell(picture):
            raise SingleCellError(wording.SINGLE_CELL)
        raise CannotJudgeError(reason)
    notes = wording.left_out(findings)
    return _reading_order([_to_grid(picture, each, layout, notes) for each in findings.modules])


def _check_arguments(grey: NDArray[Any], layout: Layout | None) -> None:
    if grey.ndim != 2:
        raise ValueError(f"expected a grey picture with two dimensions, not the shape {grey.shape}")
    if layout and not 1 <= layout.sides[0] <= layout.sides[1] <= MAX_GIVEN_CELLS_A_SIDE:
        raise InputError(f"No module has {layout} cells. Give --layout as ROWSxCOLS, such as 6x10.")
    if min(grey.shape) < MIN_PICTURE_PX:
        raise CannotJudgeError(wording.TOO_SMALL)


def _checked_outline(picture: Picture, corners: NDArray[Any]) -> Floats:
    points = np.asarray(corners, np.float64)
    if points.shape != (4, 2) or not np.isfinite(points).all():
        raise InputError("--corners takes four points, each an x and a y in pixels.")
    outline = order_corners(picture.from_input(points))
    if picture.clearance(outline).min() < -MAX_CORNER_OVERHANG * picture.size.max():
        raise InputError("The given corners lie outside the picture. Give --corners in its pixels, x first.")
    if not is_roomy(outline):
        raise InputError("The given corners enclose no module. Give its four outer corners as --corners.")
    return outline


def _grid_within(picture: Picture, outline: Floats, layout: Layout | None) -> ModuleGrid:
    lattice = fit_lattice(picture, outline, layout)
    if lattice is None:
        if layout is None:
            raise CannotJudgeError(wording.NO_LAYOUT_WITHIN_CORNERS)
        return _to_grid(picture, even_lattice(outline, layout), layout, [wording.UNCONFIRMED])
    if layout and lattice.layout.sides != layout.sides:
        raise CannotJudgeError(wording.contradiction(layout, lattice.layout))
    return _to_grid(picture, lattice, layout, [])


def _to_grid(picture: Picture, lattice: Lattice, layout: Layout | None, notes: list[str]) -> ModuleGrid:
    return ModuleGrid(
        crossings=picture.to_input(lattice.crossings).astype(np.float64),
        confidence=lattice.confidence,
        warnings=(*notes, *wording.warnings(picture, lattice, layout_given=layout is not None)),
        cell_aspect=lattice.cell_aspect,
    )


def _reading_order(grids: list[ModuleGrid]) -> list[ModuleGrid]:
    """Line by line: a module is on the topmost one's line if its centre is above that one's lower side."""
    remaining = sorted(grids, key=lambda grid: grid.corners[:, 1].mean())
    ordered: list[ModuleGrid] = []
    while remaining:
        lower_side = remaining[0].corners[2:, 1].mean()
        count = max(1, sum(grid.corners[:, 1].mean() < lower_side for grid in remaining))
        ordered += sorted(remaining[:count], key=lambda grid: grid.corners[:, 0].mean())
        remaining = remaining[count:]
    return ordered
