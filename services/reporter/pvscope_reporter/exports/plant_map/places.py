"""Where the plant file puts its modules: on the user's plan, or on the ground."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from pvscope.geodesy import metres_per_degree
from pvscope.plant import Plant
from pvscope_reporter.exports.plant_map.findings import module_key

PLAN, GROUND = "plan", "ground"
_SAMPLE = 500

Points = NDArray[np.float64]
"""Rows of x and y, or of longitude and latitude."""


@dataclass(frozen=True)
class Projection:
    """To the plan's own unit, or to metres east and north, from an origin nearby."""

    origin: Points
    is_ground: bool

    def flat(self, points: Points) -> Points:
        offsets = points - self.origin
        if not self.is_ground:
            return offsets
        # The short way round, for a plant on the date line.
        offsets[:, 0] -= 360 * np.rint(offsets[:, 0] / 360)
        return offsets * self._metres

    def back(self, flat: Points) -> Points:
        return self.origin + (flat / self._metres if self.is_ground else flat)

    @property
    def _metres(self) -> Points:
        return np.maximum(metres_per_degree(self.origin[1]), 0.1)  # Not zero, even at a pole.


@dataclass(frozen=True)
class Places:
    is_ground: bool
    points: Points
    """Flat, by the projection, which is None where there are none."""
    projection: Projection | None
    rows: dict[str, int]
    """On a plan, each module's row in `points`. The board has those on the ground."""
    spacing: float
    """The usual distance from a module to the nearest."""

    @cached_property
    def corners(self) -> Points:
        return np.array([self.points.min(0), self.points.max(0)]) if len(self.points) else self.points


@lru_cache(maxsize=8)
def places_of(plant: Plant | None, layout: str) -> Places:
    is_ground, rows = layout == GROUND, {}
    pairs: list[tuple[float | None, float | None]] = []
    for group in plant.modules.groups if plant else ():
        for listed in group.listed():
            pair = (listed.longitude, listed.latitude) if is_ground else (listed.x, listed.y)
            if pair[0] is not None:
                if not is_ground:
                    rows[module_key(listed.id or group.place_id(listed.position) or listed.serial)] = len(
                        pairs
                    )
                pairs.append(pair)
    if not pairs:
        return Places(is_ground, np.empty((0, 2)), None, {}, 1)
    projection = Projection(np.array(pairs[0], float), is_ground)
    points = np.asfortranarray(projection.flat(np.array(pairs, float)))
    return Places(is_ground, points, projection, rows, _spacing(points))


def _spacing(points: Points) -> float:
    from scipy.spatial import KDTree

    sample = points[:: max(len(points) // _SAMPLE, 1)]
    distances = KDTree(points, balanced_tree=False).query(sample, k=[2])[0]
    apart = distances[np.isfinite(distances) & (distances > 0)]
    return float(np.median(apart)) if len(apart) else 1.0
