"""Tries the proposed outlines in turn, keeps the lattices that are whole modules, and sorts the rest."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from cachetools import cached

from pvscope_el.grid import Layout
from pvscope_el.lattice import layouts
from pvscope_el.lattice.extent import add_dark_cells, lattices_in, likely_full_layout, outlines_across_dark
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
from pvscope_el.lattice.surroundings import Side, band_beside, is_tightly_cropped, overhang, touches_edge

# A cut across a larger module is likelier than a smaller module that just reaches the picture's edge.
MIN_CELLS_AT_EDGE = 60
_MIN_CONFIDENCE_AT_EDGE = 0.8
_MAX_OVERHANG_CELLS = 0.3  # a lattice that reaches further out of the picture is cut
_FILLING_SHARE = 0.6  # a module that fills this share of the picture is not the neighbour of another

_MAX_FAILED_OUTLINES = 7  # each round stops after this many outlines that gave no module
# An outline's area over that of a module already found: less is not tried, and more may be a module.
_MIN_TRIED_AREA, _MIN_SIBLING_AREA = 0.1, 0.5
_MIN_SIBLING_CLEARANCE = 0.01  # from the picture's edge, as a share of its size
_AREA_TOLERANCE = 0.08  # how far an outline may differ from a known lattice and still repeat it
_MAX_CLEAR_UNEVENNESS = 0.05


@dataclass
class SearchResult:
    """The whole modules, and what else was seen, from which a refusal or a warning is worded."""

    modules: list[Lattice] = field(default_factory=list)
    cut: list[Lattice] = field(default_factory=list)  # cut by the picture's edge
    partly_dark: list[Lattice] = field(default_factory=list)
    other_layout: list[Lattice] = field(default_factory=list)  # not of the layout that the user gave
    unreadable: list[Floats] = field(default_factory=list)  # outlines of a module's size with no grid

    def covers(self, outline: Floats) -> bool:
        return _overlaps(outline, self.modules)


def search(picture: Picture, given: Layout | None) -> SearchResult:
    """Find the modules. Certain ones are kept at once, and the rest are decided after the last outline."""

    @cached(cache={}, key=lambda outline: outline.tobytes())  # the largest outline is often proposed again
    def lattices_within(outline: Floats) -> list[Lattice]:
        return lattices_in(picture, outline, given)

    # Try the largest outline first: if it clearly holds a module, few others need to be ranked.
    largest = largest_lit_outline(picture)
    first = [] if largest is None else lattices_within(largest)
    result = SearchResult([each for each in first if _is_clear(each) and _is_certain(picture, each, given)])
    doubtful: list[Lattice] = []
    failed: list[Floats] = []
    for outlines in _rounds(picture, result, doubtful):
        budget = len(failed) + _MAX_FAILED_OUTLINES
        for outline in outlines:
            if len(failed) == budget or not _is_worth_trying(outline, result, doubtful):
                continue
            found_before = len(result.modules)
            for lattice in lattices_within(outline):
                is_module = _is_certain(picture, lattice, given) and not result.covers(lattice.corners)
                (result.modules if is_module else doubtful).append(lattice)
            if len(result.modules) == found_before:
                failed.append(outline)
    _classify_doubtful(picture, doubtful, given, result)
    result.unreadable = [outline for outline in failed if _may_be_module(picture, outline, result)]
    return result


def _is_certain(picture: Picture, lattice: Lattice, given: Layout | None) -> bool:
    """Return whether this is a whole module, of which no other outline could give a better fit."""
    fills_picture = area(lattice.corners) > _FILLING_SHARE * picture.size.prod()
    if touches_edge(picture, lattice) and not fills_picture:
        return False
    if _is_cut(picture, lattice, given):
        return False
    if given:
        return lattice.layout.sides == given.sides
    return lattice.is_common and likely_full_layout(lattice) is None


def _classify_doubtful(
    picture: Picture, doubtful: list[Lattice], given: Layout | None, result: SearchResult
) -> None:
    """Add each doubtful lattice to the list of `result` in which it belongs, the best fit first."""
    for lit in sorted(doubtful, key=lambda each: _rank(picture, each), reverse=True):
        if result.covers(lit.corners):
            continue
        full = _oriented_like(given, lit) if given else likely_full_layout(lit)
        is_neighbour = bool(result.modules) and touches_edge(picture, lit)
        completed = add_dark_cells(picture, lit, full) if full and not is_neighbour else None
        if completed and not result.covers(completed.corners):
            result.modules.append(completed)
        elif _is_cut(picture, lit, given) or (is_neighbour and not _has_same_layout(lit, result.modules)):
            result.cut.append(lit)
        elif given and lit.layout.sides != given.sides:
            result.other_layout.append(lit)
        elif given or lit.is_common:
            result.modules.append(lit)
        elif full:
            result.partly_dark.append(lit)
        elif _stands_alone(picture, lit, result):
            result.modules.append(lit)


def _is_cut(picture: Picture, lattice: Lattice, given: Layout | None) -> bool:
    """Return whether the picture's edge cuts the module, or is likely to."""
    if overhang(picture, lattice) > _MAX_OVERHANG_CELLS:
        return True
    if not touches_edge(picture, lattice) or (given and given.sides == lattice.layout.sides):
        return False
    if is_tightly_cropped(picture, lattice):
        return not (lattice.is_common or lattice.layout.sides in layouts.MINI_SIDES)
    is_sure = lattice.is_common and lattice.confidence >= _MIN_CONFIDENCE_AT_EDGE
    return not is_sure or lattice.layout.cells < MIN_CELLS_AT_EDGE


def _rank(picture: Picture, lattice: Lattice) -> tuple[bool, int, float]:
    """Rank a module above its parts, and of two fits the one whose outline hugs the cells."""
    contrast = border_contrast(picture.overview, picture.to_overview(lattice.corners))
    return lattice.is_common, lattice.layout.cells, contrast


def _oriented_like(layout: Layout, lit: Lattice) -> Layout:
    """Return the orientation of `layout` that contains the lit part and shares a count with it."""
    rows, cols = lit.layout.rows, lit.layout.cols
    options = (layout, Layout(layout.cols, layout.rows))
    return min(
        options,
        key=lambda each: (each.rows < rows or each.cols < cols, each.rows != rows and each.cols != cols),
    )


def _has_same_layout(lattice: Lattice, modules: list[Lattice]) -> bool:
    return any(module.layout.sides == lattice.layout.sides for module in modules)


def _stands_alone(picture: Picture, lattice: Lattice, result: SearchResult) -> bool:
    """Return whether to accept an unusual layout: it needs darkness all round, and no common one in view."""
    if any(module.is_common for module in result.modules):
        return False
    incomplete = result.cut + result.partly_dark
    if not layouts.is_buildable(lattice.layout) or _overlaps(lattice.corners, incomplete):
        return False
    return all(band_beside(picture, lattice, side).is_sharp_end for side in Side)


def _overlaps(outline: Floats, lattices: list[Lattice]) -> bool:
    return any(overlaps(outline, lattice.corners) for lattice in lattices)


def _is_clear(lattice: Lattice) -> bool:
    # An uneven lattice may be a module and part of its neighbour, which a smaller outline would separate.
    is_even = max(each.unevenness for each in lattice.divisions) < _MAX_CLEAR_UNEVENNESS
    return lattice.is_common and lattice.confidence >= HIGH_CONFIDENCE and is_even


def _rounds(picture: Picture, result: SearchResult, doubtful: list[Lattice]) -> Iterator[list[Floats]]:
    """Yield the outlines of lit regions, then those that reach from a lit strip across a dark substring."""
    yield from propose_outlines(picture, [module.corners for module in result.modules])
    yield [outline for strip in doubtful for outline in outlines_across_dark(picture, strip)]


def _is_worth_trying(outline: Floats, result: SearchResult, doubtful: list[Lattice]) -> bool:
    is_large_enough = area(outline) > _MIN_TRIED_AREA * _smallest_area(result)
    return (
        is_large_enough
        and not result.covers(outline)
        and not any(_repeats(outline, each) for each in doubtful)
    )


def _repeats(outline: Floats, known: Lattice) -> bool:
    """Return whether an outline could only give a known lattice again, or some of its cells."""
    is_larger = area(outline) > (1 + _AREA_TOLERANCE) * area(known.corners)
    if overlap(outline, known.corners) < 1 - _AREA_TOLERANCE or is_larger:
        return False
    return _is_clear(known) or likely_full_layout(known) is not None


def _may_be_module(picture: Picture, outline: Floats, result: SearchResult) -> bool:
    is_inside = picture.clearance(outline).min() > _MIN_SIBLING_CLEARANCE * picture.size.max()
    is_large_enough = area(outline) > _MIN_SIBLING_AREA * _smallest_area(result)
    return bool(is_inside and is_large_enough and not result.covers(outline))


def _smallest_area(result: SearchResult) -> float:
    return min((area(module.corners) for module in result.modules), default=0.0)
