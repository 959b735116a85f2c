"""Which module of one frame is which of another, once the ground is lined up."""

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_reporter.merging.frames import Frame
from pvscope_reporter.merging.geometry import Points, areas, carry, middle
from pvscope_reporter.merging.parallax import Outlines, find_parallax

Pairs = NDArray[np.int32]  # N×2: a module's index in the first frame, and in the second

_LEAST_OVERLAP = 0.65  # of the smaller outline
_LEAST_AREA_RATIO_WHOLE = 0.6
_LEAST_AREA_RATIO_CUT = 0.15
_LEAST_PAIRED_SHARE = 0.6


def pair_modules(first: Frame, second: Frame, homography: Points) -> Pairs:
    """No pairs if the outlines disagree with the homography, or fit it in more than one way."""
    ours, theirs = _outlines(first, homography), _outlines(second, np.eye(3))
    offset = find_parallax(ours, theirs, carry(homography, middle(first.size)) - middle(second.size))
    if offset is None:
        return np.empty((0, 2), np.int32)
    touching, overlap = _overlaps(ours.corners + offset, theirs.corners)
    sizes = np.array([areas(ours.corners)[touching[:, 0]], areas(theirs.corners)[touching[:, 1]]])
    both_whole = ours.whole[touching[:, 0]] & theirs.whole[touching[:, 1]]
    least_ratio = np.where(both_whole, _LEAST_AREA_RATIO_WHOLE, _LEAST_AREA_RATIO_CUT)
    alike = sizes.min(axis=0) >= least_ratio * sizes.max(axis=0)
    pairs = _one_to_one(touching[alike & (overlap >= _LEAST_OVERLAP)])
    # Outlines that straddle each other speak against the registration. One that a frame lacks does not.
    covered = len(np.unique(touching[overlap >= 1 - _LEAST_OVERLAP, 0]))
    return pairs if len(pairs) >= _LEAST_PAIRED_SHARE * covered else pairs[:0]


def _outlines(frame: Frame, homography: Points) -> Outlines:
    corners = carry(homography, np.array([module.corners for module in frame.modules]))
    whole = np.array([module.whole for module in frame.modules])
    return Outlines(corners, whole, frame.size, np.asarray(np.linalg.inv(homography), np.float64))


def _overlaps(ours: Points, theirs: Points) -> tuple[Pairs, Points]:
    """The outlines whose boxes meet, and the share of the smaller one that they have in common."""
    meet = (ours.min(axis=1)[:, None] < theirs.max(axis=1)) & (ours.max(axis=1)[:, None] > theirs.min(axis=1))
    pairs = np.argwhere(meet.all(axis=2)).astype(np.int32)
    first, second = ours.astype(np.float32), theirs.astype(np.float32)
    common = [cv2.intersectConvexConvex(first[one], second[other])[0] for one, other in pairs.tolist()]
    smaller = np.minimum(areas(ours)[pairs[:, 0]], areas(theirs)[pairs[:, 1]])
    return pairs, np.array(common) / np.maximum(smaller, 1.0)


def _one_to_one(pairs: Pairs) -> Pairs:
    """Drops an outline that covers two, as it may be either."""
    ours, theirs = pairs.T
    return np.asarray(pairs[(np.bincount(ours)[ours] == 1) & (np.bincount(theirs)[theirs] == 1)])
