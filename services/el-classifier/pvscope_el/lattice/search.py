"""Tries the proposed outlines in turn, and keeps the lattices that are whole modules."""

from collections.abc import Callable, Iterator

from pvscope_el.grid import Layout
from pvscope_el.lattice import dark_cells
from pvscope_el.lattice.arrays import Floats
from pvscope_el.lattice.extent import lattices_in
from pvscope_el.lattice.fit import PLAIN_CONFIDENCE, Lattice
from pvscope_el.lattice.outline import (
    area,
    obvious_outline,
    overlap,
    propose_outlines,
)
from pvscope_el.lattice.picture import Picture
from pvscope_el.lattice.verdict import Findings, is_settled, judge_doubtful

MAX_FRUITLESS_OUTLINES = 7
# An outline's area over that of a module already found: less is not tried, and more may be a module.
MIN_TRIED_AREA, MIN_SIBLING_AREA = 0.1, 0.5
MIN_SIBLING_CLEARANCE = 0.01
SAME_AREA = 0.08
MAX_EVEN_CHANGE = 0.05


def search(picture: Picture, wanted: Layout | None) -> Findings:
    """Modules that are beyond doubt are kept at once; the rest is judged when all outlines are known."""
    lattices_within = _fitting_once(picture, wanted)
    # This spares the weighing of many outlines. What is less than plain is left to that.
    obvious = obvious_outline(picture)
    first = [] if obvious is None else lattices_within(obvious)
    findings = Findings([each for each in first if _is_plain(each) and is_settled(picture, each, wanted)])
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
    return lattice.is_common and lattice.confidence >= PLAIN_CONFIDENCE and is_even


def _rounds(picture: Picture, findings: Findings, doubtful: list[Lattice]) -> Iterator[list[Floats]]:
    """The outlines of lit regions, then those that reach from a lit strip across a dark substring."""
    yield from propose_outlines(picture, [module.corners for module in findings.modules])
    yield [outline for strip in doubtful for outline in dark_cells.outlines_across_dark(picture, strip)]


def _is_worth_trying(outline: Floats, findings: Findings, doubtful: list[Lattice]) -> bool:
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
    return _is_plain(known) or dark_cells.likely_whole(known) is not None


def _may_be_module(picture: Picture, outline: Floats, findings: Findings) -> bool:
    is_inside = picture.clearance(outline).min() > MIN_SIBLING_CLEARANCE * picture.size.max()
    is_large_enough = area(outline) > MIN_SIBLING_AREA * _smallest_area(findings)
    return bool(is_inside and is_large_enough and not findings.covers(outline))


def _smallest_area(findings: Findings) -> float:
    return min((area(module.corners) for module in findings.modules), default=0.0)
