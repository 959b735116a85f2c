"""The module nearest to a point on the ground."""

import numpy as np
from scipy.spatial import KDTree

from pvscope.geodesy import earth_centred
from pvscope.plant.layout import Layout
from pvscope.plant.model import PlantModule


class Nearby:
    def __init__(self, layout: Layout) -> None:
        self._located = [
            (group, listed)
            for group in layout.groups
            for listed in group.listed()
            if listed.latitude is not None
        ]
        degrees = [(listed.latitude, listed.longitude) for _, listed in self._located]
        self._tree = KDTree(earth_centred(np.array(degrees, float).reshape(-1, 2)), balanced_tree=False)

    def nearest(self, latitude: float, longitude: float, within_m: float) -> PlantModule | None:
        point = earth_centred([latitude, longitude])
        if not self._located or np.isnan(point).any():
            return None
        distance, index = self._tree.query(point)
        group, listed = self._located[index]
        return group.module(listed) if distance <= within_m else None
