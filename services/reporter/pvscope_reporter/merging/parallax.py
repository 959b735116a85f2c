"""How much further the modules have moved across the picture than the ground.

They are nearer the camera: by half a module's worth on racks, and by many on a roof. The offset can only lie
along the camera's travel, but there it fits again at every module. The ends of rows tell these fits apart.
Where none is in view, the modules are taken to stand on racks.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pvscope_reporter.merging.geometry import Points, areas, carry, diagonal

_SHARES = (-0.15, 0.5)  # of the travel: from ground that is tree tops to a roof at a third of the height
_RACK_HEIGHTS_M = (-0.5, 3.5)
_MODULE_AREA_M2 = 2.0  # only to guess the camera's distance, which is about the diagonal of what it sees
_STEP = 0.1  # this and the next are in a module's own length and width
_ALIGNED = 0.3
_MOST_STEPS = 120
_PEAK_SHARE = 0.5
_CLEAR_LEAD = 3  # outlines without a partner
_CLEAR_LEAD_SHARE = 0.3  # of them, as a finder that misses modules makes the count noisy


@dataclass(frozen=True)
class Outlines:
    """One frame's modules, in the pixels of the second frame."""

    corners: Points
    whole: NDArray[np.bool_]
    size: tuple[int, int]
    to_own_frame: Points

    @property
    def centres(self) -> Points:
        return np.asarray(self.corners.mean(axis=1))

    def shows(self, quads: Points) -> NDArray[np.bool_]:
        own = carry(self.to_own_frame, quads)
        return np.asarray(((own >= 0) & (own < self.size)).all(axis=(1, 2)))


def find_parallax(ours: Outlines, theirs: Outlines, travel: Points) -> Points | None:
    """The offset in pixels that lays our outlines on theirs, unless that is in doubt."""
    fits = _fits(ours, theirs, travel)
    if not fits:
        return None
    orphans = [_orphans(ours, theirs, offset) + _orphans(theirs, ours, -offset) for offset in fits]
    lead = max(_CLEAR_LEAD, _CLEAR_LEAD_SHARE * min(orphans))
    contenders = [fit for fit, count in zip(fits, orphans, strict=True) if count < min(orphans) + lead]
    on_racks = [fit for fit in contenders if _on_racks(fit, theirs, travel)]
    # A fit that is alone only because it has pushed all else out of view has not won anything.
    chosen = contenders if len(contenders) == 1 and len(fits) > 1 else on_racks
    return chosen[0] if len(chosen) == 1 else None


def _fits(ours: Outlines, theirs: Outlines, travel: Points) -> list[Points]:
    """Each offset along the travel at which the outlines line up."""
    to_module = _to_module_units(theirs.corners)
    modules_travelled = float(np.median(np.linalg.norm(to_module @ travel, axis=1)))
    step = max(_STEP / max(modules_travelled, _STEP), (_SHARES[1] - _SHARES[0]) / _MOST_STEPS)
    shares = step * np.arange(math.ceil(_SHARES[0] / step), math.floor(_SHARES[1] / step) + 1)
    moved = ours.centres + shares[:, None, None] * travel
    _, nearest = KDTree(theirs.centres).query(moved)
    gaps = theirs.centres[nearest] - moved
    misses = np.linalg.norm(np.einsum("smij,smj->smi", to_module[nearest], gaps), axis=-1)
    votes = np.maximum(1 - (misses / _ALIGNED) ** 2, 0).sum(axis=1)
    fits, least = [], _PEAK_SHARE * votes.max()
    while votes[peak := int(votes.argmax())] > least:
        fits.append(shares[peak] * travel + np.median(gaps[peak][misses[peak] < _ALIGNED], axis=0))
        votes[np.abs(shares - shares[peak]) * modules_travelled < 2 * _ALIGNED] = 0
    return fits


def _orphans(some: Outlines, others: Outlines, offset: Points) -> int:
    """The whole modules that the other frame should show, and does not."""
    moved = some.corners[some.whole] + offset
    expected = moved[others.shows(moved)]
    distances, _ = KDTree(others.centres).query(expected.mean(axis=1))
    return int((distances > _ALIGNED * np.sqrt(areas(expected))).sum())


def _on_racks(offset: Points, outlines: Outlines, travel: Points) -> bool:
    module_px = math.sqrt(max(float(np.percentile(areas(outlines.corners), 75)), 1.0))
    distance_m = diagonal(outlines.size) / module_px * math.sqrt(_MODULE_AREA_M2)
    travelled = max(float(np.linalg.norm(travel)), 1e-6)
    low, high = (travelled * height / distance_m for height in _RACK_HEIGHTS_M)
    return bool(low - _STEP * module_px <= offset @ travel / travelled <= high + _STEP * module_px)


def _to_module_units(quads: Points) -> Points:
    """For each outline, the matrix that turns pixels into shares of its two sides."""
    along = (quads[:, 1] - quads[:, 0] + quads[:, 2] - quads[:, 3]) / 2
    across = (quads[:, 3] - quads[:, 0] + quads[:, 2] - quads[:, 1]) / 2
    rows = np.stack([across[:, ::-1] * (1, -1), along[:, ::-1] * (-1, 1)], axis=1)
    return np.asarray(rows / np.maximum(areas(quads), 1.0)[:, None, None])
