"""Faults that show in how the cells of a module compare. docs/methods.md gives the rules.

Potential-induced degradation: a patchwork of dim cells that gathers at the frame.

A failed busbar: the cell fades along it, and shines the more along the ones that take its current.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pvscope_el.brightness import bright_levels, dead_scores, wholly_dark
from pvscope_el.cell_judge import CellVerdict
from pvscope_el.grid import ModuleGrid
from pvscope_el.preprocessing import Array32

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
    grid: ModuleGrid, light: Array32, verdicts: Sequence[CellVerdict], busbars_down: bool
) -> list[Pattern]:
    """The gravest first. `light` is the cells' `relative_light`, row by row. No cell is in two patterns."""
    shape = (grid.rows, grid.cols)
    dead, dark = dead_scores(light).reshape(shape), np.reshape(wholly_dark(light), shape)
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
    dimmed, margin = pid_cells(bright_levels(light).reshape(shape), ~explained & ~(shattered & cracked))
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


_LEAST_SIDE, _LEAST_DIM_CELLS = 4, 6
# A dim cell's light, as a share of what the lens would show of a sound cell in its place.
_PID_DIM_LEVEL = 0.62
_LEAST_SHARE_OF_RIM, _LEAST_SHARE_OF_ONE_SIDE = 0.3, 0.6
_RIM_OVER_MIDDLE = 2.5
# Between a dim cell and its brightest neighbour. Vignetting never takes such a step.
_LEAST_STEP = 1.6
_DARKEST_VIGNETTE = 0.45


def pid_cells(levels: Array32, usable: Cells) -> tuple[Cells, float]:
    """The dimmed cells, or none, and from 0 to 1 how plain the pattern is. `levels` has one for each cell."""
    nothing = np.zeros_like(usable), 0.0
    rim = np.ones_like(usable)
    rim[1:-1, 1:-1] = False
    if (
        min(levels.shape) < _LEAST_SIDE
        or min((usable & part).sum() for part in (rim, ~rim)) < _LEAST_DIM_CELLS
    ):
        return nothing
    levels = np.maximum(levels, 0.05)
    dim = usable & (levels < _PID_DIM_LEVEL * _sound_level(levels, usable))
    if (dim & rim).sum() < _LEAST_DIM_CELLS:
        return nothing
    at_rim, in_middle = (float(dim[usable & part].mean()) for part in (rim, ~rim))
    # Where water gathers at the lower edge, one side is hit first.
    at_a_side = max(side.mean() for side in (dim[0], dim[-1], dim[:, 0], dim[:, -1]))
    gathered = max(at_rim / _LEAST_SHARE_OF_RIM, at_a_side / _LEAST_SHARE_OF_ONE_SIDE)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(levels, 1), (3, 3)).max(axis=(2, 3))
    step = np.median((around / levels)[dim])
    # A shadow or a dark string dims its cells alike, and degradation each by its own amount.
    patchy = np.ptp(levels[dim]) > 0.15
    margin = min(gathered, at_rim / max(_RIM_OVER_MIDDLE * in_middle, 1e-6), step / _LEAST_STEP) - 1
    return (dim, float(2 * margin)) if margin >= 0 and patchy else nothing


def _sound_level(levels: Array32, usable: Cells) -> Array32:
    """A dome, as vignetting makes, laid over the brighter cells."""
    y, x = (np.indices(levels.shape) - (np.array(levels.shape)[:, None, None] - 1) / 2) / max(levels.shape)
    terms = np.stack([np.ones_like(x), x, y, x * x + y * y], axis=-1)
    known, logs, weights = terms[usable], np.log(levels[usable]), np.ones(usable.sum())
    for _ in range(8):
        dome = np.linalg.lstsq(known * weights[:, None], logs * weights)[0]
        weights = np.where(logs < known @ dome - 0.15, 0.1, 1.0)
    sound = np.exp(terms @ dome)
    top = np.quantile(levels[usable], 0.8)
    return np.asarray(np.clip(sound, _DARKEST_VIGNETTE * top, top), np.float32)


_LEAST_SOUND_CELLS = 3
# The dim band against the bright one, and the bright one against the cells around.
_DIM, _BRIGHTER = 0.55, 1.1
# A crack ends the light at a line: its share of the whole fall, within an eighth of the cell.
_STEEPEST = 0.7
# How far the cell may vary along its busbars, as a share of the fall across them.
_MOST_UNEVEN = 0.3


def failed_busbars(light: Array32, usable: NDArray[np.bool_]) -> Array32:
    """For each cell, above 0 where a busbar has failed, and 1 where that is plain.

    `light` is rows × columns of thumbnails from `relative_light`, with their busbars running across.
    """
    margins = np.zeros(usable.shape, np.float32)
    if usable.sum() <= _LEAST_SOUND_CELLS:
        return margins
    profiles = _profiles(light)
    usual = np.median(profiles[usable], axis=0)
    levels = np.where(usable, np.median(profiles, axis=2), np.nan)
    around = sliding_window_view(np.pad(levels, 1, constant_values=np.nan), (3, 3))
    # Some makes of cell fade towards their edges, so it must also stand out from the usual cell.
    depths = np.maximum(*(each.min(axis=2) / each.max(axis=2) for each in (profiles, profiles / usual)))
    for row, col in np.argwhere(usable & (depths < _DIM)):
        neighbours = np.delete(around[row, col], 4)
        if not np.isfinite(neighbours).any():
            continue
        profile = profiles[row, col]
        brighter = profile.max() / usual.max() >= _BRIGHTER * np.nanmedian(neighbours) / np.median(usual)
        if brighter and _fades(light[row, col], profile):
            margins[row, col] = np.interp(depths[row, col], [_DIM / 2, _DIM], [1, 0])
    return margins


def _profiles(light: Array32) -> Array32:
    """Each cell's light across its busbars. The brightest of three lines hides the busbars themselves."""
    lines = sliding_window_view(np.median(light, axis=-1), 3, axis=-1).max(axis=-1)
    return np.asarray(np.maximum(sliding_window_view(lines, 3, axis=-1).mean(axis=-1), 0.05), np.float32)


def _fades(cell: Array32, profile: Array32) -> bool:
    """Whether the light falls gradually, and alike all along the busbars."""
    side, fall = len(cell), np.ptp(profile)
    step = np.abs(profile[side // 8 :] - profile[: -(side // 8)]).max()
    patches = cell.reshape(8, side // 8, 4, side // 4).mean(axis=(1, 3))
    return bool(step <= _STEEPEST * fall and np.ptp(patches, axis=1).mean() <= _MOST_UNEVEN * fall)
