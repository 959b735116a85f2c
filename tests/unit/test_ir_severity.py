import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvscope.errors import InputError
from pvscope_ir.crops import LABELS
from pvscope_ir.faults.severity import FaultTemperature, SeverityLimits, rate_severity, scale_to_full_sun

LIMITS = SeverityLimits()


@pytest.mark.parametrize(
    ("label", "temperature", "severity", "words"),
    [
        ("cell", FaultTemperature(9.9, None, 50), 1, "under 10 K"),
        ("cell", FaultTemperature(10, None, 50), 2, "as measured; from 10 K"),
        ("cell", FaultTemperature(8, 16, 50), 2, "16.0 K warmer than healthy ones at 1000 W/m²"),
        ("vegetation", FaultTemperature(41, None, 90), 3, "from 40 K"),
        ("cell", FaultTemperature(30, None, 110), 3, "110 °C"),
        ("diode", FaultTemperature(1.8, None, 50), 1, "substring"),
        ("diode_multi", FaultTemperature(4, None, 50), 2, "from 2 K"),
        ("offline_module", FaultTemperature(3, None, 50), 2, "module"),
        ("offline_module", FaultTemperature(25, None, 70), 3, "from 20 K"),
        ("no_anomaly", FaultTemperature(1, None, 50), 1, "No fault"),
    ],
)
def test_the_rule_names_what_set_the_severity(label, temperature, severity, words):
    rating = rate_severity(label, temperature, LIMITS)
    assert rating.severity == severity
    assert words in rating.rule
    assert ("isolate" in rating.action) == (severity == 3)


@pytest.mark.parametrize("label", LABELS[1:])
def test_without_temperatures_a_fault_needs_repair_and_gets_no_figure(label):
    rating = rate_severity(label, None, LIMITS)
    assert rating.severity == 2
    assert not any(character.isdigit() for character in rating.rule + rating.action)


@given(st.sampled_from(LABELS), st.floats(0, 100), st.floats(0, 100))
def test_hotter_is_never_milder(label, kelvin, more):
    mild, hot = (
        rate_severity(label, FaultTemperature(delta, None, 40 + delta), LIMITS)
        for delta in (kelvin, kelvin + more)
    )
    assert mild.severity <= hot.severity


def test_the_limits_are_settings():
    assert rate_severity("cell", FaultTemperature(6, None, 50), SeverityLimits(cell_repair_k=5)).severity == 2


@pytest.mark.parametrize("limits", [{"cell_repair_k": 50}, {"safety_c": math.nan}, {"module_repair_k": 0}])
def test_impossible_limits_are_refused_by_name(limits):
    with pytest.raises(InputError, match=next(iter(limits))):
        SeverityLimits(**limits)


def test_scaling_to_full_sun_needs_a_temperature_and_enough_sun():
    assert scale_to_full_sun(10, 500) == 20
    assert scale_to_full_sun(10, 500, point=True) == pytest.approx(30.3, abs=0.1)
    assert [scale_to_full_sun(None, 800), scale_to_full_sun(10, None), scale_to_full_sun(10, 50)] == [
        None
    ] * 3


def test_a_difference_is_rated_as_it_is_shown():
    rating = rate_severity("cell", FaultTemperature(9.98, None, 50), SeverityLimits())
    assert (rating.severity, "10.0 K" in rating.rule) == (2, True)
