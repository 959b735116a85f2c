"""What the outline network is given and what it answers. Serving and training share this.

From the network's maps to a quadrilateral around each module.
"""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope.errors import CannotJudgeError
from pvscope_ir.quadrilaterals import Points, areas, cross, is_convex, sides, widths

Plane = NDArray[np.float32]

STRIDE = 2  # pixels of the picture to one of a map
SIDE_MULTIPLE = 32
FACE_INSET_PX = 1.0
CORE_INSET = 0.22  # of the module's short side
TINY_PX = 8.0  # the short side under which neighbouring cores run together

_DETAIL_SIGMA_PX = 2.5
_CONTRAST_WINDOW = (25, 25)
_CONTRAST_FLOOR = 0.012  # of the frame's spread, so that a flat sky's noise is not blown up


class SegmentationMaps(NamedTuple):
    """Probabilities, at one in STRIDE of the picture's size."""

    face: Plane  # on a module, more than FACE_INSET_PX from its edge
    core: Plane  # on a module, more than CORE_INSET from its edge
    tiny: Plane  # on a table of modules that are narrower than TINY_PX


def normalise_frame(values: Plane) -> Plane:
    """The frame with its median at 0 and most pixels within 1 of each other, whatever its unit."""
    step = max(1, min(values.shape) // 96)
    low, middle, high = np.percentile(values[::step, ::step], (3, 50, 97))
    spread = float(high - low) or float(values.max() - values.min()) or 1.0
    return np.clip((values - np.float32(middle)) / np.float32(spread), -3, 3, dtype=np.float32)


def network_input(level: Plane) -> Plane:
    """Two planes within ±1: the level, and the detail against local contrast, which shows faint seams."""
    detail = level - cv2.GaussianBlur(level, (13, 13), _DETAIL_SIGMA_PX)
    contrast = cv2.blur(np.abs(detail), _CONTRAST_WINDOW) + _CONTRAST_FLOOR
    return np.tanh(np.stack([1.2 * level, 0.4 * detail / contrast]), dtype=np.float32)


_CORE_LEVELS = (0.25, 0.5, 0.8)
_PARTED_SHARE = 0.85  # of the score: a core with a waist is more often one module than two
_FACE_LEVEL = 0.5
_LEAST_CORE_PIXELS = 4
_ALONG_SIDE = np.linspace(-0.36, 0.36, 9)  # where a side is probed, from its middle
_ACROSS_SIDE = np.linspace(-1, 1, 13)
MOST_MODULES = 2000  # choosing among them takes memory by their square
_RAGGED_PX = 0.5  # how far the staircase of pixels stays inside a straight side


def _rough_quad(region: NDArray[np.bool_]) -> tuple[Points, float] | None:
    """The quadrilateral around a region's largest piece, and the share of it that the piece fills."""
    contours, _ = cv2.findContours(region.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    contour = max(contours, key=cv2.contourArea)
    hull = cv2.convexHull(contour).astype(np.float32)
    if len(hull) < 3:
        return None
    quad = cv2.approxPolyN(hull, 4) if len(hull) >= 4 else cv2.boxPoints(cv2.minAreaRect(hull))
    area = cv2.contourArea(quad, oriented=True)
    corners = quad.reshape(-1, 2).astype(np.float64)
    if len(corners) != 4 or abs(area) < _LEAST_CORE_PIXELS:
        return None
    filled = (cv2.contourArea(contour) + _RAGGED_PX * cv2.arcLength(quad, True)) / abs(area)
    return corners if area > 0 else corners[::-1], min(filled, 1.0)


class _Cores:
    """The pieces of the core map above one level."""

    def __init__(self, maps: SegmentationMaps, level: float) -> None:
        self._maps, self._mask = maps, maps.core > level
        _, self._labels, self._boxes, _ = cv2.connectedComponentsWithStats(self._mask.view(np.uint8))
        large = np.flatnonzero(self._boxes[:, cv2.CC_STAT_AREA] >= _LEAST_CORE_PIXELS)
        self.labels = large[large > 0]

    def parents(self, lower: "_Cores") -> NDArray[np.int32]:
        """For each of `labels`, the piece at a lower level that holds it."""
        parents = np.zeros(len(self._boxes), np.int32)
        parents[np.asarray(self._labels[self._mask], np.int32)] = lower._labels[self._mask]
        return parents[self.labels]

    def grown(self, labels: NDArray[np.intp]) -> Iterator[tuple[Points, float]]:
        """Grow each core over the face around it, but not nearer to another core. Yields scores too."""
        if not len(labels):
            return
        distance, nearest = cv2.distanceTransformWithLabels((~self._mask).view(np.uint8), cv2.DIST_L2, 5)
        face = (self._maps.face > _FACE_LEVEL) | self._mask
        for label in labels.tolist():
            left, top, width, height, area = self._boxes[label].tolist()
            # Generous, for a cut module shows only a strip of its core.
            reach = int(2 * CORE_INSET * max(width, height)) + 2
            left, top, right, bottom = max(left - reach, 0), max(top - reach, 0), left + width, top + height
            window = np.s_[top : bottom + reach, left : right + reach]
            core = self._labels[window] == label
            owned = nearest[window] == nearest[window].flat[core.argmax()]
            found = _rough_quad(owned & face[window] & (distance[window] <= reach))
            if found is not None:
                quad, filled = found
                # The better half of the core: its rim is soft however sure the network is.
                better = np.sort(self._maps.core[window][core])[area // 2 :]
                yield np.add(quad, (left, top)), filled * float(better.sum()) / len(better)


def _rough_quads(maps: SegmentationMaps) -> Iterator[tuple[Points, float]]:
    """One for each core, and rivals where cores join at a lower level or part at a higher one."""
    low, middle, high = (_Cores(maps, level) for level in _CORE_LEVELS)
    if len(middle.labels) > MOST_MODULES:
        raise CannotJudgeError(
            f"The frame shows over {MOST_MODULES} modules, too many to resolve at once. "
            "Fly lower, or cut a mosaic into tiles."
        )
    yield from middle.grown(middle.labels)
    children = np.bincount(middle.parents(low), minlength=low.labels.max(initial=0) + 1)
    yield from low.grown(low.labels[children[low.labels] != 1][:MOST_MODULES])
    parents = high.parents(middle)
    for quad, score in high.grown(high.labels[np.bincount(parents)[parents] > 1]):
        yield quad, _PARTED_SHARE * score


def _edge_offsets(face: Plane, probes: Points, outward: Points) -> NDArray[np.float64]:
    """Where the face ends, from -1 to 1 times `outward` beyond each probe."""
    rays = probes[..., None, :] + _ACROSS_SIDE[:, None] * outward[:, :, None, None]
    flat = rays.reshape(len(rays), -1, 2).astype(np.float32)
    profile = cv2.remap(face, flat[..., 0], flat[..., 1], cv2.INTER_LINEAR).reshape(rays.shape[:-1])
    # A faint seam does not reach the usual level: there the edge is just before its lowest point.
    lowest = profile.min(axis=-1, keepdims=True)
    level = np.maximum(_FACE_LEVEL, lowest + 0.05)
    after = np.maximum((profile < level).argmax(axis=-1, keepdims=True), 1)
    inner, outer = (np.take_along_axis(profile, at, axis=-1) for at in (after - 1, after))
    between = np.clip((inner - level) / np.maximum(inner - outer, 1e-6), 0, 1)
    return np.asarray(np.interp(after - 1 + between, np.arange(len(_ACROSS_SIDE)), _ACROSS_SIDE)[..., 0])


def _snapped(quads: Points, face: Plane) -> Points:
    """Move each side onto the module's edge, to a fraction of a pixel."""
    steps = sides(quads)
    normals = steps[..., ::-1] * (1, -1) / np.linalg.norm(steps, axis=-1, keepdims=True)
    reach = np.maximum(1.5, 0.15 * widths(quads))[:, None, None]
    middles = quads + steps / 2
    probes = middles[:, :, None] + _ALONG_SIDE[:, None] * steps[:, :, None]
    offsets = reach * _edge_offsets(face, probes, reach * normals)
    # Theil and Sen's line, which a clamp or a weed on the edge does not pull aside.
    first, second = np.triu_indices(len(_ALONG_SIDE), 3)
    slopes = (offsets[..., second] - offsets[..., first]) / (_ALONG_SIDE[second] - _ALONG_SIDE[first])
    slope = np.median(slopes, axis=-1, keepdims=True)
    shift = np.median(offsets - slope * _ALONG_SIDE, axis=-1, keepdims=True) + FACE_INSET_PX / STRIDE
    points, directions = middles + shift * normals, steps + slope * normals

    before_points, before_directions = np.roll(points, 1, axis=1), np.roll(directions, 1, axis=1)
    turn = np.maximum(cross(before_directions, directions), 1e-9)
    corners = points + directions * (cross(before_directions, before_points - points) / turn)[..., None]
    sound = is_convex(corners) & (np.abs(corners - quads) < 4 * reach).all(axis=(1, 2))
    return np.where(sound[:, None, None], corners, quads)


def trace_quads(maps: SegmentationMaps) -> tuple[Points, NDArray[np.float64]]:
    """Quadrilaterals in pixels of the maps, each with a score up to 1. They may overlap or pass the edge."""
    rough = list(_rough_quads(maps))
    quads = np.array([quad for quad, _ in rough]).reshape(-1, 4, 2)
    scores = np.array([score for _, score in rough])
    sound = is_convex(quads) & (areas(quads) > 0)
    return _snapped(quads[sound], maps.face) if sound.any() else quads[sound], scores[sound]
