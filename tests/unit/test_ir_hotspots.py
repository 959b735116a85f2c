import math

import numpy as np
import pytest

from pvscope.errors import InputError
from pvscope_ir.faults.hotspots import SpotParameters
from pvscope_ir.faults.judge import Conditions, Judge
from tests.support.ir_tables import Table

JUDGE = Judge()


def module_of(table, irradiance=None, **parameters):
    conditions = Conditions(irradiance_w_m2=irradiance)
    return JUDGE.judge(
        table.values(), True, table.outlines(), conditions, SpotParameters(**parameters)
    ).modules[2]


def two_spots():
    return Table(1, 6, cell_px=8).heat_cell(2, 14, 2, 1).heat(2, 11, (6, 8), (3, 5))


@pytest.mark.parametrize("cell_px", [4, 8, 30])
def test_a_spot_has_its_place_area_and_excess(cell_px):
    table = Table(1, 6, cell_px).heat_cell(2, 20, 7, 1)
    (spot,) = module_of(table, irradiance=800).hot_spots
    assert spot.centre == pytest.approx(table.cell_centre(2, 7, 1), abs=0.5)
    assert np.subtract(spot.box[2:], spot.box[:2]) == pytest.approx([cell_px] * 2, rel=0.3)
    assert spot.area_px == pytest.approx(cell_px**2, rel=0.4)
    assert spot.area_share == pytest.approx(1 / 60, rel=0.4)
    assert spot.delta_t_k == pytest.approx(20, abs=0.6)
    assert spot.delta_t_1000_k == pytest.approx(spot.delta_t_k / 0.8)


def test_the_excess_is_over_the_neighbours_and_not_over_a_warm_module():
    module = module_of(Table(1, 8).heat(2, 5).heat_cell(2, 15))
    assert module.hot_spots[0].delta_t_k == pytest.approx(20, abs=0.6)
    assert module.hot_spots[0].delta_t_1000_k is None


def test_a_point_scales_faster_with_irradiance_than_a_cell():
    table = Table(1, 6, cell_px=20)
    (spot,) = module_of(table.glow(table.cell_centre(2), 30, 3), irradiance=500).hot_spots
    assert spot.delta_t_1000_k == pytest.approx(spot.delta_t_k * 2**1.6)


def test_the_watershed_parts_spots_that_touch():
    table = Table(1, 6, cell_px=8).heat_cell(2, 20, 3, 1).heat_cell(2, 11, 3, 2).heat_cell(2, 19, 3, 3)
    first, second = module_of(table).hot_spots
    assert first.centre[0] < second.centre[0]
    assert first.area_px + second.area_px == pytest.approx(3 * 64, rel=0.25)


def test_a_mild_cell_is_listed_beside_a_burning_one():
    table = Table(1, 6, cell_px=8).heat_cell(2, 60, 2, 1).heat_cell(2, 5, 7, 4)
    assert [round(spot.delta_t_k) for spot in module_of(table).hot_spots] == [60, 5]


@pytest.mark.parametrize(
    ("parameters", "kelvins"),
    [
        ({}, [14, 11]),
        ({"least_area": 150}, [11]),
        ({"greatest_area": 150}, [14]),
        ({"opening_iterations": 6}, [11]),
        ({"threshold": 50}, [14]),
        ({"threshold": 1000}, []),
    ],
)
def test_each_parameter_shapes_the_list_and_none_the_verdict(parameters, kelvins):
    module, plain = module_of(two_spots(), **parameters), module_of(two_spots())
    assert [round(spot.delta_t_k) for spot in module.hot_spots] == kelvins
    assert (module.label, module.severity, module.delta_t_k) == (plain.label, 2, plain.delta_t_k)


@pytest.mark.parametrize(
    "parameters",
    [
        {"opening_iterations": -1},
        {"opening_iterations": 1.5},
        {"opening_iterations": 11},
        {"least_area": -1},
        {"least_area": math.inf},
        {"least_area": 9, "greatest_area": 3},
        {"greatest_area": math.nan},
        {"threshold": 0},
        {"threshold": math.nan},
    ],
)
def test_impossible_parameters_are_refused_with_a_remedy(parameters):
    with pytest.raises(InputError, match=r"\. Give "):
        SpotParameters(**parameters)
