"""Which cells of a module share a bypass diode, and which halves lie in parallel."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pvscope.wording import counted

MOST_CELLS = 10_000
_MINI_MODULE_CELLS = 16
_LEAST_HALF_CUT_CELLS = 108
# Cell counts whose modules are not six cells wide. Those of eight have whole cells.
_WIDTHS = {4: 2, 32: 4, 36: 4, 40: 4, 96: 8, 128: 8, 110: 5, 150: 5}


@dataclass(frozen=True)
class Wiring:
    substring: NDArray[np.intp]
    """Rows by columns: the number of the bypass diode across each cell."""
    half: NDArray[np.intp]
    """Rows by columns: 0, or 1 in the second half of a half-cut module."""
    has_diodes: bool

    @property
    def substrings(self) -> int:
        return int(self.substring.max()) + 1

    @property
    def halves(self) -> int:
        return int(self.half.max()) + 1

    @property
    def series_cells(self) -> int:
        return self.substring.size // self.halves

    @property
    def assumption(self) -> str:
        cells = f"{self.substring.size} half-cut cells in two parallel halves"
        if self.halves == 1:
            cells = f"{counted(self.substring.size, 'cell')} in series"
        diodes = counted(self.substrings, "bypass diode") if self.has_diodes else "no bypass diode"
        return f"The module is taken as {cells}, with {diodes}."


@lru_cache(maxsize=64)
def wire(rows: int, cols: int, half_cut: bool, bypass_diodes: int | None = None) -> Wiring:
    """Strings run along the side with more cells. As a rule, each pair of them has a diode."""
    lines, length = min(rows, cols), max(rows, cols)
    usual = 1 if rows * cols <= _MINI_MODULE_CELLS else (lines + 1) // 2
    groups = min(usual if bypass_diodes is None else max(bypass_diodes, 1), lines * length)
    if groups <= lines:
        substring = np.repeat(_group_of_each_line(lines, groups), length).reshape(lines, length)
    else:
        substring = (np.arange(lines * length) * groups // (lines * length)).reshape(lines, length)
    parallel = half_cut and length % 2 == 0 and groups <= lines
    half = np.tile(np.arange(length) * (2 if parallel else 1) // length, (lines, 1))
    if rows > cols:
        substring, half = substring.T, half.T
    return Wiring(substring, half, has_diodes=bypass_diodes != 0)


def _group_of_each_line(lines: int, groups: int) -> NDArray[np.intp]:
    """A string goes out and back, so lines stay in pairs where they can: 8 under 3 diodes are 2, 4 and 2."""
    together = 2 if lines % 2 == 0 and groups <= lines // 2 else 1
    units = lines // together
    return np.repeat(((np.arange(units) + 0.5) * groups / units).astype(np.intp), together)


def usual_layout(cells: int) -> tuple[int, int]:
    width = _WIDTHS.get(cells, 6 if cells > _MINI_MODULE_CELLS else 1)
    return width, round(cells / width)


def is_half_cut(cells: int, told: bool | None) -> bool:
    return cells >= _LEAST_HALF_CUT_CELLS and _WIDTHS.get(cells) != 8 if told is None else told


def series_cells_of(cells: int, half_cut: bool | None) -> int:
    return max(1, cells // 2) if is_half_cut(cells, half_cut) else cells
