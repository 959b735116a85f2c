"""Where modules and findings are, for a map to scale: on the user's site plan, or on the ground."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from threading import Lock
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached
from numpy.typing import NDArray

from pvscope.geodesy import metres_per_degree
from pvscope.plant import Plant
from pvscope_reporter.storage import map_queries
from pvscope_reporter.storage.inspections import Condition
from pvscope_reporter.storage.map_queries import MapQueries, module_key

Points = NDArray[np.float64]
"""(n, 2) x and y, or longitude and latitude in degrees."""

PLAN, GROUND = "plan", "ground"
_SPACING_SAMPLE = 500
_MOST_IDS_IN_A_QUERY = 3000


@dataclass(frozen=True)
class Projection:
    """Maps coordinates to offsets from an origin nearby: metres east and north, or a plan's own unit."""

    origin: Points
    is_ground: bool

    def forward(self, points: Points) -> Points:
        offsets = points - self.origin
        if not self.is_ground:
            return offsets
        # Take the short way round, for a plant on the date line.
        offsets[:, 0] -= 360 * np.rint(offsets[:, 0] / 360)
        return offsets * self._metres_per_degree

    def inverse(self, offsets: Points) -> Points:
        return self.origin + (offsets / self._metres_per_degree if self.is_ground else offsets)

    @property
    def _metres_per_degree(self) -> Points:
        return np.maximum(metres_per_degree(self.origin[1]), 0.1)  # Not zero, even at a pole.


@dataclass(frozen=True)
class ModulePositions:
    """The modules that the plant file gives coordinates for, in one layout."""

    is_ground: bool
    points: Points  # Projected.
    projection: Projection | None  # None if there are no points.
    rows: dict[str, int]  # Each module's row in `points`. Empty on the ground, where findings have their own.
    spacing: float  # The median distance from a module to its nearest neighbour.

    @cached_property
    def bounds(self) -> Points:
        return np.array([self.points.min(0), self.points.max(0)]) if len(self.points) else self.points


class FindingPositions(NamedTuple):
    """The n findings that have a place in a layout, and a filter that selects the others."""

    row_ids: list[str]
    points: Points  # Projected.
    figures: NDArray[np.float64]  # (n, 3) severity, watts lost or NaN, and relative loss.
    projection: Projection
    unplaced: Condition


@lru_cache(maxsize=8)
def module_positions(plant: Plant | None, layout: str) -> ModulePositions:
    is_ground, rows = layout == GROUND, {}
    pairs: list[tuple[float | None, float | None]] = []
    for group in plant.modules.groups if plant else ():
        for listed in group.listed():
            pair = (listed.longitude, listed.latitude) if is_ground else (listed.x, listed.y)
            if pair[0] is not None:
                if not is_ground:
                    module_id = listed.id or group.place_id(listed.position) or listed.serial
                    rows[module_key(module_id)] = len(pairs)
                pairs.append(pair)
    if not pairs:
        return ModulePositions(is_ground, np.empty((0, 2)), None, {}, 1)
    projection = Projection(np.array(pairs[0], float), is_ground)
    points = np.asfortranarray(projection.forward(np.array(pairs, float)))
    return ModulePositions(is_ground, points, projection, rows, _spacing(points))


def finding_positions(queries: MapQueries, modules: ModulePositions) -> FindingPositions:
    """Locate all findings of an inspection. That is slow, so on PostgreSQL the result is cached."""
    version = queries.version()
    return _read_cached(version, queries, modules) if version else _read(queries, modules)


@cached(LRUCache(4), key=lambda version, _, modules: (version, modules.is_ground), lock=Lock())
def _read_cached(version: Hashable, queries: MapQueries, modules: ModulePositions) -> FindingPositions:
    return _read(queries, modules)


def _read(queries: MapQueries, modules: ModulePositions) -> FindingPositions:
    placed, unplaced_ids = [], []
    for row in queries.locations(on_ground=modules.is_ground):
        if row[-1] is not None if modules.is_ground else row[-1] in modules.rows:
            placed.append(row)
        else:
            unplaced_ids.append(row.id)
    unplaced = map_queries.among(unplaced_ids)
    if len(unplaced_ids) > _MOST_IDS_IN_A_QUERY:
        unplaced = map_queries.WITHOUT_COORDINATES if modules.is_ground else map_queries.WITHOUT_MODULE
    # The id, three figures, and then either the module or the longitude and latitude.
    ids, *columns = zip(*placed, strict=True) if placed else [()] * 6
    if modules.projection and not modules.is_ground:
        projection, points = modules.projection, modules.points[[modules.rows[each] for each in columns[3]]]
    else:
        degrees = np.array(columns[3:], float).T
        # Without the plant file's coordinates, the origin is the finding of median latitude.
        projection = modules.projection or Projection(degrees[degrees[:, 1].argsort()[len(ids) // 2]], True)
        points = projection.forward(degrees)
    return FindingPositions(list(ids), points, np.array(columns[:3], float).T, projection, unplaced)


def _spacing(points: Points) -> float:
    from scipy.spatial import KDTree

    sample = points[:: max(len(points) // _SPACING_SAMPLE, 1)]
    distances = KDTree(points, balanced_tree=False).query(sample, k=[2])[0]
    apart = distances[np.isfinite(distances) & (distances > 0)]
    return float(np.median(apart)) if len(apart) else 1.0
