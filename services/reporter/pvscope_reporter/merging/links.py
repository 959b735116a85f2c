"""What two frames have in common, where that is sure."""

from dataclasses import dataclass

import numpy as np

from pvscope.geodesy import earth_centred
from pvscope_reporter.merging.frames import Frame
from pvscope_reporter.merging.geometry import Points
from pvscope_reporter.merging.pairing import Pairs, pair_modules
from pvscope_reporter.merging.registration import LandmarkPair, Registration

_CONTRADICTION = 3.0  # times the stated error of two positions; a compass that is far off stays below this


@dataclass(frozen=True)
class _Evidence:
    distinct: int
    agreeing: int
    share: float

    def met_by(self, fit: Registration) -> bool:
        return fit.distinct >= self.distinct and fit.agreeing >= self.agreeing and fit.share >= self.share


_WITH_GPS = _Evidence(distinct=6, agreeing=12, share=0.15)
_ALONE = _Evidence(distinct=10, agreeing=16, share=0.2)
_ON_MODULES = _Evidence(distinct=80, agreeing=150, share=0.5)


@dataclass(frozen=True, slots=True)
class Link:
    homography: Points  # carries the ground of the first frame into the second
    pairs: Pairs
    strength: int


def link_frames(first: Frame, second: Frame) -> Link | None:
    """None where the frames share no module, and wherever that is in doubt."""
    if not first.modules or not second.modules:
        return None
    landmarks = LandmarkPair(first, second)
    fit = landmarks.by_ground()
    if fit is None or not _WITH_GPS.met_by(fit):
        # A roof can be all modules. Their own marks then have to agree beyond any likeness of their make.
        fit = None if landmarks.shows_ground else landmarks.by_everything()
        if fit is None or not _ON_MODULES.met_by(fit):
            return None
    pairs = pair_modules(first, second, fit)
    if len(pairs) == 0:
        return None
    mismatch = _gps_mismatch(first, second, pairs)
    if mismatch is not None and mismatch > _CONTRADICTION:
        return None
    backed_by_gps = mismatch is not None and mismatch <= 1
    return Link(fit.homography, pairs, fit.distinct) if backed_by_gps or _ALONE.met_by(fit) else None


def _gps_mismatch(first: Frame, second: Frame, pairs: Pairs) -> float | None:
    """How far apart the paired modules were placed on the ground, in units of their stated error."""
    both = [(first.modules[one].ground, second.modules[other].ground) for one, other in pairs.tolist()]
    placed = np.array([(ours, theirs) for ours, theirs in both if ours and theirs])
    if len(placed) == 0:
        return None
    apart = np.linalg.norm(earth_centred(placed[:, 0, :2]) - earth_centred(placed[:, 1, :2]), axis=1)
    return float(np.median(apart / np.maximum(np.hypot(placed[:, 0, 2], placed[:, 1, 2]), 1e-3)))
