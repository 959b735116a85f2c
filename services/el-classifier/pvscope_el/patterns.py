"""Finds faults that show only when a module's cells are compared. docs/methods.md gives the rules.

They are dark substrings, potential-induced degradation (PID), dead cells and failed busbars.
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

CellMask = NDArray[np.bool_]

_MIN_CELLS_WITH_DIODES = 24  # a smaller module has no bypass diodes of its own
_MIN_DARK_SHARE = 0.85  # of a substring's cells, since glow from lit neighbours may lift one or two
_SHATTERED_SHARE = 0.08  # a cracked cell with this much inactive area is no evidence of PID

_PID_MIN_SIDE, _PID_MIN_CELLS = 4, 6  # cells along the module's short side, and dim cells at its rim
_PID_DIM_LEVEL = 0.62  # a dim cell's light, as a share of a healthy cell's in the same place
_PID_RIM_SHARE, _PID_SIDE_SHARE = 0.3, 0.6  # the share of the rim, or of one side, that must be dim
_PID_RIM_RATIO = 2.5  # how much more common dim cells must be at the rim than in the middle
_PID_MIN_STEP = 1.6  # the brightest neighbour's light over a dim cell's; too steep for vignetting
_DARKEST_VIGNETTE = 0.45  # the least share of the light that vignetting is assumed to leave

_MIN_REFERENCE_CELLS = 3  # the other cells needed to know what a typical one looks like
_MAX_DIM_RATIO = 0.55  # the dim band of a cell with a failed busbar, over its bright band
_MIN_BRIGHT_RATIO = 1.1  # that bright band, over the cells around
_MAX_STEP_SHARE = 0.7  # a larger share of the fall within an eighth of the cell means a crack
_MAX_UNEVEN_SHARE = 0.3  # the variation along the busbars, as a share of the fall across them

_SHORTED_DIODE = "A bypass diode has shorted, as after lightning or long overheating."
_OPEN_HALF = (
    "The connection to one half of a substring has opened, at a ribbon or in the junction box. "
    "The other half carries all the current."
)
_DEAD_CELLS = (
    "The cells are shorted, by a shunt or a stray ribbon, or so broken that no part has contact. "
    "In a photo at low current, a mild shunt looks the same."
)
_FAILED_BUSBAR = (
    "A ribbon has come off its busbar or broken between two cells, usually at a poor solder joint."
)
_PID = (
    "Leakage between the cells and the earthed frame has shunted them, as happens in damp heat at the "
    "end of a string that is furthest from earth potential."
)


@dataclass(frozen=True)
class Pattern:
    """A fault of the `cells`, each (row, col). `confidence`, 0.5 to 1, says how clearly its rule is met."""

    name: str
    cells: tuple[tuple[int, int], ...]
    cause: str
    confidence: float


def find_patterns(
    grid: ModuleGrid, light: Array32, verdicts: Sequence[CellVerdict], vertical_busbars: bool
) -> list[Pattern]:
    """Return the module's patterns, the most serious first. No cell is in two of them.

    `light`, the cells' `relative_light`, and `verdicts` both go row by row.
    """
    shape = (grid.rows, grid.cols)
    dead, dark = dead_scores(light).reshape(shape), np.reshape(wholly_dark(light), shape)
    patterns, explained = [], np.zeros(shape, bool)

    def add(name: str, cells: CellMask, cause: str, margin: NDArray[np.floating] | float) -> None:
        if cells.any():
            places = tuple((row, col) for row, col in np.argwhere(cells).tolist())
            mean_margin = np.broadcast_to(np.clip(margin, 0, 1), shape)[cells].mean()
            patterns.append(Pattern(name, places, cause, 0.5 + float(mean_margin) / 2))
            explained[cells] = True

    for cells, cause in _dark_substrings(dead > 0.5, grid.half_cut):
        add("dark_substring", cells, cause, 2 * dead - 1)
    shattered = (
        np.reshape([verdict.inactive_share >= _SHATTERED_SHARE for verdict in verdicts], shape) & ~dark
    )
    cracked = np.reshape([verdict.is_cracked for verdict in verdicts], shape)
    dimmed, margin = _pid_cells(bright_levels(light).reshape(shape), ~explained & ~(shattered & cracked))
    add("pid", dimmed, _PID, margin)
    add("dead_cells", dark & ~explained, _DEAD_CELLS, 2 * dead - 1)
    oriented = light.transpose(0, 2, 1) if vertical_busbars else light
    margins = _failed_busbars(oriented.reshape(*shape, *oriented.shape[1:]), ~explained & ~cracked)
    add("failed_busbar", margins > 0, _FAILED_BUSBAR, margins)
    return patterns


def _dark_substrings(dark: CellMask, half_cut: bool) -> Iterator[tuple[CellMask, str]]:
    """Yield the cells of each dark substring, or dark half of one, with the likely cause.

    Strings run along the long side, and each pair shares a diode. A square module is tried both ways.
    """
    if dark.size < _MIN_CELLS_WITH_DIODES:
        return
    rows, cols = np.indices(dark.shape)
    for string, along in ((rows, cols), (cols, rows)):
        strings, length = string.max() + 1, along.max() + 1
        if strings > length:
            continue
        for pair in _substrings(strings):
            cells = np.isin(string, pair)
            halves = (cells & (along < length // 2), cells & (along >= length // 2)) if half_cut else ()
            if dark[cells].mean() >= _MIN_DARK_SHARE:
                yield cells, _SHORTED_DIODE
            else:
                yield from ((half, _OPEN_HALF) for half in halves if dark[half].mean() >= _MIN_DARK_SHARE)


def _substrings(strings: int) -> list[tuple[int, ...]]:
    """Pair the strings by diode. With an odd count the unpaired one is unknown, so each counts alone."""
    return [(at,) for at in range(strings)] if strings % 2 else [(at, at + 1) for at in range(0, strings, 2)]


def _pid_cells(levels: Array32, usable: CellMask) -> tuple[CellMask, float]:
    """Find PID: a patchwork of dim cells that cluster at the frame.

    `levels` and `usable` are (rows, cols). Returns a mask of the dim cells, empty if there is no PID, and the
    margin by which the rule is met, where 1 or more is beyond doubt.
    """
    nothing = np.zeros_like(usable), 0.0
    rim = np.ones_like(usable)
    rim[1:-1, 1:-1] = False
    usable_counts = ((usable & part).sum() for part in (rim, ~rim))
    if min(levels.shape) < _PID_MIN_SIDE or min(usable_counts) < _PID_MIN_CELLS:
        return nothing
    levels = np.maximum(levels, 0.05)
    dim = usable & (levels < _PID_DIM_LEVEL * _healthy_level(levels, usable))
    if (dim & rim).sum() < _PID_MIN_CELLS:
        return nothing
    at_rim, in_middle = (float(dim[usable & part].mean()) for part in (rim, ~rim))
    # Where water gathers at the lower edge, one side is hit first.
    at_a_side = max(side.mean() for side in (dim[0], dim[-1], dim[:, 0], dim[:, -1]))
    clustering = max(at_rim / _PID_RIM_SHARE, at_a_side / _PID_SIDE_SHARE)
    around = sliding_window_view(np.pad(levels, 1), (3, 3)).max(axis=(2, 3))
    step = np.median((around / levels)[dim])
    # A shadow or a dark string dims its cells equally, but PID dims each by a different amount.
    patchy = np.ptp(levels[dim]) > 0.15
    margin = min(clustering, at_rim / max(_PID_RIM_RATIO * in_middle, 1e-6), step / _PID_MIN_STEP) - 1
    return (dim, float(2 * margin)) if margin >= 0 and patchy else nothing


def _healthy_level(levels: Array32, usable: CellMask) -> Array32:
    """Estimate the light of a healthy cell at each place, by fitting vignetting to the brighter cells."""
    y, x = (np.indices(levels.shape) - (np.array(levels.shape)[:, None, None] - 1) / 2) / max(levels.shape)
    terms = np.stack([np.ones_like(x), x, y, x * x + y * y], axis=-1)
    known, logs, weights = terms[usable], np.log(levels[usable]), np.ones(usable.sum())
    for _ in range(8):
        dome = np.linalg.lstsq(known * weights[:, None], logs * weights)[0]
        weights = np.where(logs < known @ dome - 0.15, 0.1, 1.0)
    healthy = np.exp(terms @ dome)
    top = np.quantile(levels[usable], 0.8)
    return np.asarray(np.clip(healthy, _DARKEST_VIGNETTE * top, top), np.float32)


def _failed_busbars(light: Array32, usable: CellMask) -> Array32:
    """Score each cell for a failed busbar: 0 for none, and up to 1 for a clear one.

    A cell fades along a failed busbar, and is brighter along the others, which take over its current. `light`
    is (rows, cols, 32, 32) thumbnails from `relative_light`, with their busbars horizontal.
    """
    margins = np.zeros(usable.shape, np.float32)
    if usable.sum() <= _MIN_REFERENCE_CELLS:
        return margins
    profiles = _profiles(light)
    typical = np.median(profiles[usable], axis=0)
    levels = np.where(usable, np.median(profiles, axis=2), np.nan)
    around = sliding_window_view(np.pad(levels, 1, constant_values=np.nan), (3, 3))
    # Some makes of cell fade towards their edges, so a cell must also differ from the typical one.
    depths = np.maximum(*(each.min(axis=2) / each.max(axis=2) for each in (profiles, profiles / typical)))
    for row, col in np.argwhere(usable & (depths < _MAX_DIM_RATIO)):
        neighbours = np.delete(around[row, col], 4)
        if not np.isfinite(neighbours).any():
            continue
        profile = profiles[row, col]
        min_brightness = _MIN_BRIGHT_RATIO * np.nanmedian(neighbours) / np.median(typical)
        brighter = profile.max() / typical.max() >= min_brightness
        if brighter and _fades_gradually(light[row, col], profile):
            margins[row, col] = np.interp(depths[row, col], [_MAX_DIM_RATIO / 2, _MAX_DIM_RATIO], [1, 0])
    return margins


def _profiles(light: Array32) -> Array32:
    """Return each cell's brightness profile across its busbars, which a running maximum hides."""
    lines = sliding_window_view(np.median(light, axis=-1), 3, axis=-1).max(axis=-1)
    return np.asarray(np.maximum(sliding_window_view(lines, 3, axis=-1).mean(axis=-1), 0.05), np.float32)


def _fades_gradually(cell: Array32, profile: Array32) -> bool:
    """Return whether the light falls gradually across the busbars, and equally all along them."""
    side, fall = len(cell), np.ptp(profile)
    step = np.abs(profile[side // 8 :] - profile[: -(side // 8)]).max()
    patches = cell.reshape(8, side // 8, 4, side // 4).mean(axis=(1, 3))
    return bool(step <= _MAX_STEP_SHARE * fall and np.ptp(patches, axis=1).mean() <= _MAX_UNEVEN_SHARE * fall)
