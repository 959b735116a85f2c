"""The module nearest to a point on the ground."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from pvscope.plant.layout import Layout
from pvscope.plant.model import PlantModule

_EARTH_RADIUS_M = 6_371_000


class Nearby:
    def __init__(self, layout: Layout) -> None:
        self._located = [
            (group, listed)
            for group in layout.groups
            for listed in group.listed()
            if listed.latitude is not None
        ]
        degrees = [(listed.latitude, listed.longitude) for _, listed in self._located]
        self._tree = KDTree(_in_space(np.array(degrees, float).reshape(-1, 2)), balanced_tree=False)

    def nearest(self, latitude: float, longitude: float, within_m: float) -> PlantModule | None:
        if not self._located or not np.isfinite([latitude, longitude]).all():
            return None
        distance, index = self._tree.query(_in_space([latitude, longitude]))
        group, listed = self._located[index]
        return group.module(listed) if distance <= within_m else None


def _in_space(degrees: ArrayLike) -> NDArray[np.float64]:
    """Metres from the earth's centre, in which neither the date line nor a pole is special."""
    latitude, longitude = np.radians(degrees).T
    ring = np.cos(latitude)
    return _EARTH_RADIUS_M * np.stack(
        [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)], -1
    )
