"""The one model of the Earth, against pyproj's geodesics."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod

from pvscope.geodesy import earth_centred, metres_per_degree, up_vectors


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.floats(-65, 65), st.floats(-180, 180), st.floats(0, 360))
def test_both_measure_a_step_of_200_m_to_a_centimetre(latitude, longitude, bearing):
    to_longitude, to_latitude, _ = Geod(ellps="WGS84").fwd(longitude, latitude, bearing, 200)
    start, end = earth_centred([[latitude, longitude], [to_latitude, to_longitude]])
    assert np.linalg.norm(end - start) == pytest.approx(200, abs=0.01)
    assert up_vectors([latitude, longitude]) @ (end - start) == pytest.approx(0, abs=0.01)
    degrees = (to_longitude - longitude + 180) % 360 - 180, to_latitude - latitude
    assert np.hypot(*np.multiply(degrees, metres_per_degree(latitude))) == pytest.approx(200, abs=0.01)


def test_an_unknown_or_impossible_position_is_nan_and_any_shape_is_kept():
    points = earth_centred([[[np.nan, 1], [95, 0], [0, 0]]])
    assert np.isnan(points[0, :2]).all()
    assert points[0, 2].tolist() == [6_378_137, 0, 0]
