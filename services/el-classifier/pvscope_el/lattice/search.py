"""Decides which lattices are whole modules, and what is wrong with the others.

Tries the proposed outlines in turn, and keeps the lattices that are whole modules.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from pvscope_el.grid import Layout
from pvscope_el.lattice import extent, layouts
from pvscope_el.lattice.extent import lattices_in
from pvscope_el.lattice.fit import HIGH_CONFIDENCE, Lattice
from pvscope_el.lattice.outline import (
    area,
    border_contrast,
    largest_lit_outline,
    overlap,
    overlaps,
    propose_outlines,
)
from pvscope_el.lattice.picture import Floats, Picture
from pvscope_el.lattice.surroundings import (
    Side,
    band_beside,
    is_tightly_cropped,
    overhang,
    touches_edge,
)

MAX_OVERHANG_CELLS = 0.3
# A module that takes this share of the picture is no neighbour of another.
FILLING_SHARE = 0.6
# A cut across a larger module is likelier than a smaller module that just reaches the picture's edge.
MIN_CELLS_AT_EDGE = 60
MIN_CONFIDENCE_AT_EDGE = 0.8


@dataclass
class SearchResult:
    """The whole modules, and what else was seen, from which a refusal or a warning is worded."""

    modules: list[Lattice] = field(default_factory=list)
    cut: list[Lattice] = field(default_factory=list)
    partly_dark: list[Lattice] = field(default_factory=list)
    other_layout: list[Lattice] = field(default_factory=list)
    unread: list[Floats] = field(default_factory=list)

    def covers(self, outline: Floats) -> bool:
        return _overlaps(outline, self.modules)


def is_settled(picture: Picture, lattice: Lattice, wanted: Layout | None) -> bool:
    """Whether no other outline could give a better reading of this module."""
    fills_picture = area(lattice.corners) > FILLING_SHARE * picture.size.prod()
    if touches_edge(picture, lattice) and not fills_picture:
        return False
    if _is_cut(picture, lattice, wanted):
        return False
    if wanted:
        return lattice.layout.sides == wanted.sides
    return lattice.is_common and extent.likely_full_layout(lattice) is None


def judge_doubtful(
    picture: Picture, doubtful: list[Lattice], wanted: Layout | None, findings: SearchResult
) -> None:
    """File each lattice that is not settled under its heading in `findings`, the best reading first."""
    for lit in sorted(doubtful, key=lambda each: _rank(picture, each), reverse=True):
        if findings.covers(lit.corners):
            continue
        whole = _turned_like(wanted, lit) if wanted else extent.likely_full_layout(lit)
        is_neighbour = bool(findings.modules) and touches_edge(picture, lit)
        completed = extent.add_dark_cells(picture, lit, whole) if whole and not is_neighbour else None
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


def _is_cut(picture: Picture, lattice: Lattice, wanted: Layout | None) -> bool:
    if overhang(picture, lattice) > MAX_OVERHANG_CELLS:
        return True
    if not touches_edge(picture, lattice) or (wanted and wanted.sides == lattice.layout.sides):
        return False
    if is_tightly_cropped(picture, lattice):
        return not (lattice.is_common or lattice.layout.sides in layouts.MINI_SIDES)
    is_sure = lattice.is_common and lattice.confidence >= MIN_CONFIDENCE_AT_EDGE
    return not is_sure or lattice.layout.cells < MIN_CELLS_AT_EDGE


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


def _stands_alone(picture: Picture, lattice: Lattice, findings: SearchResult) -> bool:
    """An unusual layout is believed only with darkness all round it, and no usual module in view."""
    if any(module.is_common for module in findings.modules):
        return False
    if not layouts.is_buildable(lattice.layout) or _overlaps(
        lattice.corners, findings.cut + findings.partly_dark
    ):
        return False
    return all(band_beside(picture, lattice, side).is_sharp_end for side in Side)


def _overlaps(outline: Floats, lattices: list[Lattice]) -> bool:
    return any(overlaps(outline, lattice.corners) for lattice in lattices)


MAX_FRUITLESS_OUTLINES = 7
# An outline's area over that of a module already found: less is not tried, and more may be a module.
MIN_TRIED_AREA, MIN_SIBLING_AREA = 0.1, 0.5
MIN_SIBLING_CLEARANCE = 0.01
SAME_AREA = 0.08
MAX_EVEN_CHANGE = 0.05


def search(picture: Picture, wanted: Layout | None) -> SearchResult:
    """Modules that are beyond doubt are kept at once; the rest is judged when all outlines are known."""
    lattices_within = _fitting_once(picture, wanted)
    # This spares the weighing of many outlines. What is less than plain is left to that.
    obvious = largest_lit_outline(picture)
    first = [] if obvious is None else lattices_within(obvious)
    findings = SearchResult([each for each in first if _is_plain(each) and is_settled(picture, each, wanted)])
    doubtful: list[Lattice] = []
    fruitless: list[Floats] = []
    for outlines in _rounds(picture, findings, doubtful):
        budget = len(fruitless) + MAX_FRUITLESS_OUTLINES
        for outline in outlines:
            if len(fruitless) == budget or not _is_worth_trying(outline, findings, doubtful):
                continue
            found_before = len(findings.modules)
            for lattice in lattices_within(outline):
                is_module = is_settled(picture, lattice, wanted) and not findings.covers(lattice.corners)
                (findings.modules if is_module else doubtful).append(lattice)
            if len(findings.modules) == found_before:
                fruitless.append(outline)
    judge_doubtful(picture, doubtful, wanted, findings)
    findings.unread = [outline for outline in fruitless if _may_be_module(picture, outline, findings)]
    return findings


def _fitting_once(picture: Picture, wanted: Layout | None) -> Callable[[Floats], list[Lattice]]:
    """The obvious outline is often proposed again."""
    fitted: dict[bytes, list[Lattice]] = {}

    def lattices_within(outline: Floats) -> list[Lattice]:
        if (key := outline.tobytes()) not in fitted:
            fitted[key] = lattices_in(picture, outline, wanted)
        return fitted[key]

    return lattices_within


def _is_plain(lattice: Lattice) -> bool:
    # An uneven lattice may be a module and part of its neighbour, which a smaller outline would part.
    is_even = max(each.unevenness for each in lattice.divisions) < MAX_EVEN_CHANGE
    return lattice.is_common and lattice.confidence >= HIGH_CONFIDENCE and is_even


def _rounds(picture: Picture, findings: SearchResult, doubtful: list[Lattice]) -> Iterator[list[Floats]]:
    """The outlines of lit regions, then those that reach from a lit strip across a dark substring."""
    yield from propose_outlines(picture, [module.corners for module in findings.modules])
    yield [outline for strip in doubtful for outline in extent.outlines_across_dark(picture, strip)]


def _is_worth_trying(outline: Floats, findings: SearchResult, doubtful: list[Lattice]) -> bool:
    is_large_enough = area(outline) > MIN_TRIED_AREA * _smallest_area(findings)
    return (
        is_large_enough
        and not findings.covers(outline)
        and not any(_repeats(outline, each) for each in doubtful)
    )


def _repeats(outline: Floats, known: Lattice) -> bool:
    """Whether an outline could only give a known lattice again, or some of its cells."""
    if overlap(outline, known.corners) < 1 - SAME_AREA or area(outline) > (1 + SAME_AREA) * area(
        known.corners
    ):
        return False
    return _is_plain(known) or extent.likely_full_layout(known) is not None


def _may_be_module(picture: Picture, outline: Floats, findings: SearchResult) -> bool:
    is_inside = picture.clearance(outline).min() > MIN_SIBLING_CLEARANCE * picture.size.max()
    is_large_enough = area(outline) > MIN_SIBLING_AREA * _smallest_area(findings)
    return bool(is_inside and is_large_enough and not findings.covers(outline))


def _smallest_area(findings: SearchResult) -> float:
    return min((area(module.corners) for module in findings.modules), default=0.0)
