"""Measures four signs of a fault on every module, each against what is usual in its frame.

Cameras differ in gain, noise and sharpening, so a sign counts once it stands well out from the frame's calmer
modules. Fixed bounds keep a very clean frame from flagging trifles, and a very faulty one from hiding faults.
"""

from dataclasses import dataclass

import numpy as np

from pvscope_ir.crops import CROP_HEIGHT, CROP_WIDTH, Picture
from pvscope_ir.faults import neighbours
from pvscope_ir.faults import patches as stacks
from pvscope_ir.faults.patches import CELLS_ACROSS, FACE, RIM, Mask, Numbers, Patches

# Where a rule needs kelvin, a picture's values from 0 to 1 are taken to span 25 K.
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

# A camera that sharpens its pictures brightens the boxes, and draws a bright line along each module's frame.
_SHARPENED_BOX = 1.75
_SHARPENED_TRUST = np.outer(
    *(
        np.pad(np.ones(side - 2 * RIM - 4, np.float32), 2, constant_values=0.72)
        for side in (CROP_HEIGHT, CROP_WIDTH)
    )
)

# A spot that reaches a picture's white is clipped, and so is hotter than it looks.
_WHITE_SHARE, _DULLEST_WHITE, _NEAR_WHITE, _CLIPPED_BONUS = 0.9995, 0.9, (0.93, 0.97), 0.6


@dataclass(frozen=True)
class _Bounds:
    """A limit is `times` the frame's lower quartile, within bounds: in kelvin, or in a picture's 0 to 1."""

    times: float
    kelvin: tuple[float, float]
    picture: tuple[float, float]

    def limit(self, usual: float, radiometric: bool, lone: Mask) -> Numbers:
        least, most = self.kelvin if radiometric else self.picture
        return np.clip(self.times * usual, np.where(lone, _LONE_CAUTION, 1) * least, most)

    def sign(self, sizes: Picture, radiometric: bool, lone: Mask) -> "Sign":
        usual = float(np.quantile(sizes, 0.25)) if len(sizes) >= _ENOUGH_MODULES else 0
        return Sign(sizes.astype(float), self.limit(usual, radiometric, lone))


_SPOT = _Bounds(3.2, (1.0, 3.0), (0.04, 0.24))
_AREA = _Bounds(5.0, (1.5, 3.0), (0.08, 0.24))
_MOTTLE = _Bounds(3.0, (0.25, 0.6), (0.01, 0.05))
_LEVEL = _Bounds(4.5, (2.0, 5.0), (0.11, 0.4))  # times the spread of the levels
# Without a crowd of neighbours, a gradient across the frame cannot be told from a warm part.
_LONE_CAUTION = 1.75
_LEAST_STEP, _STEPLESS_CAUTION = 0.9, 2.0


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


def _spots(face: Picture, around: Picture, near: Mask, radiometric: bool) -> tuple[Picture, Sign]:
    spots = np.maximum(face - around, 0)
    if radiometric:
        spots = _without_boxes(spots, near, 1.0)
    else:
        spots = _without_boxes(spots, near, _PICTURE_PER_KELVIN * _SHARPENED_BOX) * _SHARPENED_TRUST
    ripples, peaks = stacks.quantiles(spots, 0.85, 1)
    # Among a few modules all may be faulty, so the ripple between the spots tells what is usual.
    usual = np.quantile(peaks, 0.25) if len(peaks) >= _ENOUGH_MODULES else min(peaks.min(), 3 * ripples.min())
    limit = _SPOT.limit(float(usual), radiometric, np.zeros(len(peaks), bool))
    return spots, Sign(peaks.astype(float), limit)


def _whiteness(patches: Patches, values: Picture) -> Picture:
    """From 0 to 1 as a pixel of a face nears the picture's white."""
    white = max(float(np.quantile(values[::2, ::2], _WHITE_SHARE)), _DULLEST_WHITE)
    start, end = _NEAR_WHITE
    return np.clip((stacks.blurred(patches.pixels[FACE]) / white - start) / (end - start), 0, 1)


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
    step = np.minimum(step, 2 * (warmest + over_healthy))
    bands = np.minimum(residual, residual - stacks.opened(residual, _SPOT_SPAN, 1))
    rows = stacks.eroded(bands, 3, _SPOT_SPAN)[:, 1:-1, 6:-6].max(axis=(1, 2))
    return np.maximum(step, rows / _BAND_CAUTION).astype(np.float32)


def _calm(patches: Patches, face: Picture, kelvin: float) -> Mask:
    """The modules that are even enough to stand for healthy ones."""
    low, high = stacks.quantiles(face[_CORE], 0.05, 0.95)
    roughness = high - low
    well_seen = patches.seen_share >= 0.8 * patches.seen_share.max()
    return np.asarray(well_seen & (roughness <= 2 * np.quantile(roughness[well_seen], 0.25) + 0.2 * kelvin))


def _level(patches: Patches, calm: Mask, radiometric: bool) -> tuple[Sign, Numbers]:
    """The sign, and how many healthy neighbours stand behind it."""
    levels = patches.levels.astype(float)
    least_step = (_LEVEL.kelvin if radiometric else _LEVEL.picture)[0]
    healthy, counts = neighbours.healthy_levels(patches.centres, levels, calm, least_step)
    scatter = neighbours.spread((levels - healthy)[calm]) if calm.sum() >= _ENOUGH_MODULES else 0
    limit = _LEVEL.limit(scatter, radiometric, counts < _ENOUGH_MODULES - 1)
    if not radiometric:
        # A camera's local contrast brightens whole tables beside cold ground, but not one module of a table.
        reach = neighbours.ADJACENT * CELLS_ACROSS * patches.pixels_per_cell
        adjacent = neighbours.distances(patches.centres) <= reach[:, None]
        step = levels - np.where(adjacent, levels, np.inf).min(axis=1)
        limit *= np.where(step < _LEAST_STEP * limit, _STEPLESS_CAUTION, 1)
    return Sign(levels - healthy, limit), counts


def measure(patches: Patches, values: Picture, radiometric: bool) -> Signs:
    kelvin = 1.0 if radiometric else _PICTURE_PER_KELVIN
    centred = patches.pixels - patches.levels[:, None, None]
    face = stacks.blurred(stacks.closed(centred[FACE]))
    calm = _calm(patches, face, kelvin)
    near = neighbours.nearest(patches.centres, calm, _FOR_PATTERN)
    lone = near.sum(axis=1) < _ENOUGH_MODULES - 1

    level, counts = _level(patches, calm, radiometric)

    # One neighbour's own fault must not be printed on the others.
    residual = (face - neighbours.mean_picture(face, near & ~lone[:, None])) * patches.seen[FACE]
    residual -= stacks.quantiles(residual, 0.5)[0][:, None, None]
    # With no neighbour, healthy is the one sound third that a module may have left.
    lift = np.where(counts > 0, level.size, -stacks.quantiles(residual[_CORE], 0.15)[0])
    mottle = np.abs(stacks.blurred(residual) - stacks.blurred(residual, 15))[_CORE].mean(axis=(1, 2))
    around = np.maximum(stacks.opened(face, _SPOT_SPAN, 1), stacks.opened(face, 1, _SPOT_SPAN))
    spot_map, spot = _spots(face, np.maximum(around, _reaching_in(centred)), near, radiometric)
    if not radiometric:
        sizes = (spot_map * (1 + _CLIPPED_BONUS * _whiteness(patches, values))).max(axis=(1, 2))
        spot = Sign(sizes.astype(float), spot.limit)
    return Signs(
        spot=spot,
        area=_AREA.sign(_areas(residual, lift), radiometric, lone),
        mottle=_MOTTLE.sign(mottle, radiometric, lone),
        level=level,
        spot_map=spot_map,
        spotless=face - spot_map,
        residual=residual,
        lift=lift,
        neighbour_count=counts,
        kelvin=kelvin,
    )
