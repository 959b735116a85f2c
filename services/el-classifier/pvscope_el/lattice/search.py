"""Tries the proposed outlines in turn, and keeps the lattices that are whole modules."""

from collections.abc import Iterator

from pvscope_el.grid import Layout
from pvscope_el.lattice import dark_cells
from pvscope_el.lattice.arrays import Floats
from pvscope_el.lattice.extent import lattices_in
from pvscope_el.lattice.fit import Lattice
from pvscope_el.lattice.outline import (
    area,
    overlap,
    propose_outlines,
)
from pvscope_el.lattice.picture import Picture
from pvscope_el.lattice.verdict import Findings, is_settled, judge_doubtful

MAX_FRUITLESS_OUTLINES = 7
# An outline's area over that of a module already found: less is not tried, and more may be a module.
MIN_TRIED_AREA, MIN_SIBLING_AREA = 0.1, 0.5
MIN_SIBLING_CLEARANCE = 0.01
# A part of a lattice lies inside it, and is clearly smaller.
MIN_PART_OVERLAP, MAX_PART_AREA = 0.9, 0.6


def search(picture: Picture, wanted: Layout | None) -> Findings:
    """Modules that are beyond doubt are kept at once; the rest is judged when all outlines are known."""
    findings = Findings()
    doubtful: list[Lattice] = []
    fruitless: list[Floats] = []
    for outlines in _rounds(picture, doubtful):
        budget = len(fruitless) + MAX_FRUITLESS_OUTLINES
        for outline in outlines:
            if len(fruitless) == budget or not _is_worth_trying(outline, findings, doubtful):
                continue
            found_before = len(findings.modules)
            for lattice in lattices_in(picture, outline, wanted):
                is_module = is_settled(picture, lattice, wanted) and not findings.covers(lattice.corners)
                (findings.modules if is_module else doubtful).append(lattice)
            if len(findings.modules) == found_before:
                fruitless.append(outline)
    judge_doubtful(picture, doubtful, wanted, findings)
    findings.unread = [outline for outline in fruitless if _may_be_module(picture, outline, findings)]
    return findings


def _rounds(picture: Picture, doubtful: list[Lattice]) -> Iterator[list[Floats]]:
    """The outlines of lit regions, then those that reach from a lit strip across a dark substring."""
    yield from propose_outlines(picture)
    yield [outline for strip in doubtful for outline in dark_cells.outlines_across_dark(picture, strip)]


def _is_worth_trying(outline: Floats, findings: Findings, doubtful: list[Lattice]) -> bool:
    is_large_enough = area(outline) > MIN_TRIED_AREA * _smallest_area(findings)
    return is_large_enough and not findings.covers(outline) and not _is_part_of(outline, doubtful)


def _is_part_of(outline: Floats, lattices: list[Lattice]) -> bool:
    """Whether an outline is only some of the cells of a partly lit module that is already known."""
    return any(
        dark_cells.likely_whole(each)
        and overlap(outline, each.corners) > MIN_PART_OVERLAP
        and area(outline) < MAX_PART_AREA * area(each.corners)
        for each in lattices
    )


def _may_be_module(picture: Picture, outline: Floats, findings: Findings) -> bool:
    is_inside = picture.clearance(outline).min() > MIN_SIBLING_CLEARANCE * picture.size.max()
    is_large_enough = area(outline) > MIN_SIBLING_AREA * _smallest_area(findings)
    return bool(is_inside and is_large_enough and not findings.covers(outline))


def _smallest_area(findings: Findings) -> float:
    return min((area(module.corners) for module in findings.modules), default=0.0)
