"""The module's circuit, against pvlib and against what is known of damaged cells."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvlib.pvsystem import v_from_i

from pvscope.errors import InputError
from pvscope.plant.module_types import ModuleType
from pvscope_power.circuit import CellStates, Circuit, build_wiring
from pvscope_power.datasheet import module_parameters

DATASHEET = {"v_mp": 32.16, "i_mp": 9.34, "v_oc": 40.08, "i_sc": 9.82}
MODULE = module_parameters(ModuleType(**DATASHEET))


def damaged(shape=(6, 10), **changes):
    """Each change maps places in the module to a value of that field of CellStates."""
    cells = CellStates.healthy(shape)
    for field, values in changes.items():
        for place, value in values.items():
            getattr(cells, field)[place] = value
    return cells


def power(cells, half_cut=False, diodes=None):
    return Circuit(MODULE, build_wiring(*cells.active.shape, half_cut, diodes)).curve(cells).relative_power


def half_cut_power(**changes):
    return power(damaged((6, 20), **changes), half_cut=True)


@pytest.mark.parametrize(("cols", "half_cut"), [(10, False), (20, True)])
def test_a_healthy_module_follows_pvlib_s_curve_and_its_datasheet(cols, half_cut):
    curve = Circuit(MODULE, build_wiring(6, cols, half_cut)).curve(CellStates.healthy((6, cols)))
    currents, voltages = curve.currents_a[:-4], curve.voltages_v[:-4]
    expected = v_from_i(
        currents,
        MODULE.photocurrent,
        MODULE.saturation_current,
        MODULE.resistance_series,
        MODULE.resistance_shunt,
        MODULE.n_ns_vth,
    )
    assert voltages == pytest.approx(expected, rel=0.005)
    assert (voltages[0], curve.currents_a[-1]) == pytest.approx((40.08, 9.82), rel=0.005)
    assert (currents * voltages).max() == pytest.approx(32.16 * 9.34, rel=0.001)
    assert curve.relative_power == 1


def test_an_inactive_area_costs_what_koentges_found():
    shares = (0.04, 0.08, 0.12, 0.2, 0.3, 0.5, 1)
    loss = {share: 1 - power(damaged(active={(0, 0): 1 - share})) for share in shares}
    assert loss[0.04] < 0.003
    assert loss[0.08] < 0.02
    assert loss[0.12] < loss[0.2] < loss[0.3] < loss[0.5]
    assert loss[0.5] == pytest.approx(1 / 3, abs=0.03)
    assert loss[1] == pytest.approx(loss[0.5], abs=0.01)


def test_the_worst_cell_sets_the_loss_of_its_substring():
    alone = power(damaged(active={(0, 0): 0.7}))
    assert power(damaged(active={(0, 0): 0.7, (1, 5): 0.85})) == pytest.approx(alone, abs=0.005)


@pytest.mark.parametrize(("rows", "left"), [([0], 2 / 3), ([0, 1], 2 / 3), ([0, 2], 1 / 3), ([0, 2, 4], 0)])
def test_each_bypass_diode_gives_up_a_third(rows, left):
    assert power(damaged(active={(row, 3): 0 for row in rows})) == pytest.approx(left, abs=0.03)


def test_without_diodes_a_dead_cell_breaks_down_and_costs_more():
    assert 0.2 < power(damaged(active={(0, 0): 0}), diodes=0) < 0.6


def test_a_shorted_cell_costs_only_its_own_voltage():
    assert power(damaged(voltage={(2, 2): 0})) == pytest.approx(59 / 60, abs=0.001)


def test_a_resistance_of_one_takes_up_one_cell_s_power():
    assert power(damaged(resistance={(2, 2): 1})) == pytest.approx(59 / 60, abs=0.001)


def test_the_other_half_of_a_half_cut_module_carries_on():
    # One dead cell in each substring stops a module of whole cells.
    one_half = half_cut_power(active={(row, 0): 0 for row in (0, 2, 4)})
    both_halves = half_cut_power(active={(row, col): 0 for row in (0, 2, 4) for col in (0, 19)})
    assert one_half == pytest.approx(0.54, abs=0.04)
    assert both_halves < 0.05


def test_a_broken_half_cell_costs_about_half_as_much_as_a_whole_one():
    whole, half = 1 - power(damaged(active={(0, 0): 0.7})), 1 - half_cut_power(active={(0, 0): 0.7})
    assert 0.3 * whole < half < 0.6 * whole


def test_the_loss_is_laid_on_the_cells_that_cause_it():
    circuit = Circuit(MODULE, build_wiring(6, 10, False))
    shares = circuit.loss_shares(damaged(active={(0, 0): 0.7, (4, 4): 0.85}))
    assert shares[0, 0] > shares[4, 4] > 0
    assert shares[0, 0] + shares[4, 4] == pytest.approx(1)
    assert not circuit.loss_shares(damaged()).any()


@given(st.integers(0, 2**16), st.booleans())
def test_more_damage_never_gives_more_power_and_turning_changes_nothing(seed, half_cut):
    rng, shape = np.random.default_rng(seed), (6, 20 if half_cut else 10)
    cells = CellStates(1 - rng.random(shape) ** 30, 1 - rng.random(shape) ** 30, rng.random(shape) ** 9)
    before = power(cells, half_cut)
    worse = CellStates(cells.active * rng.uniform(0.8, 1, shape), cells.voltage, cells.resistance + 0.01)
    assert 0 <= power(worse, half_cut) <= before <= 1
    assert power(CellStates(cells.active.T, cells.voltage.T, cells.resistance.T), half_cut) == pytest.approx(
        before
    )


@pytest.mark.parametrize(
    ("lines", "diodes", "expected"),
    [(6, None, [0, 0, 1, 1, 2, 2]), (8, 3, [0, 0, 1, 1, 1, 1, 2, 2]), (4, None, [0, 0, 1, 1])],
)
def test_rows_share_a_diode_in_pairs(lines, diodes, expected):
    assert build_wiring(lines, 12, False, diodes).substring[:, 0].tolist() == expected


@pytest.mark.parametrize(
    ("figures", "watts"),
    [
        ({"rated_power_w": 410}, 410),
        ({"rated_power_w": 295, "v_oc": 40.08}, 295),
        ({"cec_name": "canadian solar inc. CS6K-275M"}, 275.4),
    ],
)
def test_a_healthy_module_of_any_type_gives_its_nameplate(figures, watts):
    curve = Circuit(module_parameters(ModuleType(**figures)), build_wiring(6, 10, False)).curve(damaged())
    assert (curve.currents_a * curve.voltages_v).max() == pytest.approx(watts, rel=0.001)


@pytest.mark.parametrize(
    ("figures", "cause"),
    [
        (DATASHEET | {"v_mp": 40.08, "v_oc": 32.16}, "does not fit"),
        (DATASHEET | {"rated_power_w": 400}, "Correct one of them"),
        (DATASHEET | {"i_sc": 9820}, "amperes"),
        ({"v_oc": 40}, "do not tell the power"),
        ({"rated_power_w": float("nan")}, "No module has"),
        ({"gamma_pmp": -0.4}, "Give a share"),
        ({"cec_name": "Canadian Solar CS6K-275"}, "Near ones: .*CS6K_275"),
    ],
)
def test_a_slip_in_a_datasheet_is_named(figures, cause):
    with pytest.raises(InputError, match=cause):
        module_parameters(ModuleType(**figures))
