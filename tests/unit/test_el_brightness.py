import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvscope_el import views
from pvscope_el.brightness import dark_ranks, measure_brightness


def test_a_half_dark_cell_has_the_figures_that_arithmetic_gives():
    lit, half, dead = (np.full((100, 100), level, np.float32) for level in (200, 200, 20))
    half[:, :50] = 20
    whole, cells = measure_brightness([lit, half, dead], dark_threshold=0.3)
    assert [cell.dark_share for cell in cells] == [0, 0.5, 1]
    assert (cells[1].mean, cells[1].deviation) == pytest.approx((0.5, 0.5), abs=0.002)
    assert cells[2].median == pytest.approx(0, abs=0.002)
    assert (cells[1].histogram[0], cells[1].histogram[-1]) == (0.5, 0.5)
    assert whole.dark_share == 0.5
    assert dark_ranks(cells) == [3, 2, 1]


@given(seed=st.integers(0, 999), scale=st.sampled_from([1 / 256, 16, 256]))
def test_the_figures_do_not_depend_on_the_scale_of_grey(seed, scale):
    cells = list(np.random.default_rng(seed).uniform(0, 255, (3, 30, 30)).astype(np.float32))
    assert measure_brightness([cell * scale for cell in cells], 0.3) == measure_brightness(cells, 0.3)


def test_enhancing_spreads_a_dim_picture_and_keeps_the_order_of_its_levels():
    dim = np.tile(np.linspace(300, 340, 200, dtype=np.float32), (20, 1))
    row = np.asarray(views.enhance(dim))[0].astype(int)
    assert (row[0], row[-1]) == (0, 255)
    assert (np.diff(row) >= 0).all()
