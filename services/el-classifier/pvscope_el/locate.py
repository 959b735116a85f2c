"""Finds each module in an EL photo, and its cell grid, without being told the layout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvscope.errors import CannotJudgeError
from pvscope_el.grid import Layout, ModuleGrid
from pvscope_el.lattice.fit import Lattice, best_lattice, survey
from pvscope_el.lattice.outline import order_corners, overlap, propose_outlines
from pvscope_el.lattice.picture import prepare


class SingleCellError(CannotJudgeError):
    """The picture shows one cell, not a module."""


def find_modules(
    grey: NDArray[Any], layout: Layout | None = None, corners: NDArray[Any] | None = None
) -> list[ModuleGrid]:
    picture = prepare(grey)
    if picture is None:
        raise CannotJudgeError("The picture is blank. Retake the photo.")
    found: list[Lattice] = []
    outlines = propose_outlines(picture) if corners is None else [order_corners(picture.from_input(corners))]
    for outline in outlines:
        if any(overlap(outline, each.corners) > 0.3 for each in found):
            continue
        lattice = best_lattice(survey(picture, outline))
        if lattice and (lattice.is_common or lattice.layout.sides == (2, 2)):
            found.append(lattice)
    if not found:
        raise CannotJudgeError("No module was found. Retake the photo, or give --corners.")
    return [
        ModuleGrid(picture.to_input(each.crossings).astype(np.float64), each.support, (), each.cell_aspect)
        for each in found
    ]
