"""Thermal classes through the circuit."""

import pytest

from pvscope.contracts.labels import FAULTS, HEALTHY
from pvscope.errors import InputError
from pvscope.plant.module_types import ModuleType
from pvscope_power.thermal_losses import thermal_loss

WHOLE, HALF_CUT = ModuleType(rated_power_w=295), ModuleType(rated_power_w=410, cells=108)


def loss(label, delta_t_k=None, module_type=WHOLE):
    return 1 - thermal_loss(label, delta_t_k, module_type).relative_power


@pytest.mark.parametrize("module_type", [WHOLE, HALF_CUT])
@pytest.mark.parametrize("label", FAULTS)
def test_every_fault_costs_something_and_is_called_modelled(label, module_type):
    power = thermal_loss(label, 15, module_type)
    low, high = power.interval
    assert 0 <= low <= power.relative_power <= high <= 1
    assert power.relative_power < 1
    assert "modelled" in power.assumptions[0]


@pytest.mark.parametrize("module_type", [WHOLE, HALF_CUT])
@pytest.mark.parametrize(
    ("label", "share"), [(HEALTHY, 0), ("diode", 1 / 3), ("diode_multi", 2 / 3), ("offline_module", 1)]
)
def test_bypassed_substrings_cost_their_share(label, share, module_type):
    assert loss(label, 5, module_type) == pytest.approx(share, abs=0.03)


def test_the_share_follows_the_number_of_diodes():
    assert loss("diode", None, ModuleType(cells=36)) == pytest.approx(1 / 2, abs=0.03)


def test_a_warm_cell_costs_the_heat_that_it_gives_off():
    cell_m2 = 295 / 190 / 60
    assert 295 * loss("cell", 10) == pytest.approx(32 * 10 * cell_m2, rel=0.05)


def test_the_loss_grows_with_the_warmth_until_the_diode_takes_over():
    assert loss("hot_spot", 20) < loss("cell", 20) < loss("cell", 40) < loss("cell_multi", 40)
    assert loss("cell", 1e6) == pytest.approx(loss("diode"), abs=0.01)


@pytest.mark.parametrize("delta_t_k", [None, 0, -3, float("nan")])
def test_without_a_usable_temperature_one_is_assumed_and_said(delta_t_k):
    assert "12 K (not measured)" in thermal_loss("cell", delta_t_k, WHOLE).assumptions[1]


def test_an_unknown_class_is_refused():
    with pytest.raises(InputError, match="no thermal class"):
        thermal_loss("crack", 10, WHOLE)
