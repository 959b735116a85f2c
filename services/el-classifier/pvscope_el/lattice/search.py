"""Tries the proposed outlines in turn, and keeps the lattices that are whole modules."""

from dataclasses import dataclass, field

from pvscope_el.grid import Layout
from pvscope_el.lattice import dark_cells, layouts
from pvscope_el.lattice.arrays import Floats
from pvscope_el.lattice.fit import Lattice, fit_lattice
from pvscope_el.lattice.outline import area, border_contrast, order_corners, overlap, propose_outlines
from pvscope_el.lattice.picture import Picture
from pvscope_el.lattice.surroundings import (
    Side,
    band_beside,
    extended,
    is_tightly_cropped,
    overhang,
    runs_off,
    touches_edge,
)

MAX_FRUITLESS_OUTLINES = 7
MAX_GROWTH_STEPS = 5
MAX_SHARED_AREA = 0.15
MAX_OVERHANG_CELLS = 0.3
# A cut across a larger module is likelier than a smaller module that just reaches the picture's edge.
MIN_TWIN_CELLS = 48
# A module that takes this share of the picture is no neighbour of another.
FILLING_SHARE = 0.6
MIN_CELLS_AT_EDGE = 60
MIN_CONFIDENCE_AT_EDGE = 0.8
# An outline of at least this share of a found module's area may be another module.
MIN_SIBLING_AREA = 0.5


@dataclass
class Findings:
    """The whole modules, and what else was seen, from which a refusal or a warning is worded."""

    modules: list[Lattice] = field(default_factory=list)
    cut: list[Lattice] = field(default_factory=list)
    partly_dark: list[Lattice] = field(default_factory=list)
    other_layout: list[Lattice] = field(default_factory=list)
    unread: list[Floats] = field(default_factory=list)

    def covers(self, outline: Floats) -> bool:
        return _overlaps(outline, self.modules)


def search(picture: Picture, wanted: Layout | None) -> Findings:
    """Modules that are beyond doubt are kept at once; the rest is judged when all outlines are known."""
    findings = Findings()
    doubtful: list[Lattice] = []
    fruitless: list[Floats] = []
    for outlines in propose_outlines(picture):
        budget = len(fruitless) + MAX_FRUITLESS_OUTLINES
        for outline in outlines:
            if len(fruitless) == budget or not _is_worth_trying(outline, findings, doubtful):
                continue
            found_before = len(findings.modules)
            for lattice in _lattices_in(picture, outline, wanted):
                is_settled = _is_settled(picture, lattice, wanted) and not findings.covers(lattice.corners)
                (findings.modules if is_settled else doubtful).append(lattice)
            if len(findings.modules) == found_before:
                fruitless.append(outline)
    _judge_doubtful(picture, doubtful, wanted, findings)
    findings.unread = [outline for outline in fruitless if _may_be_module(picture, outline, findings)]
    return findings


def _is_worth_trying(outline: Floats, findings: Findings, doubtful: list[Lattice]) -> bool:
    return not (
        findings.covers(outline) or _is_minor(outline, findings.modules) or _is_part_of(outline, doubtful)
    )


def _lattices_in(picture: Picture, outline: Floats, wanted: Layout | None) -> list[Lattice]:
    lattice = _fit_to_its_ends(picture, outline, wanted)
    if lattice is None:
        return []
    if lattice.is_common or lattice.cell_aspect != 1 or (wanted and wanted.sides == lattice.layout.sides):
        return [lattice]
    halves = [fit_lattice(picture, half, wanted) for half in _twin_outlines(lattice)]
    return [half for half in halves if half] if halves else [lattice]


def _twin_outlines(lattice: Lattice) -> list[Floats]:
    """The two halves of a lattice that is two common modules with hardly a gap between them."""
    rows, cols = lattice.layout.rows, lattice.layout.cols
    halves = {0: Layout(rows, cols // 2), 1: Layout(rows // 2, cols)}
    axes = [
        axis
        for axis, half in halves.items()
        if 2 * half.cells == rows * cols
        and half.cells >= MIN_TWIN_CELLS
        and layouts.is_common(half, half_cut=False)
    ]
    if not axes:
        return []
    axis = max(axes, key=lambda each: lattice.divisions[each].unevenness)
    grid = lattice.crossings if axis else lattice.crossings.transpose(1, 0, 2)
    middle = len(grid) // 2
    return [
        order_corners(part[[0, 0, -1, -1], [0, -1, -1, 0]]) for part in (grid[: middle + 1], grid[middle:])
    ]


def _overlaps(outline: Floats, lattices: list[Lattice]) -> bool:
    return any(overlap(outline, lattice.corners) > MAX_SHARED_AREA for lattice in lattices)


def _is_part_of(outline: Floats, lattices: list[Lattice]) -> bool:
    """Whether an outline is only some of the cells of a lattice that is already known."""
    return any(
        dark_cells.likely_whole(each)
        and overlap(outline, each.corners) > 0.9
        and area(outline) < 0.6 * area(each.corners)
        for each in lattices
    )


def _is_minor(outline: Floats, modules: list[Lattice]) -> bool:
    return bool(modules) and area(outline) < 0.1 * min(area(module.corners) for module in modules)


def _may_be_module(picture: Picture, outline: Floats, findings: Findings) -> bool:
    smallest = min((area(module.corners) for module in findings.modules), default=0.0)
    is_inside = picture.clearance(outline).min() > 0.01 * picture.size.max()
    return bool(is_inside and area(outline) > MIN_SIBLING_AREA * smallest and not findings.covers(outline))


def _fit_to_its_ends(
    picture: Picture, outline: Floats, wanted: Layout | None, steps: int = MAX_GROWTH_STEPS
) -> Lattice | None:
    """Fit a lattice, and widen it while more cells follow: an outline can miss dim or broken ones."""
    lattice = fit_lattice(picture, outline, wanted)
    if lattice is None:
        return None
    bands = {side: band_beside(picture, lattice, side) for side in Side}
    open_sides = [side for side, band in bands.items() if band.holds_more_cells]
    if open_sides and steps:
        wider = lattice
        for side in open_sides:
            wider = extended(wider, side, 1)
        grown = _fit_to_its_ends(picture, order_corners(wider.corners), wanted, steps - 1)
        if grown:
            return grown
    # Dim cells that could not be fitted are left to `dark_cells`, which makes nothing of a common layout.
    if any(
        lattice.is_common or bands[side].level(0.3, 0.9) > dark_cells.MAX_DARK_LEVEL for side in open_sides
    ):
        return None
    has_ends = all(band.is_end or runs_off(picture, lattice, side) for side, band in bands.items())
    return lattice if has_ends else None


def _is_settled(picture: Picture, lattice: Lattice, wanted: Layout | None) -> bool:
    """Whether no other outline could give a better reading of this module."""
    fills_picture = area(lattice.corners) > FILLING_SHARE * picture.size.prod()
    if touches_edge(picture, lattice) and not fills_picture:
        return False
    if _is_cut(picture, lattice, wanted):
        return False
    if wanted:
        return lattice.layout.sides == wanted.sides
    return lattice.is_common and dark_cells.likely_whole(lattice) is None


def _is_cut(picture: Picture, lattice: Lattice, wanted: Layout | None) -> bool:
    if overhang(picture, lattice) > MAX_OVERHANG_CELLS:
        return True
    if not touches_edge(picture, lattice) or (wanted and wanted.sides == lattice.layout.sides):
        return False
    if is_tightly_cropped(picture, lattice):
        return not (lattice.is_common or lattice.layout.sides in layouts.MINI_SIDES)
    is_sure = lattice.is_common and lattice.confidence >= MIN_CONFIDENCE_AT_EDGE
    return not is_sure or lattice.layout.cells < MIN_CELLS_AT_EDGE


def _judge_doubtful(
    picture: Picture, doubtful: list[Lattice], wanted: Layout | None, findings: Findings
) -> None:
    for lit in sorted(doubtful, key=lambda each: _rank(picture, each), reverse=True):
        if findings.covers(lit.corners):
            continue
        whole = _turned_like(wanted, lit) if wanted else dark_cells.likely_whole(lit)
        is_neighbour = bool(findings.modules) and touches_edge(picture, lit)
        completed = dark_cells.complete(picture, lit, whole) if whole and not is_neighbour else None
        if completed and not findings.covers(completed.corners):
            findings.modules.append(completed)
        elif _is_cut(picture, lit, wanted) or (is_neighbour and not _has_twin(lit, findings.modules)):
            findings.cut.append(lit)
        elif wanted and lit.layout.sides != wanted.sides:
            findings.other_layout.append(lit)
        elif wanted or lit.is_common:
            findings.modules.append(lit)
        elif whole:
            findings.partly_dark.append(lit)
        elif _stands_alone(picture, lit, findings):
            findings.modules.append(lit)


def _rank(picture: Picture, lattice: Lattice) -> tuple[bool, int, float]:
    """A module comes before its parts, and of two readings the one whose outline hugs the cells."""
    contrast = border_contrast(picture.overview, picture.to_overview(lattice.corners))
    return lattice.is_common, lattice.layout.cells, contrast


def _turned_like(layout: Layout, lit: Lattice) -> Layout:
    """The orientation of `layout` that shares a count with the lit part and is nearest to it."""
    rows, cols = lit.layout.rows, lit.layout.cols
    options = (layout, Layout(layout.cols, layout.rows))
    return min(
        options,
        key=lambda each: (each.rows < rows or each.cols < cols, each.rows != rows and each.cols != cols),
    )


def _has_twin(lattice: Lattice, modules: list[Lattice]) -> bool:
    return any(module.layout.sides == lattice.layout.sides for module in modules)


def _stands_alone(picture: Picture, lattice: Lattice, findings: Findings) -> bool:
    """An unusual layout is believed only with darkness all round it, and no usual module in view."""
    if any(module.is_common for module in findings.modules):
        return False
    if not layouts.is_buildable(lattice.layout) or _overlaps(
        lattice.corners, findings.cut + findings.partly_dark
    ):
        return False
    return all(band_beside(picture, lattice, side).is_sharp_end for side in Side)
