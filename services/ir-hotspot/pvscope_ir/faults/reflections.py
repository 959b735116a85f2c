"""Tells reflections of the sun or the drone from faults.

A fault keeps to the cells of one module and ends sharply. A reflection fades slowly, and across modules.
"""

import numpy as np

from pvscope_ir.crops import Picture
from pvscope_ir.faults import neighbours
from pvscope_ir.faults import patches as stacks
from pvscope_ir.faults.features import Signs
from pvscope_ir.faults.patches import CELLS_ACROSS, FACE, SHAPE, Mask, Numbers, Patches, transformed
from pvscope_ir.quadrilaterals import Points

_FACE_POINTS = np.stack(np.meshgrid(np.arange(SHAPE[1]), np.arange(SHAPE[0]))).astype(float)[FACE]
_MOST_SOURCES = 4  # there is one sun, but each table mirrors it at its own tilt
_HALO_REACH = 2.6  # module widths from the brightest point to the centre of a module in its halo
_HALO_CORRELATION = 0.7
_SMOOTH_HALO_CORRELATION = 0.9
_STEPS_REACH = 4.2  # module widths
_RIM_REACH, _NEXT_TABLE_REACH = 2.3, 5.5  # module widths from the nearest module under a glint
_FAINT, _PLAIN = 0.75, 2.0  # of a sign's limit
_STEP_CORRELATION = 0.5
_LEAST_STEP = 0.35  # of the limit for a warm module
_STEP_SHARES = (0.15, 0.7)  # of the brightest module, for one that lies on the way down
_STEP_OVER_SPOT = 1.25  # a patchwork of hot cells also lifts a module's level, but by less than its spots
_HALO_DEPTH = 0.6  # of the limit for a warm area
# The edge of a cell rises by about a third of its height a pixel, even through a soft lens.
_SOFT_SLOPE = 0.15
_SOFT_TIP = 0.22  # the share of its height that blurring takes off a spot; off a cell it takes a third
_MOST_SOFT_K = 5.0


def _in_frame(patches: Patches, index: int) -> Points:
    return transformed(_FACE_POINTS.reshape(2, -1).T, patches.to_frame[index])


def _correlation(first: Numbers, second: Numbers | Picture) -> float:
    return float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) and np.ptp(second) else 0.0


def _fading(patches: Patches, signs: Signs, index: int, source: Points) -> float:
    """How well a module's warmth falls with distance from `source`, or 0 if it has too little."""
    seen = patches.seen[index][FACE].ravel()
    warmth = signs.residual[index].ravel()[seen]
    low, high = np.quantile(warmth, [0.1, 0.9])
    if min(high - low, high + signs.level.size[index]) < _HALO_DEPTH * signs.area.limit[index]:
        return 0.0
    distance = np.linalg.norm(_in_frame(patches, index)[seen] - source, axis=1)
    return -_correlation(np.log1p(distance), warmth)


def _fades_within_modules(patches: Patches, signs: Signs, others: Mask, source: Points) -> Mask:
    fading = np.zeros(len(others))
    for other in np.flatnonzero(others & (signs.spot.strength < 1)).tolist():
        fading[other] = _fading(patches, signs, other, source)
    lit = fading >= _HALO_CORRELATION
    return np.asarray(lit & (lit.sum() >= 2 or fading.max() >= _SMOOTH_HALO_CORRELATION))


def _fades_by_steps(patches: Patches, signs: Signs, index: int, width: float) -> Mask:
    """A camera's sharpening flattens each module, and leaves a glint as steps down from its middle.

    Modules that are off line are all equally warm, and a faulty string goes on past the steps' reach.
    """
    apart = neighbours.distances(patches.centres) / width
    adjacent = apart <= neighbours.ADJACENT
    shares = signs.level.size / max(signs.level.size[adjacent[index]].max(), signs.level.limit[index])
    warm = (shares > _STEP_SHARES[0]) & (signs.level.strength >= _LEAST_STEP)
    warm &= signs.level.size > _STEP_OVER_SPOT * signs.spot.size
    lit = warm & adjacent[index]
    for _ in range(2):
        lit = warm & adjacent[lit].any(axis=0)
    bright = lit & (shares >= _STEP_SHARES[1])
    if (lit & ~bright).sum() < 2 or not bright.any() or apart[index, bright].max() > _STEPS_REACH:
        return np.zeros_like(lit)
    lit &= apart[index] <= _STEPS_REACH
    middle = np.average(patches.centres[lit], axis=0, weights=shares[lit] ** 2)
    outwards = np.linalg.norm(patches.centres[lit] - middle, axis=1)
    return np.asarray(lit & (_correlation(outwards, shares[lit]) < -_STEP_CORRELATION))


def _halo(patches: Patches, signs: Signs, index: int, broad: Picture) -> Mask:
    """The modules under a glint whose brightest point lies on module `index`: none if it is no glint."""
    source = _in_frame(patches, index)[broad.argmax()]
    width = patches.pixels_per_cell[index] * CELLS_ACROSS
    distances = np.linalg.norm(patches.centres - source, axis=1) / width
    others = (distances < _HALO_REACH) & (np.arange(len(distances)) != index)
    lit = _fades_within_modules(patches, signs, others, source)
    steps = _fades_by_steps(patches, signs, index, width)
    if not (lit | steps).any():
        return lit
    reach = max(distances[lit | steps].max(), distances[index]) + 0.25
    warm = (signs.level.strength >= _LEAST_STEP) | (signs.area.strength >= 0.5)
    warm &= ~_outshines(signs)
    warm[index] = True
    return np.asarray(warm & (distances <= reach))


def _outshines(signs: Signs) -> Mask:
    """A hot cell that outshines a halo is still a fault."""
    brightest = signs.spot.size > np.maximum(signs.level.size, signs.area.size)
    return np.asarray((signs.spot.strength >= _PLAIN) & brightest)


def _spill(patches: Patches, signs: Signs, glint: Mask) -> Mask:
    """A glint also bleeds into the rims of the modules beside it, and lights the next table's edge."""
    width = np.median(patches.pixels_per_cell[glint]) * CELLS_ACROSS
    apart = neighbours.distances(patches.centres)[glint].min(axis=0) / width
    uneven = np.maximum(signs.spot.strength, signs.area.strength)
    on_rim = (apart <= _RIM_REACH) & (uneven >= _FAINT) & (uneven < _PLAIN)
    on_next_table = (apart <= _NEXT_TABLE_REACH) & (signs.level.strength >= 1) & ~_outshines(signs)
    return np.asarray(on_rim | on_next_table)


def sun_glint(patches: Patches, signs: Signs) -> Mask:
    """The modules under a bright patch that fades out over its neighbours."""
    broad = stacks.blurred(signs.residual, 9) + signs.level.size[:, None, None].astype(np.float32)
    heights = broad.max(axis=(1, 2)) * (np.maximum(signs.area.strength, signs.level.strength) >= 1)
    glint = np.zeros(len(heights), bool)
    for index in np.argsort(-heights)[:_MOST_SOURCES].tolist():
        if heights[index] > 0 and not glint[index]:
            glint |= _halo(patches, signs, index, broad[index])
    return glint | _spill(patches, signs, glint) if glint.any() else glint


def soft_patches(signs: Signs) -> tuple[Mask, Mask]:
    """Where faint warmth has no edge, like the drone's or a cloud's image; and where nor has its tip."""
    smooth = stacks.blurred(signs.residual, 5)[:, 2:-2, 2:-2]
    low, high = stacks.quantiles(smooth, 0.15, 1)
    # Only the warm side counts: a cold rim is steep on any module.
    down, across = np.gradient(np.maximum(smooth, low[:, None, None]), axis=(1, 2))
    steepest = stacks.quantiles(np.hypot(down, across), 0.995)[0]
    soft = (steepest < _SOFT_SLOPE * (high - low)) & (high - low < _MOST_SOFT_K * signs.kelvin)
    face = signs.spotless + signs.spot_map
    on_spot = signs.spot_map >= signs.spot.size[:, None, None] / 2
    tips = ((face - stacks.blurred(face, 9)) * on_spot).max(axis=(1, 2))
    return soft, soft & (tips < _SOFT_TIP * signs.spot.size)
