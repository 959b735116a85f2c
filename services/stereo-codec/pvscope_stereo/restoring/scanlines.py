"""Semi-global matching along rows. It finds the thin, near things that dense flow passes over."""

import math

import cv2
import numpy as np

from pvscope_stereo.coded import Planes
from pvscope_stereo.colour import Pixels

_PIXELS = 400_000
_MOST_DISPARITIES = 192
_BLOCK = 5


def offsets_along_rows(source: Pixels, target: Pixels, rough: Planes) -> Planes:
    """From the target to the source. The rough offsets tell how far to search, and stand where this fails."""
    height, width = target.shape
    scale = min(1, math.sqrt(_PIXELS / target.size))
    size = max(round(width * scale), 2 * _BLOCK), max(round(height * scale), 2 * _BLOCK)
    least, greatest = np.percentile(rough[::4, ::4, 0], (1, 99)).tolist()
    greatest += width / 25
    count = min(16 * math.ceil((greatest - least + width / 25) * scale / 16), _MOST_DISPARITIES)

    # Brings the source's rows level with the target's, and makes every disparity positive.
    slope_x, slope_y, drop = _vertical_plane(rough)
    moved = np.array([[1, 0, greatest], [slope_x, 1 + slope_y, drop]])
    overhang = round(count * width / size[0])
    moved[:, 2] -= moved[:, 0] * overhang
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    level = cv2.warpAffine(source, moved, (width + overhang, height), None, flags, cv2.BORDER_REPLICATE)
    small = [
        cv2.resize(view, (size[0] + count, size[1]), interpolation=cv2.INTER_AREA)
        for view in (np.pad(target, ((0, 0), (overhang, 0)), "edge"), level)
    ]
    matcher = cv2.StereoSGBM.create(
        0, count, _BLOCK, 8 * _BLOCK**2, 32 * _BLOCK**2, 1, 31, 5, 60, 2, cv2.STEREO_SGBM_MODE_SGBM_3WAY
    )
    sixteenths = matcher.compute(small[0], small[1])[:, count:]
    sixteenths = cv2.resize(sixteenths, (width, height), interpolation=cv2.INTER_NEAREST_EXACT)

    across = greatest - sixteenths.astype(np.float32) * (width / size[0] / 16)
    down = slope_x * (np.arange(width) + across - greatest) + slope_y * np.arange(height)[:, None] + drop
    return np.where(sixteenths[..., None] >= 0, np.dstack([across, down.astype(np.float32)]), rough)


def _vertical_plane(offsets: Planes) -> list[float]:
    """The vertical offset as a linear function of x and y, fitted to the half of the pixels that suit it."""
    rows, columns = np.mgrid[: offsets.shape[0] : 8, : offsets.shape[1] : 8].reshape(2, -1)
    places, drops = np.column_stack([columns, rows, np.ones(len(rows))]), offsets[rows, columns, 1]
    plane = np.array([0, 0, np.median(drops)])
    for _ in range(3):
        misfit = np.abs(places @ plane - drops)
        suits = misfit <= np.median(misfit)
        plane = np.linalg.lstsq(places[suits], drops[suits])[0]
    return plane.tolist()
