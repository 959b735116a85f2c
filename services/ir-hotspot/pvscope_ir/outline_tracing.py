"""The outline network's input and output, which training shares, and tracing quadrilaterals from the output.

The network marks each module's face and its core. Adjacent faces may touch, but cores stay apart. So each
core seeds one module and is grown over the face, and the sides of its quad are then fitted to the edge.
"""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope.errors import CannotJudgeError
from pvscope_ir.arrays import Floats, Image, Mask, Points
from pvscope_ir.quadrilaterals import areas, cross, is_convex, sides, widths

STRIDE = 2  # pixels of the input to one pixel of a map
SIDE_MULTIPLE = 32  # the network needs input sides that are multiples of this
FACE_INSET_PX = 1.0
CORE_INSET = 0.22  # as a share of the module's short side
TINY_PX = 8.0  # the module width under which neighbouring cores merge

_DETAIL_SIGMA_PX = 2.5
_CONTRAST_WINDOW = (25, 25)
_CONTRAST_FLOOR = 0.012  # as a share of the frame's spread; it keeps a flat sky's noise from being amplified

_CORE_THRESHOLDS, _FACE_THRESHOLD = (0.25, 0.5, 0.8), 0.5
_SPLIT_PENALTY = 0.85  # a factor on the score: a core with a narrow waist is more often one module than two
_MIN_CORE_PIXELS = 4
_MAX_MODULES = 2000  # the memory that selection needs grows with the square of their number
_PIXELATION_PX = 0.5  # how far a contour of whole pixels stays inside a straight side
_ALONG_SIDE = np.linspace(-0.36, 0.36, 9)  # where a side is probed, in side lengths from its middle
_ACROSS_SIDE = np.linspace(-1, 1, 13)  # where each probe samples, as shares of the search radius


class SegmentationMaps(NamedTuple):
    """The network's output: three maps of probabilities, each STRIDE times smaller than the input."""

    face: Image  # the pixel is on a module, more than FACE_INSET_PX from its edge
    core: Image  # the pixel is on a module, more than CORE_INSET from its edge
    tiny: Image  # the pixel is on a table of modules that are narrower than TINY_PX


def normalise_frame(values: Image) -> Image:
    """Subtract the median and divide by the range from the 3rd to the 97th percentile, to remove the unit."""
    step = max(1, min(values.shape) // 96)
    low, median, high = np.percentile(values[::step, ::step], (3, 50, 97))
    spread = float(high - low) or float(values.max() - values.min()) or 1.0
    return np.clip((values - np.float32(median)) / np.float32(spread), -3, 3, dtype=np.float32)


def network_input(normalised: Image) -> Image:
    """Return (2, height, width) within ±1: the frame, and its detail at even contrast for faint seams."""
    detail = normalised - cv2.GaussianBlur(normalised, (13, 13), _DETAIL_SIGMA_PX)
    contrast = cv2.blur(np.abs(detail), _CONTRAST_WINDOW) + _CONTRAST_FLOOR
    return np.tanh(np.stack([1.2 * normalised, 0.4 * detail / contrast]), dtype=np.float32)


def trace_quads(maps: SegmentationMaps) -> tuple[Points, Floats]:
    """Return (n, 4, 2) quads in map pixels, and (n,) scores up to 1. Quads may overlap, or pass the edge."""
    rough = list(_rough_quads(maps))
    quads = np.array([quad for quad, _ in rough]).reshape(-1, 4, 2)
    scores = np.array([score for _, score in rough])
    valid = is_convex(quads) & (areas(quads) > 0)
    return _refine_sides(quads[valid], maps.face) if valid.any() else quads[valid], scores[valid]


class _Cores:
    """The connected components of the core map above one threshold."""

    def __init__(self, maps: SegmentationMaps, threshold: float) -> None:
        self._maps, self._mask = maps, maps.core > threshold
        _, self._label_map, self._stats, _ = cv2.connectedComponentsWithStats(self._mask.view(np.uint8))
        large = np.flatnonzero(self._stats[:, cv2.CC_STAT_AREA] >= _MIN_CORE_PIXELS)
        self.labels = large[large > 0]

    def parents(self, lower: "_Cores") -> NDArray[np.int32]:
        """Return, for each of `labels`, the label of the component that contains it at a lower threshold."""
        parents = np.zeros(len(self._stats), np.int32)
        parents[np.asarray(self._label_map[self._mask], np.int32)] = lower._label_map[self._mask]
        return parents[self.labels]

    def grow(self, labels: NDArray[np.intp]) -> Iterator[tuple[Points, float]]:
        """Grow each core over the face pixels that are nearest to it, and yield its quad and score."""
        if not len(labels):
            return
        distance, nearest = cv2.distanceTransformWithLabels((~self._mask).view(np.uint8), cv2.DIST_L2, 5)
        face = (self._maps.face > _FACE_THRESHOLD) | self._mask
        for label in labels.tolist():
            left, top, width, height, area = self._stats[label].tolist()
            # The radius is generous, because a module cut by the frame's edge shows only a strip of its core.
            radius = int(2 * CORE_INSET * max(width, height)) + 2
            left, top, right, bottom = max(left - radius, 0), max(top - radius, 0), left + width, top + height
            window = np.s_[top : bottom + radius, left : right + radius]
            core = self._label_map[window] == label
            owned = nearest[window] == nearest[window].flat[core.argmax()]
            if found := _enclosing_quad(owned & face[window] & (distance[window] <= radius)):
                quad, filled = found
                # Only the more probable half is scored, since a core's rim is soft even on a clear module.
                top_half = np.sort(self._maps.core[window][core])[area // 2 :]
                yield np.add(quad, (left, top)), filled * float(top_half.sum()) / len(top_half)


def _rough_quads(maps: SegmentationMaps) -> Iterator[tuple[Points, float]]:
    """Yield a quad for each core, and more where another threshold makes cores appear, merge or split."""
    low, middle, high = (_Cores(maps, threshold) for threshold in _CORE_THRESHOLDS)
    if len(middle.labels) > _MAX_MODULES:
        raise CannotJudgeError(
            f"The frame shows over {_MAX_MODULES} modules, too many to resolve at once. "
            "Fly lower, or cut a mosaic into tiles."
        )
    yield from middle.grow(middle.labels)
    children = np.bincount(middle.parents(low), minlength=low.labels.max(initial=0) + 1)
    yield from low.grow(low.labels[children[low.labels] != 1][:_MAX_MODULES])
    parents = high.parents(middle)
    for quad, score in high.grow(high.labels[np.bincount(parents)[parents] > 1]):
        yield quad, _SPLIT_PENALTY * score


def _enclosing_quad(region: Mask) -> tuple[Points, float] | None:
    """Return the quad around a region's largest piece, and the share of the quad that the piece fills."""
    contours, _ = cv2.findContours(region.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    contour = max(contours, key=cv2.contourArea)
    hull = cv2.convexHull(contour).astype(np.float32)
    if len(hull) < 3:
        return None
    quad = cv2.approxPolyN(hull, 4) if len(hull) >= 4 else cv2.boxPoints(cv2.minAreaRect(hull))
    area = cv2.contourArea(quad, oriented=True)
    corners = quad.reshape(-1, 2).astype(np.float64)
    if len(corners) != 4 or abs(area) < _MIN_CORE_PIXELS:
        return None
    filled = (cv2.contourArea(contour) + _PIXELATION_PX * cv2.arcLength(quad, True)) / abs(area)
    return corners if area > 0 else corners[::-1], min(filled, 1.0)


def _refine_sides(quads: Points, face: Image) -> Points:
    """Fit each side to the module's edge with sub-pixel accuracy. A quad whose fit fails stays as it is."""
    edges = sides(quads)
    normals = edges[..., ::-1] * (1, -1) / np.linalg.norm(edges, axis=-1, keepdims=True)
    radius = np.maximum(1.5, 0.15 * widths(quads))[:, None, None]
    middles = quads + edges / 2
    probes = middles[:, :, None] + _ALONG_SIDE[:, None] * edges[:, :, None]
    offsets = radius * _edge_offsets(face, probes, radius * normals)
    # The Theil-Sen estimator fits a line that a clamp or a weed on the edge does not pull aside.
    first, second = np.triu_indices(len(_ALONG_SIDE), 3)
    slopes = (offsets[..., second] - offsets[..., first]) / (_ALONG_SIDE[second] - _ALONG_SIDE[first])
    slope = np.median(slopes, axis=-1, keepdims=True)
    shift = np.median(offsets - slope * _ALONG_SIDE, axis=-1, keepdims=True) + FACE_INSET_PX / STRIDE
    points, directions = middles + shift * normals, edges + slope * normals
    # Each corner is where a fitted line crosses the previous one.
    last_points, last_directions = np.roll(points, 1, axis=1), np.roll(directions, 1, axis=1)
    turn = np.maximum(cross(last_directions, directions), 1e-9)
    corners = points + directions * (cross(last_directions, last_points - points) / turn)[..., None]
    valid = is_convex(corners) & (np.abs(corners - quads) < 4 * radius).all(axis=(1, 2))
    return np.where(valid[:, None, None], corners, quads)


def _edge_offsets(face: Image, probes: Points, outward: Points) -> Floats:
    """Return where the face ends at each of (n, 4, m, 2) probes, from -1 to 1 times its side's `outward`."""
    rays = probes[..., None, :] + _ACROSS_SIDE[:, None] * outward[:, :, None, None]
    flat = rays.reshape(len(rays), -1, 2).astype(np.float32)
    profile = cv2.remap(face, flat[..., 0], flat[..., 1], cv2.INTER_LINEAR).reshape(rays.shape[:-1])
    # A faint seam does not dip to the usual threshold, so there the edge is put just before its minimum.
    threshold = np.maximum(_FACE_THRESHOLD, profile.min(axis=-1, keepdims=True) + 0.05)
    after = np.maximum((profile < threshold).argmax(axis=-1, keepdims=True), 1)
    inner, outer = (np.take_along_axis(profile, at, axis=-1) for at in (after - 1, after))
    between = np.clip((inner - threshold) / np.maximum(inner - outer, 1e-6), 0, 1)
    return np.interp(after - 1 + between, np.arange(len(_ACROSS_SIDE)), _ACROSS_SIDE)[..., 0]
