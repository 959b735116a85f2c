"""Measures four features of a fault on every module, each against a threshold that adapts to the frame.

Cameras differ in gain, noise and sharpening, so a threshold is a multiple of what is typical in the frame.
Fixed bounds keep a very clean frame from flagging trifles, and a very faulty one from hiding faults.
Values are in the frame's unit: kelvin if it is radiometric, else brightness from 0 to 1.
"""

from dataclasses import dataclass

import numpy as np

from pvscope_ir.arrays import Floats, Image, Mask
from pvscope_ir.crops import CROP_HEIGHT, CROP_WIDTH
from pvscope_ir.faults import neighbours
from pvscope_ir.faults.patches import (
    CELLS_ACROSS,
    FACE,
    RIM,
    Patches,
    blur,
    closing,
    dilate,
    erode,
    opening,
    quantiles,
)

_BRIGHTNESS_PER_KELVIN = 0.04  # where a rule needs kelvin, brightness from 0 to 1 is taken to span 25 K
_MIN_MODULES = 5  # fewer give no usable statistics
_MIN_NEIGHBOURS = _MIN_MODULES - 1  # a module with fewer is "isolated"
_PATTERN_NEIGHBOURS = 8

# Lengths and slices in patch pixels, of which a cell has about four a side.
_INNER = np.s_[:, 2:-2, 2:-2]
_SPOT_SPAN = 13  # a spot is shorter than about three cells both ways
_EDGE_SPAN = 5  # an edge's rise is measured over a little more than a cell
_OUTER_RING = 2  # the width of the patch's border that counts as surroundings
_MAX_INTRUSION = 8  # how far the surroundings' heat is followed into a module

# Junction boxes sit at the middle of a short side, or on a half-cut module's middle line.
_BOX_AT_END = np.s_[:, [*range(5), *range(-5, 0)], 5:15]
_BOXES_ON_MIDDLE = np.s_[:, 15:21, :]
_BOX_VARIATION = 2.5  # a box may be this many times as warm as the neighbours' boxes
_MIN_BOX_K, _ISOLATED_BOX_K, _MAX_BOX_K = 2.0, 4.0, 8.0

# A camera that sharpens its pictures brightens the boxes, and draws a bright line along each module's frame.
_SHARPENED_BOX_FACTOR = 1.75
_FACE_SHAPE = (CROP_HEIGHT - 2 * RIM, CROP_WIDTH - 2 * RIM)
_SHARPENED_EDGE_WEIGHTS = np.outer(
    *(np.pad(np.ones(side - 4, np.float32), 2, constant_values=0.72) for side in _FACE_SHAPE)
)

# A spot that reaches a picture's white is saturated, and so is hotter than it looks.
_WHITE_QUANTILE, _MIN_WHITE, _NEAR_WHITE, _SATURATED_BONUS = 0.9995, 0.9, (0.93, 0.97), 0.6

# Heat that is no lengthwise stripe often comes from the wind, a rail or the lee of the frame, so counts less.
_BLOB_DISCOUNT, _BAND_DISCOUNT = 1.5, 2.0
_ISOLATED_FACTOR = 1.75  # on the lowest threshold: few neighbours cannot tell a gradient from a warm part
# In a picture, a warm module's threshold doubles unless it stands 0.9 of it above an adjacent module.
_MIN_ADJACENT_STEP, _NO_STEP_FACTOR = 0.9, 2.0


@dataclass(frozen=True)
class Feature:
    """One measurement and its threshold, both (n,) over a frame's modules."""

    value: Floats
    threshold: Floats

    @property
    def score(self) -> Floats:
        """The value as a multiple of the threshold, so 1 or more suggests a fault."""
        return np.maximum(self.value, 0) / self.threshold


@dataclass(frozen=True)
class Features:
    """The four features of a frame's modules, and the (n, 36, 20) images of their faces behind them."""

    spot: Feature  # a cell or two are warmer than their surroundings
    area: Feature  # a substring or a large patch is warmer than the rest of the module
    patchwork: Feature  # warm and cold cells alternate, as in a short-circuited module
    module: Feature  # the whole module is warmer than its neighbours
    spot_map: Image  # each face's spots, as their rise over the surroundings
    background: Image  # each face minus its spots and its median
    residual: Image  # each face minus its median and the neighbours' mean pattern
    median_rise: Floats  # how far each module's median lies above healthy
    neighbour_count: Floats
    one_kelvin: float  # in the frame's unit, which is a guess unless the frame is radiometric


@dataclass(frozen=True)
class _AdaptiveThreshold:
    """A multiple of the frame's typical value, clipped to the bounds for the frame's unit."""

    multiple: float
    kelvin: tuple[float, float]
    brightness: tuple[float, float]

    def thresholds(self, typical: float, radiometric: bool, isolated: Mask) -> Floats:
        low, high = self.kelvin if radiometric else self.brightness
        return np.clip(self.multiple * typical, np.where(isolated, _ISOLATED_FACTOR, 1) * low, high)

    def feature(self, values: Image, radiometric: bool, isolated: Mask) -> Feature:
        typical = float(np.quantile(values, 0.25)) if len(values) >= _MIN_MODULES else 0
        return Feature(values.astype(float), self.thresholds(typical, radiometric, isolated))


_SPOT = _AdaptiveThreshold(3.2, (1.0, 3.0), (0.04, 0.24))
_AREA = _AdaptiveThreshold(5.0, (1.5, 3.0), (0.08, 0.24))
_PATCHWORK = _AdaptiveThreshold(3.0, (0.25, 0.6), (0.01, 0.05))
_MODULE = _AdaptiveThreshold(4.5, (2.0, 5.0), (0.11, 0.4))  # its typical value is the medians' scatter


def measure_features(patches: Patches, values: Image, radiometric: bool) -> Features:
    """Measure the modules in `patches`, which were rectified from the frame `values`."""
    one_kelvin = 1.0 if radiometric else _BRIGHTNESS_PER_KELVIN
    centred = patches.pixels - patches.medians[:, None, None]
    face = blur(closing(centred[FACE]))
    uniform = _uniform_modules(patches, face, one_kelvin)
    near = neighbours.nearest(patches.centres, uniform, _PATTERN_NEIGHBOURS)
    isolated = near.sum(axis=1) < _MIN_NEIGHBOURS
    module, counts = _module_feature(patches, uniform, radiometric)

    # An isolated module has no pattern subtracted, which would imprint one neighbour's fault on it.
    residual = (face - neighbours.mean_image(face, near & ~isolated[:, None])) * patches.visible[FACE]
    residual -= quantiles(residual, 0.5)[0][:, None, None]
    # Without a neighbour, the reference is the one healthy third that a faulty module may have left.
    median_rise = np.where(counts > 0, module.value, -quantiles(residual[_INNER], 0.15)[0])
    patchwork = np.abs(blur(residual) - blur(residual, 15))[_INNER].mean(axis=(1, 2))

    surroundings = np.maximum(opening(face, _SPOT_SPAN, 1), opening(face, 1, _SPOT_SPAN))
    spot_map = np.maximum(face - np.maximum(surroundings, _heat_from_outside(centred)), 0)
    box_kelvin = 1.0 if radiometric else one_kelvin * _SHARPENED_BOX_FACTOR
    spot_map = _subtract_junction_boxes(spot_map, near, box_kelvin)
    if not radiometric:
        spot_map = spot_map * _SHARPENED_EDGE_WEIGHTS
    return Features(
        spot=_spot_feature(spot_map, patches, values, radiometric),
        area=_AREA.feature(_area_rise(residual, median_rise), radiometric, isolated),
        patchwork=_PATCHWORK.feature(patchwork, radiometric, isolated),
        module=module,
        spot_map=spot_map,
        background=face - spot_map,
        residual=residual,
        median_rise=median_rise,
        neighbour_count=counts,
        one_kelvin=one_kelvin,
    )


def _uniform_modules(patches: Patches, face: Image, one_kelvin: float) -> Mask:
    """Mark the modules that are visible and even enough to serve as a healthy reference."""
    low, high = quantiles(face[_INNER], 0.05, 0.95)
    spread = high - low
    visible = patches.visible_share >= 0.8 * patches.visible_share.max()
    return visible & (spread <= 2 * np.quantile(spread[visible], 0.25) + 0.2 * one_kelvin)


def _module_feature(patches: Patches, uniform: Mask, radiometric: bool) -> tuple[Feature, Floats]:
    """Return each module's rise over its healthy neighbours, and the number of those neighbours."""
    medians = patches.medians.astype(float)
    min_rise = (_MODULE.kelvin if radiometric else _MODULE.brightness)[0]
    healthy, counts = neighbours.healthy_medians(patches.centres, medians, uniform, min_rise)
    scatter = neighbours.robust_std((medians - healthy)[uniform]) if uniform.sum() >= _MIN_MODULES else 0
    threshold = _MODULE.thresholds(scatter, radiometric, counts < _MIN_NEIGHBOURS)
    if not radiometric:
        # A camera's local contrast brightens whole tables beside cold ground, but not one module of a table.
        radius = neighbours.ADJACENT_WIDTHS * CELLS_ACROSS * patches.pixels_per_cell
        adjacent = neighbours.distances(patches.centres) <= radius[:, None]
        step = medians - np.where(adjacent, medians, np.inf).min(axis=1)
        threshold *= np.where(step < _MIN_ADJACENT_STEP * threshold, _NO_STEP_FACTOR, 1)
    return Feature(medians - healthy, threshold), counts


def _heat_from_outside(centred: Image) -> Image:
    """Return the heat on each face that joins the surroundings with no cooler rim between: mostly ground."""
    smooth = blur(centred)
    reached = smooth.copy()
    reached[:, _OUTER_RING:-_OUTER_RING, _OUTER_RING:-_OUTER_RING] = smooth.min()
    for _ in range(_MAX_INTRUSION):  # morphological reconstruction from the patch's border
        reached = np.minimum(dilate(reached), smooth)
    return reached[FACE]


def _subtract_junction_boxes(spots: Image, near: Mask, one_kelvin: float) -> Image:
    """Subtract an allowance wherever a junction box may sit: a minimum, or what the neighbours show there."""
    isolated = (near.sum(axis=1) < _MIN_NEIGHBOURS)[:, None, None]
    # Rows of a table often face each other, so only some neighbours have a box at this end, and boxes vary.
    typical = np.sqrt(neighbours.mean_image(dilate(spots, 5) ** 2, near))
    expected = np.minimum(_BOX_VARIATION * typical, _MAX_BOX_K * one_kelvin)
    at_end = np.where(isolated, _ISOLATED_BOX_K * one_kelvin, np.maximum(expected, _MIN_BOX_K * one_kelvin))
    allowance = np.zeros_like(spots)
    allowance[_BOXES_ON_MIDDLE] = np.maximum(expected - np.median(expected), 0)[_BOXES_ON_MIDDLE] * ~isolated
    allowance[_BOX_AT_END] = at_end[_BOX_AT_END]
    return np.maximum(spots - allowance, 0)


def _spot_feature(spot_map: Image, patches: Patches, values: Image, radiometric: bool) -> Feature:
    ripples, peaks = quantiles(spot_map, 0.85, 1)
    # Among a few modules all may be faulty, so the ripple between their spots tells what is typical.
    typical = np.quantile(peaks, 0.25) if len(peaks) >= _MIN_MODULES else min(peaks.min(), 3 * ripples.min())
    threshold = _SPOT.thresholds(float(typical), radiometric, np.zeros(len(peaks), bool))
    if not radiometric:
        white = max(float(np.quantile(values[::2, ::2], _WHITE_QUANTILE)), _MIN_WHITE)
        start, end = _NEAR_WHITE
        saturation = np.clip((blur(patches.pixels[FACE]) / white - start) / (end - start), 0, 1)
        peaks = (spot_map * (1 + _SATURATED_BONUS * saturation)).max(axis=(1, 2))
    return Feature(peaks.astype(float), threshold)


def _area_rise(residual: Image, median_rise: Floats) -> Image:
    """Return how far the warmest stripe, broad blob or row of cells lies above the rest of each module."""
    across = residual - np.sort(residual[..., 1:-1], axis=2)[..., 2:3]
    stripes = erode(across, 15, 3)[:, 7:-7, 2:-2].max(axis=(1, 2))
    blobs = erode(residual, 11, 9)[:, 6:-6, 4:-4].max(axis=(1, 2))
    rest, warmest = quantiles(residual[_INNER], 0.15, 0.9)
    # Wind leaves a smooth gradient from one side of a module to the other, while a fault has an edge.
    rise = np.minimum(np.maximum(stripes, (blobs - rest) / _BLOB_DISCOUNT), 1.5 * _steepest_edge(residual))
    # A part that is merely less cold than a shadow is not warm.
    rise = np.minimum(rise, 2 * (warmest + median_rise))
    bands = np.minimum(residual, residual - opening(residual, _SPOT_SPAN, 1))
    rows = erode(bands, 3, _SPOT_SPAN)[:, 1:-1, 6:-6].max(axis=(1, 2))
    return np.maximum(rise, rows / _BAND_DISCOUNT).astype(np.float32)


def _steepest_edge(residual: Image) -> Image:
    """Return each module's greatest change over a little more than a cell, away from the module's ends."""
    inner = residual[:, 6:-6, 1:-1]
    down = inner[:, _EDGE_SPAN:] - inner[:, :-_EDGE_SPAN]
    across = inner[..., _EDGE_SPAN:] - inner[..., :-_EDGE_SPAN]
    return np.maximum(quantiles(np.abs(down), 0.95)[0], quantiles(np.abs(across), 0.95)[0])
