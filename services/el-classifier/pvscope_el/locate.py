"""Finds each module in an EL photo, and its cell grid, without being told the layout.

The sentences that a user reads: why a photo is refused, and what to bear in mind about a grid.

Tells a picture of one cell from other pictures that show no module.
"""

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
        raise CannotJudgeError(BLANK)
    if corners is not None:
        return [_grid_within(picture, _checked_outline(picture, corners), layout)]
    findings = search(picture, layout)
    if not findings.modules:
        reason = _refusal_reason(findings, layout)
        if reason == NO_MODULE and looks_like_single_cell(picture):
            raise SingleCellError(SINGLE_CELL)
        raise CannotJudgeError(reason)
    notes = _neighbour_warnings(findings)
    return _reading_order([_to_grid(picture, each, layout, notes) for each in findings.modules])


def _check_arguments(grey: NDArray[Any], layout: Layout | None) -> None:
    if grey.ndim != 2:
        raise ValueError(f"expected a grey picture with two dimensions, not the shape {grey.shape}")
    if layout and not 1 <= layout.sides[0] <= layout.sides[1] <= MAX_GIVEN_CELLS_A_SIDE:
        raise InputError(f"No module has {layout} cells. Give --layout as ROWSxCOLS, such as 6x10.")
    if min(grey.shape) < MIN_PICTURE_PX:
        raise CannotJudgeError(TOO_SMALL)


def _checked_outline(picture: Picture, corners: NDArray[Any]) -> Floats:
    points = np.asarray(corners, np.float64)
    if points.shape != (4, 2) or not np.isfinite(points).all():
        raise InputError("--corners takes four points, each an x and a y in pixels.")
    outline = order_corners(picture.from_input(points))
    if picture.clearance(outline).min() < -MAX_CORNER_OVERHANG * picture.size.max():
        raise InputError("The given corners lie outside the picture. Give --corners in its pixels, x first.")
    if not can_hold_cells(outline):
        raise InputError("The given corners enclose no module. Give its four outer corners as --corners.")
    return outline


def _grid_within(picture: Picture, outline: Floats, layout: Layout | None) -> ModuleGrid:
    lattice = fit_lattice(picture, outline, layout)
    if lattice is None:
        if layout is None:
            raise CannotJudgeError(NO_LAYOUT_WITHIN_CORNERS)
        return _to_grid(picture, even_lattice(outline, layout), layout, [UNCONFIRMED])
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
    """Line by line: a module is on the topmost one's line if its centre is above that one's lower side."""
    remaining = sorted(grids, key=lambda grid: grid.corners[:, 1].mean())
    ordered: list[ModuleGrid] = []
    while remaining:
        lower_side = remaining[0].corners[2:, 1].mean()
        count = max(1, sum(grid.corners[:, 1].mean() < lower_side for grid in remaining))
        ordered += sorted(remaining[:count], key=lambda grid: grid.corners[:, 0].mean())
        remaining = remaining[count:]
    return ordered


MIN_CELLS_OF_CUT_MODULE = 12
FEW_PIXELS_A_CELL = 50
NOISY_SHARE_OF_WHITE = 0.12
NOTABLE_OVERHANG_CELLS = 0.06

BLANK = "The picture is blank: it has one even brightness. Retake the photo with the module powered."
TOO_SMALL = "The picture is too small to show a module's cells. Retake the photo at a higher resolution."
SINGLE_CELL = (
    "The picture looks like a single cell, not a module. Use `pvscope el cells` for pictures of single cells."
)
NO_MODULE = (
    "No module with a regular grid of cells can be seen. Retake the photo with the whole module lit and in "
    "focus, or give --layout ROWSxCOLS and --corners."
)
NO_LAYOUT_WITHIN_CORNERS = (
    "No regular grid of cells can be seen within the given corners. Check --corners, add --layout ROWSxCOLS, "
    "or retake the photo."
)
CUT = (
    "The module is cut by the edge of the picture. Retake the photo with the whole module in view, or give "
    "--layout ROWSxCOLS if all of it is there."
)
UNREAD_AREA = "Another lit area in this photo may be a module, but its grid could not be read."
PARTLY_DARK_NEIGHBOUR = (
    "Another module in this photo seems to have a dark substring, and was not analysed. Give its --corners."
)
UNCONFIRMED = (
    "The cell borders cannot be seen, so the given corners were divided evenly into the given layout. "
    "Check the grid on the overlay."
)


def _layout_mismatch(wanted: Layout, seen: Layout) -> str:
    return (
        f"The layout was given as {wanted}, but the picture shows {seen} lit cells. Correct --layout or "
        "leave it out; if part of the module is dark, give its --corners too."
    )


def _refusal_reason(findings: SearchResult, wanted: Layout | None) -> str:
    """The reason for the largest thing seen."""
    reasons = [
        (each, CUT)
        for each in findings.cut
        if not each.is_mini and each.layout.cells >= MIN_CELLS_OF_CUT_MODULE
    ]
    reasons += [(each, _partly_dark(each)) for each in findings.partly_dark]
    if wanted:
        reasons += [(each, _layout_mismatch(wanted, each.layout)) for each in findings.other_layout]
    return max(reasons, key=lambda pair: area(pair[0].corners))[1] if reasons else NO_MODULE


def _neighbour_warnings(findings: SearchResult) -> list[str]:
    """Warnings about what else the photo shows, beside the modules that were found."""
    if findings.partly_dark:
        return [PARTLY_DARK_NEIGHBOUR]
    return [UNREAD_AREA] if findings.unread else []


def _partly_dark(lit: Lattice) -> str:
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
    if overhang(picture, lattice) > NOTABLE_OVERHANG_CELLS:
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
    if cell_px < FEW_PIXELS_A_CELL:
        sentences.append(f"A cell is only {cell_px} pixels wide, so fine cracks cannot be seen.")
    if picture.noise > NOISY_SHARE_OF_WHITE:
        sentences.append("The photo is dim and noisy, so faint defects may be missed.")
    return sentences


SIZE_PX = 256
STRIPS = 16
# Whole cells and half-cut ones.
ASPECTS, ASPECT_TOLERANCE = (1, 2), 0.17
MIN_AREA_SHARE = 0.3
MIN_LINE_DEPTH = 0.012
MAX_ASYMMETRY = 0.07
MAX_BUSBARS = 26
# A cell may be shown with the borders to its neighbours: up to four across, if it is half-cut.
MAX_CROSS_LINES = 4
MIN_LIT_SHARE = 0.6
LIT_LOG_LEVEL = -0.9


def looks_like_single_cell(picture: Picture) -> bool:
    """A lit square that fills the picture, with a few dark lines, straight and symmetric, across it."""
    everything = whole_picture(picture)
    outlines = [everything, *next(propose_outlines(picture))[:1]]
    return any(
        _shows_busbars(picture, Warp.of(outline))
        for outline in outlines
        if area(outline) > MIN_AREA_SHARE * area(everything)
    )


def _shows_busbars(picture: Picture, frame: Warp) -> bool:
    extent = frame.extent
    if all(abs(extent.max() / extent.min() / aspect - 1) > ASPECT_TOLERANCE for aspect in ASPECTS):
        return False
    canvas = render_window(picture, frame, (0, 1), (0, 1), 2 * SIZE_PX / float(extent.max()))
    pixels = shrink(canvas.pixels, SIZE_PX, SIZE_PX)
    fewer, more = sorted([_lines(pixels), _lines(pixels.T)], key=len)
    if not 2 <= len(more) <= MAX_BUSBARS or len(fewer) > MAX_CROSS_LINES:
        return False
    off_mirror = np.abs(more[:, None] + more[None, :] - 1).min(axis=1)
    is_lit = np.mean(pixels > LIT_LOG_LEVEL) > MIN_LIT_SHARE
    return bool(is_lit and np.median(off_mirror) < MAX_ASYMMETRY)


def _lines(pixels: Floats) -> Floats:
    """Where, from 0 to 1, thin dark lines run down at least three quarters of the picture."""
    strips = smooth(shrink(np.ascontiguousarray(pixels), SIZE_PX, STRIPS), 1.0)
    reach = SIZE_PX // 40
    depths = np.minimum(strips[:, : -2 * reach], strips[:, 2 * reach :]) - strips[:, reach:-reach]
    throughout = np.percentile(depths, 25, axis=0)
    # In noise or texture, bright lines are as strong as dark ones.
    heights = strips[:, reach:-reach] - np.maximum(strips[:, : -2 * reach], strips[:, 2 * reach :])
    least = max(MIN_LINE_DEPTH, float(np.percentile(np.percentile(heights, 25, axis=0), 97)))
    return np.asarray((find_peaks(throughout, height=least, distance=reach)[0] + reach + 0.5) / SIZE_PX)
