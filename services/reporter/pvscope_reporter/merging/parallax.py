"""How much further the modules have moved across the picture than the ground.

They are nearer the camera: by half a module's worth on racks, and by many on a roof. The offset is a share of
the ground's own travel, but the outlines fit again at every module. The ends of rows, and landmarks on the
modules or the roof, tell these fits apart. Where they do not, the modules are taken to stand on racks.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pvscope_reporter.merging.frames import Frame
from pvscope_reporter.merging.geometry import Points, areas, carry, diagonal, travel_of
from pvscope_reporter.merging.registration import TOLERANCE, Registration

_SHARES = (-0.15, 0.5)  # from ground that is tree tops, to a roof at a third of the camera's height
_RACK_HEIGHTS_M = (-0.5, 3.5)
_MODULE_AREA_M2 = 2.0  # only to guess the camera's distance, which is about the diagonal of what it sees
_STEP = 0.1  # this and the next two are in a module's own length and width
_ALIGNED = 0.3
_WIDEST_RACK_SPAN = 1.5  # with more travel, a rack's own slope pulls its outlines apart
_MOST_STEPS = 120
_PEAK_SHARE = 0.35
_EDGE = 0.01  # of the diagonal: nearer the frame's edge, a module may go unseen
_CLEAR_LEAD = 3.0
_BACKING_BY_CHANCE = 5  # one module's corner taken for another's backs a wrong fit


@dataclass(frozen=True)
class _Fit:
    share: float
    rest: Points  # what remains in pixels, the same for all modules

    def offsets(self, travel: Points) -> Points:
        return self.share * travel + self.rest


class Overlay:
    """The first frame's outlines on the second frame, as the ground has carried them."""

    def __init__(self, first: Frame, second: Frame, registration: Registration) -> None:
        self._first, self._second, self._registration = first, second, registration
        own = np.array([module.corners for module in first.modules], np.float64)
        self.ours = carry(registration.homography, own)
        self.theirs = np.array([module.corners for module in second.modules], np.float64)
        self.ours_whole = np.array([module.whole for module in first.modules])
        self.theirs_whole = np.array([module.whole for module in second.modules])
        self._travel = self._travel_at(self.ours.mean(axis=1))
        self._to_module = _to_module_units(self.theirs)
        typical = np.median(self._travel_at(self.theirs.mean(axis=1)), axis=0)
        self._modules_travelled = max(
            float(np.median(np.linalg.norm(self._to_module @ typical, axis=1))), _STEP
        )

    def without_parallax(self) -> Points | None:
        """Our outlines moved on to theirs, unless the offset is in doubt."""
        fits = self._fits()
        fit = self._choose(fits) if fits else None
        return None if fit is None else self.ours + fit.offsets(self._travel)[:, None]

    def _fits(self) -> list[_Fit]:
        """Each share of the travel at which the outlines line up."""
        (low, high), travelled = _SHARES, self._modules_travelled
        step = max(_STEP / travelled, (high - low) / _MOST_STEPS)
        shares = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
        moved, centres = (
            self.ours.mean(axis=1) + shares[:, None, None] * self._travel,
            self.theirs.mean(axis=1),
        )
        _, nearest = KDTree(centres).query(moved)
        gaps = centres[nearest] - moved
        misses = np.linalg.norm(np.einsum("smij,smj->smi", self._to_module[nearest], gaps), axis=-1)
        if (high - low) * travelled > 2 * _ALIGNED:  # A cut outline's centre could then suggest a wrong fit.
            misses[~(self.ours_whole & self.theirs_whole[nearest])] = np.inf
        votes = np.maximum(1 - (misses / _ALIGNED) ** 2, 0).sum(axis=1)
        fits, least = [], _PEAK_SHARE * votes.max()
        while votes[peak := int(votes.argmax())] > least:
            fits.append(_Fit(float(shares[peak]), np.median(gaps[peak][misses[peak] < _ALIGNED], axis=0)))
            votes[np.abs(shares - shares[peak]) * travelled < 2 * _ALIGNED] = 0
        return fits

    def _choose(self, fits: list[_Fit]) -> _Fit | None:
        backing, orphans = np.array([(self._backing(fit), self._orphans(fit)) for fit in fits]).T
        scores = backing - orphans
        best = int(scores.argmax())
        # Both counts are as noisy as counts are: outlines get missed, and alike landmarks confused.
        behind, noise = scores[best] - scores, math.sqrt(backing[best] + orphans[best])
        contenders = [index for index in range(len(fits)) if behind[index] < _CLEAR_LEAD + noise]
        if len(contenders) == 1 < len(fits):
            return fits[best]
        on_racks = [index for index in contenders if self._on_racks(fits[index])]
        return fits[on_racks[0]] if len(on_racks) == 1 and behind[on_racks[0]] <= noise else None

    def _backing(self, fit: _Fit) -> int:
        """The matched landmarks other than the ground's that have moved by this much more than it."""
        carried, found = self._registration.raised
        misses = np.linalg.norm(carried + fit.offsets(self._travel_at(carried)) - found, axis=1)
        return max(int((misses < TOLERANCE * diagonal(self._second.size)).sum()) - _BACKING_BY_CHANCE, 0)

    def _orphans(self, fit: _Fit) -> int:
        """The modules that the other frame should show, and does not."""
        offsets = fit.offsets(self._travel)
        ours, theirs = self.ours.mean(axis=1) + offsets, self.theirs.mean(axis=1)
        back = theirs - fit.offsets(self._travel_at(theirs)) / (1 + fit.share)
        in_first = carry(np.asarray(np.linalg.inv(self._registration.homography), np.float64), back)
        return _uncovered(ours[_in_view(ours, self._second.size)], self.theirs) + _uncovered(
            theirs[_in_view(in_first, self._first.size)], self.ours + offsets[:, None]
        )

    def _on_racks(self, fit: _Fit) -> bool:
        module_px = math.sqrt(max(float(np.percentile(areas(self.theirs), 75)), 1.0))
        distance_m = diagonal(self._second.size) / module_px * math.sqrt(_MODULE_AREA_M2)
        low, high = (height / distance_m * self._modules_travelled for height in _RACK_HEIGHTS_M)
        offset = fit.share * self._modules_travelled
        return high - low <= _WIDEST_RACK_SPAN and low - _STEP <= offset <= high + _STEP

    def _travel_at(self, points: Points) -> Points:
        return travel_of(points, self._registration.homography, self._first.size, self._second.size)


def _in_view(points: Points, size: tuple[int, int]) -> NDArray[np.bool_]:
    edge = _EDGE * diagonal(size)
    return np.asarray(((points >= edge) & (points < np.subtract(size, edge))).all(axis=1))


def _uncovered(points: Points, quads: Points) -> int:
    centres = quads.mean(axis=1)
    _, nearest = KDTree(centres).query(points, [1, min(2, len(quads))])
    inside = np.einsum("pnij,pnj->pni", _to_module_units(quads)[nearest], points[:, None] - centres[nearest])
    return int((np.abs(inside).max(axis=2).min(axis=1) > 0.5 + _STEP).sum())


def _to_module_units(quads: Points) -> Points:
    """For each outline, the matrix that turns pixels into shares of its two sides."""
    along = (quads[:, 1] - quads[:, 0] + quads[:, 2] - quads[:, 3]) / 2
    across = (quads[:, 3] - quads[:, 0] + quads[:, 2] - quads[:, 1]) / 2
    rows = np.stack([across[:, ::-1] * (1, -1), along[:, ::-1] * (-1, 1)], axis=1)
    return np.asarray(rows / np.maximum(areas(quads), 1.0)[:, None, None])
