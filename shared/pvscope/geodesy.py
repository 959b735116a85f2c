"""Positions on the Earth, which is always the WGS 84 ellipsoid, as in GPS. Heights are ignored."""

import math
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from pyproj import Geod, Transformer


def metres_per_degree(latitude: float) -> tuple[float, float]:
    """Return the length in metres of one degree of longitude and of one degree of latitude, in that order.

    These are the ellipsoid's radii of curvature at `latitude` (degrees). Scaling by them gives a flat map
    that is true to about a centimetre within 300 m of that point, at the latitudes where plants are built.
    """
    earth = _ellipsoid()
    w_squared = 1 - earth.es * math.sin(math.radians(latitude)) ** 2
    parallel_radius_m = earth.a / math.sqrt(w_squared) * math.cos(math.radians(latitude))
    meridian_radius_m = earth.a * (1 - earth.es) / w_squared**1.5
    return math.radians(parallel_radius_m), math.radians(meridian_radius_m)


def earth_centred(positions: ArrayLike) -> NDArray[np.float64]:
    """Convert positions to Earth-centred coordinates, in which the date line and the poles are not special.

    Args:
        positions: (..., 2) latitude and longitude, in degrees.

    Returns:
        (..., 3) metres from the Earth's centre. NaN for a position that is unknown or impossible.
    """
    degrees = np.asarray(positions, np.float64)
    latitude, longitude = degrees.reshape(-1, 2).T
    points = np.column_stack(_to_earth_centred().transform(longitude, latitude, np.zeros(len(latitude))))
    return np.where(np.isfinite(points), points, np.nan).reshape(*degrees.shape[:-1], 3)


def up_vectors(positions: ArrayLike) -> NDArray[np.float64]:
    """Return the (..., 3) unit vectors that point straight up, in the axes of `earth_centred`.

    `positions` is (..., 2) latitude and longitude in degrees, which are defined by this direction.
    """
    latitude, longitude = np.moveaxis(np.radians(positions), -1, 0)
    level = np.cos(latitude)
    return np.stack([level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude)], axis=-1)


# pyproj is imported on first use, since most commands never need it.
@cache
def _ellipsoid() -> "Geod":
    from pyproj import Geod

    return Geod(ellps="WGS84")


@cache
def _to_earth_centred() -> "Transformer":
    from pyproj import Transformer

    return Transformer.from_pipeline("+proj=cart +ellps=WGS84")
