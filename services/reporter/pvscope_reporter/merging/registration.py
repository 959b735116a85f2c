"""Lines up two frames by their landmarks.

Any shift by a whole number of modules fits the modules, so the evidence must come from the ground.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_reporter.merging.frames import Frame
from pvscope_reporter.merging.geometry import Points, carry, diagonal

Mask = NDArray[np.bool_]
Matches = NDArray[np.intp]  # N×2: a landmark of the first frame, and one of the second

_RUNNER_UP_RATIO = 0.85  # a match is distinct if it differs by less than this times the next best
_ALIKE_BITS_SHARE = 0.26
TOLERANCE = 0.009  # of the frame's diagonal
_APART = 4  # tolerances; a landmark that is nearer may have been matched for the ground around it
_MODULE_MARGIN = 0.006  # of the diagonal: a module's corner is no ground
_MASK_SIDE_PX = 200
_LEAST_SEEDS = 4
_LEAST_FOR_PERSPECTIVE = 25
_REFINEMENTS = 3
_GREATEST_ZOOM = 2.0
_RIVAL_SHARE = 0.5
_LEAST_GROUND_SHARE = 0.1  # of a frame's landmarks
_LEAST_SHARE_AT_REST = 0.45  # a logo, a scale and the sensor's own pattern also stay where they are


@dataclass(frozen=True)
class Registration:
    homography: Points  # from the first frame to the second
    distinct: int  # landmarks that it carries to their only good match
    agreeing: int  # landmarks that it carries to one that looks alike
    share: float  # agreeing, of all the landmarks that it carries into the second frame
    anchors: Points  # where the agreeing landmarks lie in the second frame
    # The distinct matches that it does not explain: where it carries them, and where they are found.
    raised: tuple[Points, Points]


class LandmarkPair:
    """Every landmark of one frame compared with every one of another."""

    def __init__(self, first: Frame, second: Frame) -> None:
        self._frames = first, second
        self._source = first.landmark_points.astype(np.float64)
        self._target = second.landmark_points.astype(np.float64)
        self._tolerance = TOLERANCE * diagonal(second.size)
        self._beside = _beside_modules(first), _beside_modules(second)
        self._distinct, self._alike = _matches(first.landmark_descriptors, second.landmark_descriptors)

    @property
    def shows_ground(self) -> bool:
        return any(beside.sum() > _LEAST_GROUND_SHARE * len(beside) for beside in self._beside)

    def by_ground(self) -> Registration | None:
        """The motion of what lies beside the modules, unless there is none or more than one."""
        return self._register(*self._beside)

    def by_everything(self) -> Registration | None:
        return self._register(np.ones(len(self._source), np.bool_), np.ones(len(self._target), np.bool_))

    def _register(self, sources: Mask, targets: Mask) -> Registration | None:
        distinct, alike = (
            some[sources[some[:, 0]] & targets[some[:, 1]]] for some in (self._distinct, self._alike)
        )
        first = self._fit(distinct, alike, sources)
        if first is None:
            return None
        # What is left may hold another motion: that of repeating modules, or none, of a logo in the picture.
        left_over = distinct[self._misses(first.homography, distinct) > _APART * self._tolerance]
        second = self._fit(left_over, alike, sources)
        if second is None or self._same_motion(first, second, distinct):
            return first
        rival, best = sorted((first, second), key=lambda fit: fit.distinct * fit.share)
        return best if rival.distinct * rival.share < _RIVAL_SHARE * best.distinct * best.share else None

    def _fit(self, distinct: Matches, alike: Matches, sources: Mask) -> Registration | None:
        if len(distinct) < _LEAST_SEEDS:
            return None
        similarity, seeds = cv2.estimateAffinePartial2D(
            *self._ends(distinct), ransacReprojThreshold=self._tolerance, maxIters=500
        )
        if similarity is None or seeds.sum() < _LEAST_SEEDS:
            return None
        homography = np.vstack([similarity, (0, 0, 1)])
        for _ in range(_REFINEMENTS):
            homography = self._refined(homography, alike)
        if not self._plausible(homography):
            return None
        agreeing = np.unique(alike[self._misses(homography, alike) < self._tolerance, 0])
        landed = carry(homography, self._source[sources])
        in_view = int(((landed >= 0) & (landed < self._frames[1].size)).all(axis=1).sum())
        confirmed = int((self._misses(homography, distinct) < self._tolerance).sum())
        share, anchors = len(agreeing) / max(in_view, 1), carry(homography, self._source[agreeing])
        if share < _LEAST_SHARE_AT_REST and self._at_rest(homography, agreeing):
            share = 0.0
        return Registration(homography, confirmed, len(agreeing), share, anchors, self._raised(homography))

    def _at_rest(self, homography: Points, landmarks: NDArray[np.intp]) -> bool:
        points = self._source[landmarks]
        moved = np.linalg.norm(carry(homography, points) - points, axis=1) > self._tolerance
        return bool(moved.sum() <= len(points) / 2)

    def _raised(self, homography: Points) -> tuple[Points, Points]:
        source, target = self._ends(
            self._distinct[self._misses(homography, self._distinct) > _APART * self._tolerance]
        )
        return carry(homography, source), target

    def _refined(self, homography: Points, alike: Matches) -> Points:
        """Fitted again to all that agrees with it, so that it grows over an oblique view."""
        near = alike[self._misses(homography, alike) < 1.5 * self._tolerance]
        if len(near) >= _LEAST_FOR_PERSPECTIVE:
            fitted, _ = cv2.findHomography(*self._ends(near))
            if fitted is not None and self._plausible(np.asarray(fitted, np.float64)):
                return np.asarray(fitted, np.float64)
        if len(near) >= _LEAST_SEEDS:
            fitted, _ = cv2.estimateAffinePartial2D(*self._ends(near), ransacReprojThreshold=self._tolerance)
            if fitted is not None:
                return np.vstack([fitted, (0, 0, 1)], dtype=np.float64)
        return homography

    def _plausible(self, homography: Points) -> bool:
        """Whether the frame stays unmirrored, in front of the camera, and of about its size."""
        (width, height), other = self._frames[0].size, self._frames[1].size
        depths = np.array([[0, 0, 1], [width, 0, 1], [width, height, 1], [0, height, 1]]) @ homography[2]
        if not np.isfinite(homography).all() or depths.min() <= depths.max() / _GREATEST_ZOOM**2:
            return False
        area_ratio = np.linalg.det(homography) / depths.mean() ** 3 * width * height / (other[0] * other[1])
        return bool(_GREATEST_ZOOM**-2 < area_ratio < _GREATEST_ZOOM**2)

    def _same_motion(self, first: Registration, second: Registration, distinct: Matches) -> bool:
        """Two fits can start from different parts of one motion."""
        near = [self._misses(fit.homography, distinct) < 2 * self._tolerance for fit in (first, second)]
        return bool((near[0] & near[1]).sum() > min(near[0].sum(), near[1].sum()) / 2)

    def _ends(self, matches: Matches) -> tuple[Points, Points]:
        return self._source[matches[:, 0]], self._target[matches[:, 1]]

    def _misses(self, homography: Points, matches: Matches) -> Points:
        source, target = self._ends(matches)
        return np.asarray(np.linalg.norm(carry(homography, source) - target, axis=1))


def _matches(first: NDArray[np.uint8], second: NDArray[np.uint8]) -> tuple[Matches, Matches]:
    """The pairs that are each other's clear best, and all pairs that look alike."""
    if min(len(first), len(second)) < _LEAST_SEEDS or first.shape[1] != second.shape[1]:
        return np.empty((0, 2), np.intp), np.empty((0, 2), np.intp)
    ours, theirs = (np.unpackbits(some, axis=1).astype(np.float32) * 2 - 1 for some in (first, second))
    bits = ours.shape[1]
    differing = (bits - ours @ theirs.T) / 2
    alike = np.argwhere(differing < _ALIKE_BITS_SHARE * bits)
    rows, best = np.arange(len(first)), differing.argmin(axis=1)
    least = differing[rows, best]
    mutual = least == differing.min(axis=0)[best]
    differing[rows, best] = bits
    distinct = mutual & (least < _RUNNER_UP_RATIO * differing.min(axis=1))
    return np.column_stack([rows, best])[distinct], alike


def _beside_modules(frame: Frame) -> Mask:
    scale = _MASK_SIDE_PX / max(frame.size)
    covered = np.zeros((_MASK_SIDE_PX, _MASK_SIDE_PX), np.uint8)
    for module in frame.modules:
        cv2.fillConvexPoly(covered, np.rint(module.corners * scale).astype(np.int32), (1,))
    margin = 2 * round(_MODULE_MARGIN * diagonal(frame.size) * scale) + 1
    grown = cv2.dilate(covered, np.ones((margin, margin), np.uint8))
    x, y = np.clip(np.rint(frame.landmark_points.reshape(-1, 2) * scale), 0, _MASK_SIDE_PX - 1).astype(int).T
    return np.asarray(grown[y, x] == 0)
