"""Faults that show in how the cells of a module compare. docs/methods.md gives the rules."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pvscope_el.busbars import failed_busbars
from pvscope_el.cell_input import Picture
from pvscope_el.cells import CellVerdict
from pvscope_el.dead_cells import brightest_parts, deadness, wholly_dark
from pvscope_el.grid import ModuleGrid
from pvscope_el.pid import pid_cells

Cells = NDArray[np.bool_]

# A smaller module has no bypass diodes of its own.
_LEAST_CELLS_WITH_DIODES = 24
_SHATTERED = 0.08

_SHORTED_DIODE = "A bypass diode has shorted, as after lightning or long overheating."
_OPEN_HALF = (
    "The connection to one half of a substring has opened, at a ribbon or in the junction box. "
    "The other half carries all the current."
)
_DEAD = (
    "The cells are shorted, by a shunt or a stray ribbon, or so broken that no part has contact. "
    "In a photo at low current, a mild shunt looks the same."
)
_BUSBAR = "A ribbon has come off its busbar or broken between two cells, usually at a poor solder joint."
_PID = (
    "Leakage between the cells and the earthed frame has shunted them, as happens in damp heat at the "
    "end of a string that is furthest from earth potential."
)


@dataclass(frozen=True)
class Pattern:
    """`cells` are (row, col). `confidence`, from 0.5 to 1, is how plainly the rule is met."""

    name: str
    cells: tuple[tuple[int, int], ...]
    cause: str
    confidence: float


def find_patterns(
    grid: ModuleGrid, light: Picture, verdicts: Sequence[CellVerdict], busbars_down: bool
) -> list[Pattern]:
    """The gravest first. `light` is the cells' `relative_light`, row by row. No cell is in two patterns."""
    shape = (grid.rows, grid.cols)
    dead, dark = deadness(light).reshape(shape), np.reshape(wholly_dark(light), shape)
    patterns, explained = [], np.zeros(shape, bool)

    def add(name: str, cells: Cells, cause: str, margin: NDArray[np.floating] | float) -> None:
        if cells.any():
            places = tuple((row, col) for row, col in np.argwhere(cells).tolist())
            plainness = np.broadcast_to(np.clip(margin, 0, 1), shape)[cells].mean()
            patterns.append(Pattern(name, places, cause, 0.5 + float(plainness) / 2))
            explained[cells] = True

    for cells, cause in _dark_substrings(dead > 0.5, grid.half_cut):
        add("dark_substring", cells, cause, 2 * dead - 1)
    shattered = np.reshape([verdict.inactive_share >= _SHATTERED for verdict in verdicts], shape) & ~dark
    cracked = np.reshape([verdict.is_cracked for verdict in verdicts], shape)
    dimmed, margin = pid_cells(brightest_parts(light).reshape(shape), ~explained & ~(shattered & cracked))
    add("pid", dimmed, _PID, margin)
    add("dead_cells", dark & ~explained, _DEAD, 2 * dead - 1)
    upright = light.transpose(0, 2, 1) if busbars_down else light
    margins = failed_busbars(upright.reshape(*shape, *upright.shape[1:]), ~explained & ~cracked)
    add("failed_busbar", margins > 0, _BUSBAR, margins)
    return patterns


def _dark_substrings(dark: Cells, half_cut: bool) -> Iterator[tuple[Cells, str]]:
    """Strings run along the long side, and each pair of them shares a diode. A square may lie either way."""
    if dark.size < _LEAST_CELLS_WITH_DIODES:
        return
    rows, cols = np.indices(dark.shape)
    for string, along in ((rows, cols), (cols, rows)):
        strings, length = string.max() + 1, along.max() + 1
        if strings > length:
            continue
        for pair in _substrings(strings):
            cells = np.isin(string, pair)
            halves = (cells & (along < length // 2), cells & (along >= length // 2)) if half_cut else ()
            # Glow from the lit neighbours may lift a cell or two over the limit.
            if dark[cells].mean() >= 0.85:
                yield cells, _SHORTED_DIODE
            else:
                yield from ((half, _OPEN_HALF) for half in halves if dark[half].mean() >= 0.85)


def _substrings(strings: int) -> list[tuple[int, ...]]:
    """With an odd count, which string stands alone cannot be told, so each counts by itself."""
    return [(at,) for at in range(strings)] if strings % 2 else [(at, at + 1) for at in range(0, strings, 2)]
