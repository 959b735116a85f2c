"""Finds each module in an EL photo and its cell grid, and words the refusals and warnings for the user."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import find_peaks

from pvscope.errors import CannotJudgeError, InputError
from pvscope_el.grid import Layout, ModuleGrid
from pvscope_el.lattice.extent import likely_full_layout, possible_full_layout
from pvscope_el.lattice.fit import Lattice, even_lattice, fit_lattice
from pvscope_el.lattice.outline import area, can_hold_cells, order_corners, propose_outlines, whole_picture
from pvscope_el.lattice.picture import Floats, Picture, prepare, shrink, smooth
from pvscope_el.lattice.search import MIN_CELLS_AT_EDGE, SearchResult, search
from pvscope_el.lattice.surroundings import is_tightly_cropped, overhang, touches_edge
from pvscope_el.lattice.warp import Warp, render_window

_MIN_PICTURE_PX = 32
_MAX_GIVEN_CELLS_A_SIDE = 100
_MAX_CORNER_OVERHANG = 0.25  # how far a given corner may lie outside the picture, as a share of its size

# When to give a warning, or a refusal that names the cut.
_MIN_CELLS_OF_CUT_MODULE = 12
_FEW_PIXELS_A_CELL = 50
_NOISY_SHARE_OF_WHITE = 0.12
_NOTABLE_OVERHANG_CELLS = 0.06

# How a picture of a single cell is recognised, by its shape and its busbars.
_CELL_VIEW_PX = 256
_CELL_STRIPS = 16
_CELL_ASPECTS, _ASPECT_TOLERANCE = (1, 2), 0.17  # whole cells and half-cut ones
_MIN_AREA_SHARE = 0.3  # how much of the picture the cell must fill
_MIN_LINE_DEPTH = 0.012  # in log brightness
_MAX_ASYMMETRY = 0.07  # how far a busbar may lie from another's mirror image, as a share of the cell
_MAX_BUSBARS = 26
_MAX_CROSS_LINES = 4  # the borders to its neighbours may show: up to four, if it is half-cut
_MIN_LIT_SHARE = 0.6
_LIT_LOG_LEVEL = -0.9  # the log brightness above which a pixel is lit

_BLANK = "The picture is blank: it has one even brightness. Retake the photo with the module powered."
_TOO_SMALL = "The picture is too small to show a module's cells. Retake the photo at a higher resolution."
_SINGLE_CELL = (
    "The picture looks like a single cell, not a module. Use `pvscope el cells` for pictures of single cells."
)
_NO_MODULE = (
    "No module with a regular grid of cells can be seen. Retake the photo with the whole module lit and in "
    "focus, or give --layout ROWSxCOLS and --corners."
)
_NO_LAYOUT_WITHIN_CORNERS = (
    "No regular grid of cells can be seen within the given corners. Check --corners, add --layout ROWSxCOLS, "
    "or retake the photo."
)
_CUT = (
    "The module is cut by the edge of the picture. Retake the photo with the whole module in view, or give "
    "--layout ROWSxCOLS if all of it is there."
)
_UNREADABLE_AREA = "Another lit area in this photo may be a module, but its grid could not be read."
_PARTLY_DARK_NEIGHBOUR = (
    "Another module in this photo seems to have a dark substring, and was not analysed. Give its --corners."
)
_UNCONFIRMED = (
    "The cell borders cannot be seen, so the given corners were divided evenly into the given layout. "
    "Check the grid on the overlay."
)


class SingleCellError(CannotJudgeError):
    """The picture shows one cell, not a module."""


def find_modules(
    grey: NDArray[Any], layout: Layout | None = None, corners: NDArray[Any] | None = None
) -> list[ModuleGrid]:
    """Return the grid of every whole module in a photo, in reading order.

    Args:
        grey: (height, width) grey levels, of any type and brightness scale.
        layout: The number of cells, in either orientation, if it is known.
        corners: (4, 2) x and y of one module's corners in pixels, in any order, if they are known.

    Raises:
        CannotJudgeError: The photo supports no grid. The message gives the cause and the remedy.
        InputError: No module could have this layout or these corners.
    """
    _check_arguments(grey, layout)
    picture = prepare(grey)
    if picture is None:
        raise CannotJudgeError(_BLANK)
    if corners is not None:
        return [_grid_within(picture, _validate_corners(picture, corners), layout)]
    result = search(picture, layout)
    if not result.modules:
        reason = _refusal_reason(result, layout)
        if reason == _NO_MODULE and _looks_like_single_cell(picture):
            raise SingleCellError(_SINGLE_CELL)
        raise CannotJudgeError(reason)
    notes = _neighbour_warnings(result)
    return _reading_order([_to_grid(picture, each, layout, notes) for each in result.modules])


def _check_arguments(grey: NDArray[Any], layout: Layout | None) -> None:
    if grey.ndim != 2:
        raise ValueError(f"expected a grey picture with two dimensions, not the shape {grey.shape}")
    if layout and not 1 <= layout.sides[0] <= layout.sides[1] <= _MAX_GIVEN_CELLS_A_SIDE:
        raise InputError(f"No module has {layout} cells. Give --layout as ROWSxCOLS, such as 6x10.")
    if min(grey.shape) < _MIN_PICTURE_PX:
        raise CannotJudgeError(_TOO_SMALL)


def _validate_corners(picture: Picture, corners: NDArray[Any]) -> Floats:
    points = np.asarray(corners, np.float64)
    if points.shape != (4, 2) or not np.isfinite(points).all():
        raise InputError("--corners takes four points, each an x and a y in pixels.")
    outline = order_corners(picture.from_input(points))
    if picture.clearance(outline).min() < -_MAX_CORNER_OVERHANG * picture.size.max():
        raise InputError("The given corners lie outside the picture. Give --corners in its pixels, x first.")
    if not can_hold_cells(outline):
        raise InputError("The given corners enclose no module. Give its four outer corners as --corners.")
    return outline


def _grid_within(picture: Picture, outline: Floats, layout: Layout | None) -> ModuleGrid:
    lattice = fit_lattice(picture, outline, layout)
    if lattice is None:
        if layout is None:
            raise CannotJudgeError(_NO_LAYOUT_WITHIN_CORNERS)
        return _to_grid(picture, even_lattice(outline, layout), layout, [_UNCONFIRMED])
    if layout and lattice.layout.sides != layout.sides:
        raise CannotJudgeError(_layout_mismatch(layout, lattice.layout))
    return _to_grid(picture, lattice, layout, [])


def _to_grid(picture: Picture, lattice: Lattice, layout: Layout | None, notes: list[str]) -> ModuleGrid:
    return ModuleGrid(
        crossings=picture.to_input(lattice.crossings).astype(np.float64),
        confidence=lattice.confidence,
        warnings=(*notes, *_grid_warnings(picture, lattice, layout_given=layout is not None)),
        cell_aspect=lattice.cell_aspect,
    )


def _reading_order(grids: list[ModuleGrid]) -> list[ModuleGrid]:
    """Sort line by line. A module shares the topmost one's line if its centre is above that one's bottom."""
    remaining = sorted(grids, key=lambda grid: grid.corners[:, 1].mean())
    ordered: list[ModuleGrid] = []
    while remaining:
        lower_side = remaining[0].corners[2:, 1].mean()
        count = max(1, sum(grid.corners[:, 1].mean() < lower_side for grid in remaining))
        ordered += sorted(remaining[:count], key=lambda grid: grid.corners[:, 0].mean())
        remaining = remaining[count:]
    return ordered


def _layout_mismatch(given: Layout, seen: Layout) -> str:
    return (
        f"The layout was given as {given}, but the picture shows {seen} lit cells. Correct --layout or "
        "leave it out; if part of the module is dark, give its --corners too."
    )


def _refusal_reason(result: SearchResult, given: Layout | None) -> str:
    """Explain why no module was accepted, by the largest lattice that was seen."""
    reasons = [
        (each, _CUT)
        for each in result.cut
        if not each.is_mini and each.layout.cells >= _MIN_CELLS_OF_CUT_MODULE
    ]
    reasons += [(each, _partly_dark_reason(each)) for each in result.partly_dark]
    if given:
        reasons += [(each, _layout_mismatch(given, each.layout)) for each in result.other_layout]
    return max(reasons, key=lambda pair: area(pair[0].corners))[1] if reasons else _NO_MODULE


def _neighbour_warnings(result: SearchResult) -> list[str]:
    """Return warnings about what else the photo shows, beside the modules that were found."""
    if result.partly_dark:
        return [_PARTLY_DARK_NEIGHBOUR]
    return [_UNREADABLE_AREA] if result.unreadable else []


def _partly_dark_reason(lit: Lattice) -> str:
    return (
        f"Only {lit.layout} cells are lit. This looks like a {likely_full_layout(lit)} module with a "
        "dark substring, which is a serious fault, but the picture does not show on which side it lies. Give "
        f"the whole module's --corners, or --layout {lit.layout} if the module has no more cells."
    )


def _is_usual_crop(picture: Picture, lattice: Lattice) -> bool:
    is_full_size = lattice.is_common and lattice.layout.cells >= MIN_CELLS_AT_EDGE
    return is_full_size and is_tightly_cropped(picture, lattice)


def _grid_warnings(picture: Picture, lattice: Lattice, layout_given: bool) -> list[str]:
    sentences = []
    if lattice.inferred_sides:
        sentences.append(
            f"The cells at the {' and '.join(lattice.inferred_sides)} are dark, so their place was inferred "
            "from the lit ones. Check the grid on the overlay."
        )
    if overhang(picture, lattice) > _NOTABLE_OVERHANG_CELLS:
        sentences.append("The module is cut by the edge of the picture, so some cells are incomplete.")
    elif touches_edge(picture, lattice) and not (layout_given or _is_usual_crop(picture, lattice)):
        sentences.append(
            f"The module reaches the edge of the picture, so it may be cut: {lattice.layout} cells are seen."
        )
    if not (layout_given or lattice.is_common or lattice.is_mini):
        sentences.append(f"{lattice.layout} cells is an unusual layout. Check the grid on the overlay.")
    if not layout_given and (larger := possible_full_layout(picture, lattice)):
        sentences.append(
            f"{lattice.layout} cells are lit. If the module has more, a substring is dark, which is a "
            f"serious fault: give its --corners and --layout {larger}."
        )
    cell_px = round(float(lattice.cell_size.max()) * picture.reduction)
    if cell_px < _FEW_PIXELS_A_CELL:
        sentences.append(f"A cell is only {cell_px} pixels wide, so fine cracks cannot be seen.")
    if picture.noise > _NOISY_SHARE_OF_WHITE:
        sentences.append("The photo is dim and noisy, so faint defects may be missed.")
    return sentences


def _looks_like_single_cell(picture: Picture) -> bool:
    """Return whether a lit square fills the picture, crossed by a few straight and symmetric dark lines."""
    everything = whole_picture(picture)
    outlines = [everything, *next(propose_outlines(picture))[:1]]
    return any(
        _shows_busbars(picture, Warp.of(outline))
        for outline in outlines
        if area(outline) > _MIN_AREA_SHARE * area(everything)
    )


def _shows_busbars(picture: Picture, warp: Warp) -> bool:
    extent = warp.extent
    if all(abs(extent.max() / extent.min() / aspect - 1) > _ASPECT_TOLERANCE for aspect in _CELL_ASPECTS):
        return False
    canvas = render_window(picture, warp, (0, 1), (0, 1), 2 * _CELL_VIEW_PX / float(extent.max()))
    pixels = shrink(canvas.pixels, _CELL_VIEW_PX, _CELL_VIEW_PX)
    fewer, more = sorted([_dark_lines(pixels), _dark_lines(pixels.T)], key=len)
    if not 2 <= len(more) <= _MAX_BUSBARS or len(fewer) > _MAX_CROSS_LINES:
        return False
    asymmetry = np.abs(more[:, None] + more[None, :] - 1).min(axis=1)
    is_lit = np.mean(pixels > _LIT_LOG_LEVEL) > _MIN_LIT_SHARE
    return bool(is_lit and np.median(asymmetry) < _MAX_ASYMMETRY)


def _dark_lines(pixels: Floats) -> Floats:
    """Return the positions, from 0 to 1, of thin dark lines down at least three quarters of the picture."""
    strips = smooth(shrink(np.ascontiguousarray(pixels), _CELL_VIEW_PX, _CELL_STRIPS), 1.0)
    reach = _CELL_VIEW_PX // 40
    depths = np.minimum(strips[:, : -2 * reach], strips[:, 2 * reach :]) - strips[:, reach:-reach]
    throughout = np.percentile(depths, 25, axis=0)
    # In noise or texture, bright lines are as strong as dark ones.
    heights = strips[:, reach:-reach] - np.maximum(strips[:, : -2 * reach], strips[:, 2 * reach :])
    min_depth = max(_MIN_LINE_DEPTH, float(np.percentile(np.percentile(heights, 25, axis=0), 97)))
    return np.asarray(
        (find_peaks(throughout, height=min_depth, distance=reach)[0] + reach + 0.5) / _CELL_VIEW_PX
    )
