"""Tells reflections of the sun or the drone from faults.

A fault keeps to the cells of one module and ends sharply. A reflection fades slowly, and across modules.
"""

import numpy as np

from pvscope_ir import stacks
from pvscope_ir.crop_input import Picture
from pvscope_ir.patches import CELLS_ACROSS, FACE, SHAPE, Mask, Patches, transformed
from pvscope_ir.quadrilaterals import Points
from pvscope_ir.signs import Signs

_FACE_POINTS = np.stack(np.meshgrid(np.arange(SHAPE[1]), np.arange(SHAPE[0]))).astype(float)[FACE]
_MOST_SOURCES = 4  # there is one sun, but each table mirrors it at its own tilt
_HALO_REACH = 2.6  # module widths from the brightest point to the centre of a module in its halo
_HALO_CORRELATION = 0.7
_SMOOTH_HALO_CORRELATION = 0.9
_HALO_DEPTH = 0.6  # of the limit for a warm area
# The edge of a cell rises by about a third of its height a pixel, even through a soft lens.
_SOFT_SLOPE = 0.15
_MOST_SOFT_K = 5.0


def _in_frame(patches: Patches, index: int) -> Points:
    return transformed(_FACE_POINTS.reshape(2, -1).T, patches.to_frame[index])


def _fading(patches: Patches, signs: Signs, index: int, source: Points) -> float:
    """How well a module's warmth falls with distance from `source`, or 0 if it has too little."""
    seen = patches.seen[index][FACE].ravel()
    warmth = signs.residual[index].ravel()[seen]
    low, high = np.quantile(warmth, [0.1, 0.9])
    if min(high - low, high + signs.level.size[index]) < _HALO_DEPTH * signs.area.limit[index]:
        return 0.0
    distance = np.linalg.norm(_in_frame(patches, index)[seen] - source, axis=1)
    return float(-np.corrcoef(np.log1p(distance), warmth)[0, 1])


def _halo(patches: Patches, signs: Signs, index: int, broad: Picture) -> Mask:
    """The modules under a glint whose brightest point lies on module `index`. None if it is no glint."""
    source = _in_frame(patches, index)[broad.argmax()]
    distances = np.linalg.norm(patches.centres - source, axis=1)
    width = patches.pixels_per_cell[index] * CELLS_ACROSS
    others = [other for other in np.flatnonzero(distances < _HALO_REACH * width).tolist() if other != index]
    fading = np.array([_fading(patches, signs, other, source) for other in others])
    lit = distances[others][fading >= _HALO_CORRELATION]
    if len(lit) < 2 and not (fading >= _SMOOTH_HALO_CORRELATION).any():
        return np.zeros(len(distances), bool)
    warm = (signs.level.strength >= 0.5) | (signs.area.strength >= 0.5)
    return np.asarray(warm & (distances <= max(lit.max(), distances[index]) + width / 4))


def sun_glint(patches: Patches, signs: Signs) -> Mask:
    """The modules under a bright patch that fades out over its neighbours."""
    broad = stacks.blurred(signs.residual, 9) + signs.level.size[:, None, None].astype(np.float32)
    heights = broad.max(axis=(1, 2)) * (np.maximum(signs.area.strength, signs.level.strength) >= 1)
    glint = np.zeros(len(heights), bool)
    for index in np.argsort(-heights)[:_MOST_SOURCES].tolist():
        if heights[index] > 0 and not glint[index]:
            glint |= _halo(patches, signs, index, broad[index])
    return glint


def soft_patches(signs: Signs) -> Mask:
    """The modules whose warmth is faint and has no edge: the drone's image, a cloud's, or a draught."""
    smooth = stacks.blurred(signs.residual, 5)[:, 2:-2, 2:-2]
    low, high = stacks.quantiles(smooth, 0.15, 1)
    # Only the warm side counts: a cold rim is steep on any module.
    down, across = np.gradient(np.maximum(smooth, low[:, None, None]), axis=(1, 2))
    steepest = stacks.quantiles(np.hypot(down, across), 0.995)[0]
    return np.asarray((steepest < _SOFT_SLOPE * (high - low)) & (high - low < _MOST_SOFT_K * signs.kelvin))
