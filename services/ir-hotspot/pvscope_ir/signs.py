"""Measures four signs of a fault on every module, each against what is usual in its frame.

Cameras differ in gain, noise and sharpening, so a sign counts once it stands well out from the frame's calmer
modules. Fixed bounds keep a very clean frame from flagging trifles, and a very faulty one from hiding faults.
"""

from dataclasses import dataclass

import numpy as np

from pvscope_ir import neighbours, stacks
from pvscope_ir.crop_input import Picture
from pvscope_ir.patches import FACE, Mask, Numbers, Patches

# A picture's values run from 0 to 1. Its bounds are those in kelvin, as if it spanned 25 K.
_PICTURE_PER_KELVIN = 0.04
_ENOUGH_MODULES = 5
_FOR_PATTERN = 8
_CORE = np.s_[:, 2:-2, 2:-2]
_SPOT_SPAN = 13  # a spot is shorter than about three cells both ways
_EDGE_SPAN = 5
# Warmth that is no stripe along the module is often the wind, a rail, or the lee of the frame.
_PATCH_CAUTION, _BAND_CAUTION = 1.5, 2.0
_OUTER_RING = 2
_INROAD = 8  # how far warm surroundings are followed into a module

# Junction boxes sit at the middle of a short side, or on a half-cut module's middle line.
_BOX_AT_END = np.s_[:, [*range(5), *range(-5, 0)], 5:15]
_BOXES_ON_MIDDLE = np.s_[:, 15:21, :]
_BOX_SPREAD = 2.5
_BOX_K, _LONE_BOX_K, _MOST_BOX_K = 2.0, 4.0, 8.0

# A camera that sharpens its pictures draws a bright line along each frame, and two meet in a corner.
_CORNERS = (slice(None), *np.ix_([0, 1, 2, -3, -2, -1], [0, 1, 2, -3, -2, -1]))
_CORNER_TRUST = 0.55


@dataclass(frozen=True)
class _Bounds:
    """A limit is `times` the frame's lower quartile, and no less or more than these kelvin."""

    times: float
    least_k: float
    most_k: float


_SPOT = _Bounds(3.2, 1.0, 3.0)
_AREA = _Bounds(5.0, 1.5, 3.0)
_MOTTLE = _Bounds(3.0, 0.25, 0.6)
_LEVEL = _Bounds(4.5, 2.0, 5.0)  # times the spread of the levels
# Without a crowd of neighbours, a gradient across the frame cannot be told from a warm part.
_LONE_CAUTION = 1.75
# In a picture the upper bounds are loose: the camera may have stretched 5 K over its whole range.
_PICTURE_SLACK = 2.0


@dataclass(frozen=True)
class Sign:
    """A size and a limit for each module, in the frame's unit."""

    size: Numbers
    limit: Numbers

    @property
    def strength(self) -> Numbers:
        """From 1 up, the sign is plain."""
        return np.maximum(self.size, 0) / self.limit


@dataclass(frozen=True)
class Signs:
    spot: Sign  # a cell or two, warmer than their surroundings
    area: Sign  # a substring or a patch, warmer than the rest of the module
    mottle: Sign  # a patchwork of warm and cold
    level: Sign  # the whole module, warmer than its neighbours
    spot_map: Picture  # each face's spots
    spotless: Picture  # each face without them, less its level
    residual: Picture  # each face less its own level and its neighbours' pattern
    lift: Numbers  # of the face's level over healthy
    neighbour_count: Numbers
    kelvin: float  # in the frame's unit; a guess for a picture


def _limit(usual: float, bounds: _Bounds, kelvin: float, lone: Mask) -> Numbers:
    most = bounds.most_k * (1 if kelvin == 1 else _PICTURE_SLACK)
    least = np.where(lone, _LONE_CAUTION, 1) * bounds.least_k
    return np.asarray(np.clip(bounds.times * usual / kelvin, least, most) * kelvin)


def _sign(sizes: Picture, bounds: _Bounds, kelvin: float, lone: Mask) -> Sign:
    usual = float(np.quantile(sizes, 0.25)) if len(sizes) >= _ENOUGH_MODULES else 0
    return Sign(sizes.astype(float), _limit(usual, bounds, kelvin, lone))


def _reaching_in(centred: Picture) -> Picture:
    """On each face, the warmth that joins the surroundings with no cooler frame between: ground, mostly."""
    smooth = stacks.blurred(centred)
    reached = smooth.copy()
    reached[:, _OUTER_RING:-_OUTER_RING, _OUTER_RING:-_OUTER_RING] = smooth.min()
    for _ in range(_INROAD):
        reached = np.minimum(stacks.dilated(reached), smooth)
    return reached[FACE]


def _without_boxes(spots: Picture, near: Mask, kelvin: float) -> Picture:
    """Allow for a junction box where one may sit: a little, and as much as the neighbours' boxes show."""
    few = (near.sum(axis=1) < _ENOUGH_MODULES - 1)[:, None, None]
    # Rows of a table often face each other, so only some neighbours have a box at this end, and boxes vary.
    typical = np.sqrt(neighbours.mean_picture(stacks.dilated(spots, 5) ** 2, near))
    shown = np.minimum(_BOX_SPREAD * typical, _MOST_BOX_K * kelvin)
    allowed = np.zeros_like(spots)
    allowed[_BOXES_ON_MIDDLE] = np.maximum(shown - np.median(shown), 0)[_BOXES_ON_MIDDLE] * ~few
    allowed[_BOX_AT_END] = np.where(few, _LONE_BOX_K * kelvin, np.maximum(shown, _BOX_K * kelvin))[
        _BOX_AT_END
    ]
    return np.maximum(spots - allowed, 0)


def _spots(face: Picture, around: Picture, near: Mask, kelvin: float) -> tuple[Picture, Sign]:
    spots = _without_boxes(np.maximum(face - around, 0), near, kelvin)
    if kelvin != 1:
        spots[_CORNERS] *= _CORNER_TRUST
    ripples, peaks = stacks.quantiles(spots, 0.85, 1)
    # Among a few modules all may be faulty, so the ripple between the spots tells what is usual.
    usual = np.quantile(peaks, 0.25) if len(peaks) >= _ENOUGH_MODULES else min(peaks.min(), 3 * ripples.min())
    return spots, Sign(peaks.astype(float), _limit(float(usual), _SPOT, kelvin, np.zeros(len(peaks), bool)))


def _steepest(residual: Picture) -> Picture:
    """The greatest rise over a little more than a cell, away from the module's ends."""
    inner = residual[:, 6:-6, 1:-1]
    down, across = (
        inner[:, _EDGE_SPAN:] - inner[:, :-_EDGE_SPAN],
        inner[..., _EDGE_SPAN:] - inner[..., :-_EDGE_SPAN],
    )
    return np.maximum(stacks.quantiles(np.abs(down), 0.95)[0], stacks.quantiles(np.abs(across), 0.95)[0])


def _areas(residual: Picture, over_healthy: Numbers) -> Picture:
    """How far the warmest stripe, broad patch or row of cells lies over the rest of the module."""
    across = residual - np.sort(residual[..., 1:-1], axis=2)[..., 2:3]
    stripes = stacks.eroded(across, 15, 3)[:, 7:-7, 2:-2].max(axis=(1, 2))
    broad = stacks.eroded(residual, 11, 9)[:, 6:-6, 4:-4].max(axis=(1, 2))
    rest, warmest = stacks.quantiles(residual[_CORE], 0.15, 0.9)
    # Wind warms a module evenly from one side to the other, while a fault has an edge.
    step = np.minimum(np.maximum(stripes, (broad - rest) / _PATCH_CAUTION), 1.5 * _steepest(residual))
    # What is merely less cold than a shadow is not warm.
    step = np.minimum(step, 3 * (warmest + over_healthy))
    bands = np.minimum(residual, residual - stacks.opened(residual, _SPOT_SPAN, 1))
    rows = stacks.eroded(bands, 3, _SPOT_SPAN)[:, 1:-1, 6:-6].max(axis=(1, 2))
    return np.maximum(step, rows / _BAND_CAUTION).astype(np.float32)


def _calm(patches: Patches, face: Picture, kelvin: float) -> Mask:
    """The modules that are even enough to stand for healthy ones."""
    low, high = stacks.quantiles(face[_CORE], 0.05, 0.95)
    roughness = high - low
    well_seen = patches.seen_share >= 0.8 * patches.seen_share.max()
    return np.asarray(well_seen & (roughness <= 2 * np.quantile(roughness[well_seen], 0.25) + 0.2 * kelvin))


def measure(patches: Patches, radiometric: bool) -> Signs:
    kelvin = 1.0 if radiometric else _PICTURE_PER_KELVIN
    centred = patches.pixels - patches.levels[:, None, None]
    face = stacks.blurred(stacks.closed(centred[FACE]))
    calm = _calm(patches, face, kelvin)
    near = neighbours.nearest(patches.centres, calm, _FOR_PATTERN)
    lone = near.sum(axis=1) < _ENOUGH_MODULES - 1

    levels = patches.levels.astype(float)
    healthy, counts = neighbours.healthy_levels(patches.centres, levels, calm, _LEVEL.least_k * kelvin)
    scatter = neighbours.spread((levels - healthy)[calm]) if calm.sum() >= _ENOUGH_MODULES else 0
    level = Sign(levels - healthy, _limit(scatter, _LEVEL, kelvin, counts < _ENOUGH_MODULES - 1))

    # One neighbour's own fault must not be printed on the others.
    residual = (face - neighbours.mean_picture(face, near & ~lone[:, None])) * patches.seen[FACE]
    residual -= stacks.quantiles(residual, 0.5)[0][:, None, None]
    # With no neighbour, healthy is the one sound third that a module may have left.
    lift = np.where(counts > 0, level.size, -stacks.quantiles(residual[_CORE], 0.15)[0])
    mottle = np.abs(stacks.blurred(residual) - stacks.blurred(residual, 15))[_CORE].mean(axis=(1, 2))
    around = np.maximum(stacks.opened(face, _SPOT_SPAN, 1), stacks.opened(face, 1, _SPOT_SPAN))
    spot_map, spot = _spots(face, np.maximum(around, _reaching_in(centred)), near, kelvin)
    return Signs(
        spot=spot,
        area=_sign(_areas(residual, lift), _AREA, kelvin, lone),
        mottle=_sign(mottle, _MOTTLE, kelvin, lone),
        level=level,
        spot_map=spot_map,
        spotless=face - spot_map,
        residual=residual,
        lift=lift,
        neighbour_count=counts,
        kelvin=kelvin,
    )
