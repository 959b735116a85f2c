"""Decides which lattices are whole modules, and what is wrong with the others."""

from dataclasses import dataclass, field

from pvscope_el.grid import Layout
from pvscope_el.lattice import dark_cells, layouts
from pvscope_el.lattice.arrays import Floats
from pvscope_el.lattice.fit import Lattice
from pvscope_el.lattice.outline import (
    area,
    border_contrast,
    overlaps,
)
from pvscope_el.lattice.picture import Picture
from pvscope_el.lattice.picture_edge import is_tightly_cropped, overhang, touches_edge
from pvscope_el.lattice.surroundings import (
    Side,
    band_beside,
)

MAX_OVERHANG_CELLS = 0.3
# A module that takes this share of the picture is no neighbour of another.
FILLING_SHARE = 0.6
# A cut across a larger module is likelier than a smaller module that just reaches the picture's edge.
MIN_CELLS_AT_EDGE = 60
MIN_CONFIDENCE_AT_EDGE = 0.8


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


def is_settled(picture: Picture, lattice: Lattice, wanted: Layout | None) -> bool:
    """Whether no other outline could give a better reading of this module."""
    fills_picture = area(lattice.corners) > FILLING_SHARE * picture.size.prod()
    if touches_edge(picture, lattice) and not fills_picture:
        return False
    if _is_cut(picture, lattice, wanted):
        return False
    if wanted:
        return lattice.layout.sides == wanted.sides
    return lattice.is_common and dark_cells.likely_whole(lattice) is None


def judge_doubtful(
    picture: Picture, doubtful: list[Lattice], wanted: Layout | None, findings: Findings
) -> None:
    """File each lattice that is not settled under its heading in `findings`, the best reading first."""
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


def _stands_alone(picture: Picture, lattice: Lattice, findings: Findings) -> bool:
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
