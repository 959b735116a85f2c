"""A failed busbar: the cell fades along it, and shines the more along the ones that take its current."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pvscope_el.cell_input import Picture

_LEAST_SOUND_CELLS = 3
# The dim band against the bright one, and the bright one against the cells around.
_DIM, _BRIGHTER = 0.55, 1.1
# A crack ends the light at a line: its share of the whole fall, within an eighth of the cell.
_STEEPEST = 0.7
# How far the cell may vary along its busbars, as a share of the fall across them.
_MOST_UNEVEN = 0.3


def failed_busbars(light: Picture, usable: NDArray[np.bool_]) -> Picture:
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


def _profiles(light: Picture) -> Picture:
    """Each cell's light across its busbars. The brightest of three lines hides the busbars themselves."""
    lines = sliding_window_view(np.median(light, axis=-1), 3, axis=-1).max(axis=-1)
    return np.asarray(np.maximum(sliding_window_view(lines, 3, axis=-1).mean(axis=-1), 0.05), np.float32)


def _fades(cell: Picture, profile: Picture) -> bool:
    """Whether the light falls gradually, and alike all along the busbars."""
    side, fall = len(cell), np.ptp(profile)
    step = np.abs(profile[side // 8 :] - profile[: -(side // 8)]).max()
    patches = cell.reshape(8, side // 8, 4, side // 4).mean(axis=(1, 3))
    return bool(step <= _STEEPEST * fall and np.ptp(patches, axis=1).mean() <= _MOST_UNEVEN * fall)
