"""Tells reflections of the sun (glint), the drone or a cloud from faults.

A fault keeps to the cells of one module and ends sharply. A reflection fades slowly, and across modules.
"""

import numpy as np

from pvscope_ir.arrays import Floats, Image, Mask, Points
from pvscope_ir.faults import neighbours
from pvscope_ir.faults.features import Features
from pvscope_ir.faults.patches import (
    CELLS_ACROSS,
    FACE,
    PATCH_SHAPE,
    Patches,
    apply_homography,
    blur,
    quantiles,
)

_FACE_POINTS = np.indices(PATCH_SHAPE, float)[::-1][FACE].reshape(2, -1).T  # x and y of each face pixel
_MAX_GLINTS = 4  # there is one sun, but each table mirrors it at its own tilt

# Radii in module widths.
_HALO_RADIUS = 2.6  # from a glint's brightest point to the centre of a module in its halo
_STEPS_RADIUS = 4.2  # from the brightest module to the last step of a glint that fades in steps
_RIM_RADIUS, _NEXT_TABLE_RADIUS = 2.3, 5.5  # from the nearest module under a glint

# How closely heat must fall with distance: within each of two modules, within only one, and over steps.
_HALO_CORRELATION, _SINGLE_HALO_CORRELATION, _STEP_CORRELATION = 0.7, 0.9, 0.5
_MIN_HALO_DEPTH = 0.6  # as a share of the threshold for a warm area
_FAINT_SCORE, _STRONG_SCORE = 0.75, 2.0
_MIN_STEP_SCORE = 0.35  # of the feature for a warm module
_STEP_SHARES = (0.15, 0.7)  # a module on the way down has this share of the brightest module's rise
_STEP_OVER_SPOT = 1.25  # a patchwork of hot cells also lifts a module's median, but by less than its spots

_SOFT_SLOPE = 0.15  # of its height a pixel; a cell's edge rises by about a third, even through a soft lens
_SOFT_PEAK = 0.22  # the share of its height that blurring takes off a soft spot; a hot cell loses a third
_MAX_SOFT_K = 5.0


def sun_glint(patches: Patches, features: Features) -> Mask:
    """Mark the modules under a bright patch that fades out over their neighbours."""
    smooth = blur(features.residual, 9) + features.module.value[:, None, None].astype(np.float32)
    peaks = smooth.max(axis=(1, 2)) * (np.maximum(features.area.score, features.module.score) >= 1)
    glint = np.zeros(len(peaks), bool)
    for index in np.argsort(-peaks)[:_MAX_GLINTS].tolist():
        if peaks[index] > 0 and not glint[index]:
            glint |= _halo(patches, features, index, smooth[index])
    return glint | _spill(patches, features, glint) if glint.any() else glint


def soft_reflections(features: Features) -> tuple[Mask, Mask]:
    """Mark the modules whose faint heat has no edge, like the image of the drone or of a cloud.

    The second mask marks those among them whose spot has no sharp peak either.
    """
    smooth = blur(features.residual, 5)[:, 2:-2, 2:-2]
    low, high = quantiles(smooth, 0.15, 1)
    # Only the warm side counts, since a cold rim is steep on any module.
    down, across = np.gradient(np.maximum(smooth, low[:, None, None]), axis=(1, 2))
    steepest = quantiles(np.hypot(down, across), 0.995)[0]
    soft = (steepest < _SOFT_SLOPE * (high - low)) & (high - low < _MAX_SOFT_K * features.one_kelvin)
    face = features.background + features.spot_map
    on_spot = features.spot_map >= features.spot.value[:, None, None] / 2
    lost_to_blur = ((face - blur(face, 9)) * on_spot).max(axis=(1, 2))
    return soft, soft & (lost_to_blur < _SOFT_PEAK * features.spot.value)


def _halo(patches: Patches, features: Features, index: int, smooth: Image) -> Mask:
    """Mark the modules under a glint whose brightest point lies on module `index`, if it is a glint."""
    source = apply_homography(_FACE_POINTS, patches.to_frame[index])[smooth.argmax()]
    width = patches.pixels_per_cell[index] * CELLS_ACROSS
    distances = np.linalg.norm(patches.centres - source, axis=1) / width
    nearby = (distances < _HALO_RADIUS) & (np.arange(len(distances)) != index)
    falloff = np.zeros(len(nearby))
    for other in np.flatnonzero(nearby & (features.spot.score < 1)).tolist():
        falloff[other] = _falloff(patches, features, other, source)
    lit = falloff >= _HALO_CORRELATION
    lit &= lit.sum() >= 2 or falloff.max() >= _SINGLE_HALO_CORRELATION
    lit |= _fades_in_steps(patches, features, index, width)
    if not lit.any():
        return lit
    radius = max(distances[lit].max(), distances[index]) + 0.25
    warm = (features.module.score >= _MIN_STEP_SCORE) | (features.area.score >= 0.5)
    warm &= ~_has_dominant_spot(features)
    warm[index] = True
    return warm & (distances <= radius)


def _falloff(patches: Patches, features: Features, index: int, source: Points) -> float:
    """Return how closely a module's heat falls with distance from `source`, up to 1; 0 if it has little."""
    visible = patches.visible[index][FACE].ravel()
    heat = features.residual[index].ravel()[visible]
    low, high = np.quantile(heat, [0.1, 0.9])
    if (
        min(high - low, high + features.module.value[index])
        < _MIN_HALO_DEPTH * features.area.threshold[index]
    ):
        return 0.0
    points = apply_homography(_FACE_POINTS, patches.to_frame[index])[visible]
    return -_correlation(np.log1p(np.linalg.norm(points - source, axis=1)), heat)


def _fades_in_steps(patches: Patches, features: Features, index: int, width: float) -> Mask:
    """Mark the modules of a glint that a camera's sharpening has flattened into steps, one for each module.

    Faults look different: offline modules are all equally warm, and a faulty string runs on much further.
    """
    apart, rise = neighbours.distances(patches.centres) / width, features.module.value
    adjacent = apart <= neighbours.ADJACENT_WIDTHS
    shares = rise / max(rise[adjacent[index]].max(), features.module.threshold[index])
    warm = (shares > _STEP_SHARES[0]) & (features.module.score >= _MIN_STEP_SCORE)
    warm &= rise > _STEP_OVER_SPOT * features.spot.value
    lit = warm & adjacent[index]
    for _ in range(2):
        lit = warm & adjacent[lit].any(axis=0)
    bright = lit & (shares >= _STEP_SHARES[1])
    if (lit & ~bright).sum() < 2 or not bright.any() or apart[index, bright].max() > _STEPS_RADIUS:
        return np.zeros_like(lit)
    lit &= apart[index] <= _STEPS_RADIUS
    middle = np.average(patches.centres[lit], axis=0, weights=shares[lit] ** 2)
    outwards = np.linalg.norm(patches.centres[lit] - middle, axis=1)
    return lit & (_correlation(outwards, shares[lit]) < -_STEP_CORRELATION)


def _spill(patches: Patches, features: Features, glint: Mask) -> Mask:
    """Mark where a glint bleeds into the rims of adjacent modules, or lights the edge of the next table."""
    width = np.median(patches.pixels_per_cell[glint]) * CELLS_ACROSS
    apart = neighbours.distances(patches.centres)[glint].min(axis=0) / width
    local = np.maximum(features.spot.score, features.area.score)
    on_rim = (apart <= _RIM_RADIUS) & (local >= _FAINT_SCORE) & (local < _STRONG_SCORE)
    on_next_table = (apart <= _NEXT_TABLE_RADIUS) & (features.module.score >= 1)
    return on_rim | (on_next_table & ~_has_dominant_spot(features))


def _has_dominant_spot(features: Features) -> Mask:
    """Mark the modules with a hot cell that would outshine a halo, and so is a fault even under one."""
    brightest = features.spot.value > np.maximum(features.module.value, features.area.value)
    return (features.spot.score >= _STRONG_SCORE) & brightest


def _correlation(first: Floats, second: Floats | Image) -> float:
    return float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) and np.ptp(second) else 0.0
