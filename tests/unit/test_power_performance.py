"""The site's chart and the comparison of devices, on a simulated plant."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvscope_power.performance import assess, daily_stats, measured_power, unit_power
from pvscope_power.performance.devices import rules_broken

CAPACITY = 10_000.0
FIRST = date(2023, 1, 1)


def plant(days=90, step="30min", scatter=0.008, seed=0):
    random = np.random.default_rng(seed)
    index = pd.date_range(FIRST, day(days), freq=step, inclusive="left", unit="us", name="timestamp")
    number = (index - index[0]).days
    sun = np.maximum(np.sin((index.hour + index.minute / 60 - 6) / 12 * np.pi), 0).to_numpy()
    light = 1000 * sun * random.uniform(0.55, 1, days)[number] * random.uniform(0.95, 1, len(index))
    rows = pd.DataFrame(
        {"poa_global": light, "temp_air": 15.0, "temp_module_estimated": 15 + light / 30}, index
    )
    return rows.assign(power_ac=CAPACITY * unit_power(rows, None) * random.normal(1, scatter, days)[number])


def devices(sizes, days=40, quantity="power_ac", names="Inverter {}"):
    power, random = plant(days)["power_ac"], np.random.default_rng(1)
    columns = {
        f"{quantity}/{names.format(number)}": power * size * random.normal(1, 0.01, len(power))
        for number, size in enumerate(sizes, 1)
    }
    return pd.DataFrame(columns)


def day(number):
    return FIRST + timedelta(days=number)


def scaled(rows, factor, first, last=None, column="power_ac"):
    rows = rows.copy()
    rows.loc[str(day(first)) : last if last is None else str(day(last)), column] *= factor
    return rows


def judge(rows, rated=None):
    return assess(daily_stats(rows, None), rated)


def test_unit_power_is_pvwatts_on_the_estimated_temperature():
    rows = plant(1).iloc[:3].assign(poa_global=[800, -2, 500], temp_module_estimated=[45, np.nan, np.nan])
    np.testing.assert_allclose(unit_power(rows, -0.003), [0.8 * 0.94, 0, np.nan])


@pytest.mark.parametrize("step", ["1min", "15min", "1h"])
def test_a_healthy_plant_shows_its_capacity_and_energy_at_any_step(step):
    rows = plant(30, step)
    result = judge(rows, 1.1 * CAPACITY)
    assert result.alarms == ()
    assert result.clipping_w is None
    assert result.capacity_w == pytest.approx(CAPACITY, rel=0.015)
    assert result.performance_ratio == pytest.approx(1 / 1.1, rel=0.01)
    assert result.performance_index == pytest.approx(1, abs=0.01)
    assert result.days["energy_kwh"].sum() == pytest.approx(rows["power_ac"].mean() * 30 * 24 / 1000)


def test_a_loss_is_found_within_a_week_priced_and_ended():
    healthy = plant()
    rows = scaled(healthy, 0.95, 40, 69)
    (alarm,) = judge(rows).alarms
    assert (alarm.kind, alarm.rules) == ("low_power", ("ewma",))
    assert day(40) <= alarm.raised < day(47)
    assert abs(alarm.start - day(40)).days <= 1
    assert alarm.end == day(69)
    assert alarm.lost_kwh == pytest.approx((healthy - rows)["power_ac"].sum() / 2000, rel=0.15)


def test_a_lasting_loss_stays_an_alarm_and_hides_no_further_one():
    result = judge(scaled(scaled(plant(900, "1h"), 0.93, 40), 0.9, 800))
    first, second = result.alarms
    assert first.end is None and second.end is None
    assert second.start == day(800) and "further" in second.text
    assert result.capacity_w == pytest.approx(CAPACITY, rel=0.015)
    assert result.performance_index == pytest.approx(0.93 * 0.9, abs=0.015)


def test_seasons_and_ageing_are_no_fault_but_a_slow_deep_fall_is():
    rows = plant(1100, "1h")
    years = (rows.index - rows.index[0]).days / 365
    seasons = 1 + 0.03 * np.cos(2 * np.pi * years) - 0.008 * years
    assert judge(rows.assign(power_ac=rows["power_ac"] * seasons)).alarms == ()
    falling = np.clip(1 - 0.3 * (years - 1), 0.8, 1)
    assert any(alarm.end is None for alarm in judge(rows.assign(power_ac=rows["power_ac"] * falling)).alarms)


def test_a_noisy_site_gets_a_wider_limit_and_says_so():
    result = judge(plant(365, "1h", scatter=0.06))
    assert len(result.alarms) <= 3
    assert any("scatter" in note for note in result.notes)


@pytest.mark.parametrize("step", ["5min", "1h"])
def test_clipping_is_no_fault_but_a_new_lower_cap_is(step):
    rows = plant(step=step)
    rows["power_ac"] = rows["power_ac"].clip(upper=6500)
    result = judge(rows)
    assert result.alarms == ()
    assert result.clipping_w == pytest.approx(6500, rel=0.01)
    assert result.capacity_w == pytest.approx(CAPACITY, rel=0.025)
    rows.loc[str(day(60)) :, "power_ac"] = rows["power_ac"].clip(upper=4000)
    assert judge(rows).alarms[0].start == day(60)


@pytest.mark.parametrize("column", ["power_ac", "poa_global", "temp_module_estimated"])
def test_missing_data_is_no_fault(column):
    rows = scaled(plant(), np.nan, 30, 39, column)
    rows[column] = rows[column].mask(np.random.default_rng(0).random(len(rows)) < 0.4)
    assert judge(rows.drop(rows.loc[str(day(60)) : str(day(70))].index)).alarms == ()


def test_an_outage_is_snow_only_in_frost_and_a_stop_of_hours_counts():
    rows = scaled(plant(), 0, 30, 32)
    (outage,) = judge(rows).alarms
    assert (outage.kind, outage.start, outage.raised, outage.end) == ("outage", day(30), day(30), day(32))
    assert [alarm.kind for alarm in judge(rows.assign(temp_air=-3.0)).alarms] == ["snow"]
    rows = plant()
    rows.loc[f"{day(50)} 10:00" : f"{day(50)} 13:00", "power_ac"] = 0.0
    assert [(alarm.start, alarm.end) for alarm in judge(rows).alarms] == [(day(50), day(50))]


def test_a_loss_on_the_first_days_is_found_once_better_days_follow():
    (alarm,) = judge(scaled(plant(6), 0.4, 0, 1)).alarms
    assert (alarm.start, alarm.end, alarm.raised) == (day(0), day(1), day(3))
    assert alarm.loss_share == pytest.approx(0.6, abs=0.03)


def test_later_days_change_no_alarm_that_was_raised():
    days = daily_stats(scaled(scaled(scaled(plant(), 0.94, 20, 45), 0, 30, 31), 0.6, 70), None)
    final = [(alarm.start, alarm.raised) for alarm in assess(days, None).alarms]
    assert len(final) == 3
    for count in range(1, len(days), 3):
        so_far = [(alarm.start, alarm.raised) for alarm in assess(days.iloc[:count], None).alarms]
        assert so_far == [alarm for alarm in final if alarm[1] < day(count)]


def test_a_nameplate_of_another_plant_gets_a_note():
    result = judge(plant(30), 8 * CAPACITY)
    assert result.performance_ratio is None and result.alarms == ()
    assert "80.00 kW" in result.notes[0]


def test_devices_are_summed_only_when_all_report():
    rows = plant(40).drop(columns="power_ac").join(devices([0.5, 0.3, 0.2]))
    rows = scaled(rows, np.nan, 20, 25, "power_ac/Inverter 2")
    assert measured_power(rows)[str(day(22))].isna().all()
    result = judge(rows)
    assert (result.quantity, result.alarms) == ("power_ac", ())
    assert result.capacity_w == pytest.approx(CAPACITY, rel=0.015)


@pytest.mark.parametrize("sizes", [[1, 0.4], [1, 1, 2], [1, 1, 0.5, 1, 1, 2, 1, 0]])
def test_a_low_device_is_named_whatever_the_sizes(sizes):
    rows = devices(sizes)
    assert judge(rows.mask(np.random.default_rng(0).random(rows.shape) < 0.2)).alarms == ()
    lossy = scaled(rows, 0.92, 10, column="power_ac/Inverter 2")
    (alarm,) = judge(lossy).alarms
    assert (alarm.device, alarm.start, alarm.raised, alarm.end) == ("Inverter 2", day(10), day(11), None)
    assert alarm.rules == ("hampel", "three_sigma", "boxplot")
    assert alarm.lost_kwh == pytest.approx((rows - lossy).sum().sum() / 2000, rel=0.1)


def test_a_dead_string_ends_its_alarm_when_mended_and_can_fail_again():
    rows, column = devices([1] * 6, 80, "current_dc", "String {}"), "current_dc/String 4"
    dead, low = judge(scaled(scaled(rows, 0, 10, 49, column), 0.8, 54, column=column)).alarms
    assert (dead.start, dead.raised, dead.end, dead.lost_kwh) == (day(10), day(10), day(49), None)
    assert (low.start, low.end) == (day(54), None)


def test_a_device_that_sinks_slowly_is_found():
    rows = devices([1] * 5, 200)
    rows["power_ac/Inverter 3"] *= np.linspace(1, 0.75, len(rows))
    assert [(alarm.device, alarm.end) for alarm in judge(rows).alarms] == [("Inverter 3", None)]


def test_a_morning_alone_does_not_wrong_the_strings_that_face_west():
    rows = devices([1] * 4, 20)
    rows["power_ac/Inverter 4"] *= np.where(rows.index.hour < 12, 0.3, 1.7)
    assert judge(rows[: f"{day(19)} 11:00"]).alarms == ()


def test_devices_that_were_always_low_or_idle_get_notes():
    result = judge(devices([1, 1, 0.8, 1, 1, 0], 5))
    assert result.alarms == ()
    assert "not connected: Inverter 6." in result.notes[-2]
    assert "Inverter 3 (20% less)" in result.notes[-1]


def test_each_rule_has_its_own_limit():
    others = np.array([0.98, 0.99, 1.0, 1.01, 1.02])
    assert rules_broken(0.97, others) == ()
    assert rules_broken(0.959, others) == ("boxplot",)
    assert rules_broken(0.957, others) == ("three_sigma", "boxplot")
    assert rules_broken(0.95, others) == ("hampel", "three_sigma", "boxplot")


@pytest.mark.filterwarnings("error")
@settings(max_examples=60, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), kept=st.sampled_from([0, 0.005, 0.1, 1]), wild=st.booleans())
def test_any_rows_are_judged_and_each_day_from_its_own(seed, kept, wild):
    random = np.random.default_rng(seed)
    rows = plant(8).join(devices([0.5, 0.3, 0.2], 8))
    if wild:
        rows *= np.repeat(random.choice([np.nan, -1, 0, 0.3, 1, 1, 1], (8, rows.shape[1])), 48, axis=0)
    rows = rows.loc[random.random(len(rows)) < kept, random.random(rows.shape[1]) < 0.8]
    whole = daily_stats(rows, None)
    result = assess(whole, CAPACITY)
    assert all(0 <= alarm.loss_share <= 1 for alarm in result.alarms)
    assert not np.isinf(result.days.to_numpy()).any()
    assert len(measured_power(rows)) == len(rows)
    if len(rows):
        parts = [part.dropna(axis=1, how="all") for _, part in rows.groupby(rows.index.date)]
        pieced = assess(pd.concat(daily_stats(part, None) for part in reversed(parts)), CAPACITY)
        pd.testing.assert_frame_equal(pieced.days, result.days, check_freq=False)
        assert [alarm.text for alarm in pieced.alarms] == [alarm.text for alarm in result.alarms]
