"""Tells a picture of one cell from other pictures that show no module."""

import numpy as np
from scipy.signal import find_peaks

from pvscope_el.lattice.arrays import Floats, shrink, smooth
from pvscope_el.lattice.frame import Frame, render_window
from pvscope_el.lattice.outline import area, propose_outlines, whole_picture
from pvscope_el.lattice.picture import Picture

SIZE_PX = 256
STRIPS = 16
# Whole cells and half-cut ones.
ASPECTS, ASPECT_TOLERANCE = (1, 2), 0.17
MIN_AREA_SHARE = 0.3
MIN_LINE_DEPTH = 0.012
MAX_ASYMMETRY = 0.07
MAX_BUSBARS = 26
# A cell may be shown with the borders to its neighbours: up to four across, if it is half-cut.
MAX_CROSS_LINES = 4
MIN_LIT_SHARE = 0.6
LIT_LOG_LEVEL = -0.9


def looks_like_single_cell(picture: Picture) -> bool:
    """A lit square that fills the picture, with a few dark lines, straight and symmetric, across it."""
    everything = whole_picture(picture)
    outlines = [everything, *next(propose_outlines(picture))[:1]]
    return any(
        _shows_busbars(picture, Frame.of(outline))
        for outline in outlines
        if area(outline) > MIN_AREA_SHARE * area(everything)
    )


def _shows_busbars(picture: Picture, frame: Frame) -> bool:
    extent = frame.extent
    if all(abs(extent.max() / extent.min() / aspect - 1) > ASPECT_TOLERANCE for aspect in ASPECTS):
        return False
    canvas = render_window(picture, frame, (0, 1), (0, 1), 2 * SIZE_PX / float(extent.max()))
    pixels = shrink(canvas.pixels, SIZE_PX, SIZE_PX)
    fewer, more = sorted([_lines(pixels), _lines(pixels.T)], key=len)
    if not 2 <= len(more) <= MAX_BUSBARS or len(fewer) > MAX_CROSS_LINES:
        return False
    off_mirror = np.abs(more[:, None] + more[None, :] - 1).min(axis=1)
    is_lit = np.mean(pixels > LIT_LOG_LEVEL) > MIN_LIT_SHARE
    return bool(is_lit and np.median(off_mirror) < MAX_ASYMMETRY)


def _lines(pixels: Floats) -> Floats:
    """Where, from 0 to 1, thin dark lines run down at least three quarters of the picture."""
    strips = smooth(shrink(np.ascontiguousarray(pixels), SIZE_PX, STRIPS), 1.0)
    reach = SIZE_PX // 40
    depths = np.minimum(strips[:, : -2 * reach], strips[:, 2 * reach :]) - strips[:, reach:-reach]
    throughout = np.percentile(depths, 25, axis=0)
    # In noise or texture, bright lines are as strong as dark ones.
    heights = strips[:, reach:-reach] - np.maximum(strips[:, : -2 * reach], strips[:, 2 * reach :])
    least = max(MIN_LINE_DEPTH, float(np.percentile(np.percentile(heights, 25, axis=0), 97)))
    return np.asarray((find_peaks(throughout, height=least, distance=reach)[0] + reach + 0.5) / SIZE_PX)
