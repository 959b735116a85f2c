"""Which module of one frame is which of another, once the ground is lined up."""

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pvscope_reporter.merging.frames import Frame
from pvscope_reporter.merging.geometry import Points, areas, diagonal
from pvscope_reporter.merging.parallax import Overlay
from pvscope_reporter.merging.registration import Registration

Pairs = NDArray[np.int32]  # N×2: a module's index in the first frame, and in the second

_LEAST_OVERLAP = 0.65  # of the smaller outline
_LEAST_AREA_RATIO_WHOLE = 0.4
_LEAST_AREA_RATIO_CUT = 0.15
_LEAST_PAIRED_SHARE = 0.6
_ANCHOR_REACH = 0.15  # of the diagonal: further from any landmark, the registration is a guess


def pair_modules(first: Frame, second: Frame, registration: Registration) -> Pairs:
    """No pairs if the outlines disagree with the registration, or fit it in more than one way."""
    overlay = Overlay(first, second, registration)
    ours, theirs = overlay.without_parallax(), overlay.theirs
    if ours is None:
        return np.empty((0, 2), np.int32)
    touching, overlap = _overlaps(ours, theirs)
    sizes = np.array([areas(ours)[touching[:, 0]], areas(theirs)[touching[:, 1]]])
    both_whole = overlay.ours_whole[touching[:, 0]] & overlay.theirs_whole[touching[:, 1]]
    least_ratio = np.where(both_whole, _LEAST_AREA_RATIO_WHOLE, _LEAST_AREA_RATIO_CUT)
    alike = sizes.min(axis=0) >= least_ratio * sizes.max(axis=0)
    pairs = _one_to_one(touching[alike & (overlap >= _LEAST_OVERLAP)])
    # Outlines that straddle each other speak against the registration. One that a frame lacks does not.
    if len(pairs) < _LEAST_PAIRED_SHARE * len(np.unique(touching[overlap >= 1 - _LEAST_OVERLAP, 0])):
        return pairs[:0]
    paired = theirs[pairs[:, 1]]
    from_anchor, _ = KDTree(registration.anchors).query(paired.mean(axis=1))
    return np.asarray(pairs[from_anchor <= _ANCHOR_REACH * diagonal(second.size) + np.sqrt(areas(paired))])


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
