from datetime import date

import numpy as np
import pandas as pd
import pytest

from pvscope_thermal.estimate import estimate
from pvscope_thermal.fitting import fit
from pvscope_thermal.model import default_model
from pvscope_thermal.monitoring import MonitorResult, daily_residuals, monitor_days
from tests.support.thermal_weather import changed, simulated_site

ROWS = simulated_site(days=150, minutes=60, seed=3)
FITTED = fit(simulated_site(days=30, minutes=60), only="lagged_physics")
ONSET, THIRD_DAY = date(2024, 5, 21), date(2024, 5, 23)
either_model = pytest.mark.parametrize("model", [FITTED, default_model()], ids=["fitted", "default"])


def days_of(rows, model):
    days = daily_residuals(rows.join(estimate(rows, model)))
    return days, pd.Series(model.version, days.index)


def alarms_of(rows, model):
    return monitor_days(*days_of(rows, model)).alarms


@either_model
def test_a_healthy_site_raises_nothing(model):
    assert alarms_of(ROWS, model) == ()


@pytest.mark.parametrize("mounting", ["open_rack", "insulated_back"])
def test_the_bias_of_a_default_for_the_wrong_mounting_is_no_fault(mounting):
    rows = simulated_site(days=60, minutes=60, u0=16, u1=2.5)
    result = monitor_days(*days_of(rows, default_model(mounting)))
    assert abs(result.bias) > 4
    assert result.alarms == ()


@either_model
@pytest.mark.parametrize(
    ("change", "kind"),
    [
        ({"add": 3}, "running_hot"),
        ({"rise_times": 1.2}, "running_hot"),
        ({"rise_times": 0.5}, "loose_sensor"),
        ({"add": -6}, "model_drift"),
    ],
)
def test_a_fault_is_named_within_three_days_and_never_becomes_normal(model, change, kind):
    (alarm,) = alarms_of(changed(ROWS, str(ONSET), **change), model)
    assert (alarm.kind, alarm.start, alarm.end) == (kind, ONSET, None)
    assert alarm.raised <= THIRD_DAY
    assert f"{abs(alarm.size_k):.1f} K" in alarm.text


def test_a_fitted_model_knows_its_normal_from_the_first_day():
    (alarm,) = alarms_of(changed(ROWS, "2024-05-01", add=3), FITTED)
    assert alarm.start == date(2024, 5, 1)
    assert alarm.size_k == pytest.approx(3, abs=0.3)


def test_a_sensor_that_hangs_in_the_air_from_the_first_day_is_no_baseline():
    (alarm,) = alarms_of(changed(ROWS, "2024-05-01", rise_times=0.1), default_model())
    assert (alarm.kind, alarm.end) == ("loose_sensor", None)


def test_an_alarm_ends_with_the_repair_and_one_wild_day_raises_none():
    rows = changed(changed(ROWS, str(ONSET), "2024-06-10", add=4), "2024-07-01", "2024-07-01", add=15)
    (alarm,) = alarms_of(rows, FITTED)
    assert alarm.end == date(2024, 6, 10)


def test_seasons_are_followed_but_a_slow_creep_is_not_for_ever():
    year = np.linspace(0, 1, len(ROWS))
    season = ROWS.assign(temp_module=ROWS["temp_module"] + 3 * np.sin(np.pi * year))
    creep = ROWS.assign(temp_module=ROWS["temp_module"] + 8 * year)
    assert alarms_of(season, default_model()) == ()
    assert [alarm.kind for alarm in alarms_of(creep, default_model())] == ["running_hot"]


def test_snow_is_no_loose_sensor():
    winter = ROWS.assign(temp_air=ROWS["temp_air"] - 28, temp_module=ROWS["temp_module"] - 28)
    assert alarms_of(changed(winter, str(ONSET), "2024-05-30", rise_times=0.1), FITTED) == ()


def test_a_clock_that_slips_is_drift():
    rows = ROWS.copy()
    rows.loc[str(ONSET) :, "temp_module"] = rows["temp_module"].shift(1)
    assert {alarm.kind for alarm in alarms_of(rows, FITTED)} == {"model_drift"}


def test_days_without_any_wind_blame_the_anemometer_but_one_calm_day_does_not():
    rows = ROWS.copy()
    rows.loc["2024-05-10", "wind_speed"] = rows.loc[str(ONSET) : "2024-05-30", "wind_speed"] = 0.0
    (alarm,) = alarms_of(rows, FITTED)
    assert (alarm.kind, alarm.start, alarm.end) == ("stuck_anemometer", ONSET, date(2024, 5, 30))


@pytest.mark.parametrize("models", [(default_model(), FITTED), (FITTED, default_model())])
@pytest.mark.parametrize("change", [{}, {"add": 5}, {"rise_times": 0.6}])
def test_a_change_of_model_neither_raises_nor_ends_an_alarm(models, change):
    rows = changed(ROWS, str(ONSET), **change)
    (early, early_versions), (late, late_versions) = (days_of(rows, model) for model in models)
    days, versions = pd.concat([early[:40], late[40:]]), pd.concat([early_versions[:40], late_versions[40:]])
    assert [alarm.end for alarm in monitor_days(days, versions).alarms] == [None] * len(change)


def test_no_alarm_is_raised_with_hindsight():
    rows = changed(changed(ROWS, "2024-05-10", "2024-05-20", add=2.5), "2024-06-01", add=-4)
    days, versions = days_of(changed(rows, "2024-06-15", rise_times=0.3)[:"2024-06-30"], FITTED)
    final = [(alarm.kind, alarm.raised) for alarm in monitor_days(days, versions).alarms]
    assert [kind for kind, _ in final] == ["running_hot", "model_drift", "loose_sensor"]
    for today in days.index:
        so_far = [(alarm.kind, alarm.raised) for alarm in monitor_days(days[:today], versions).alarms]
        assert so_far == [each for each in final if each[1] <= today.date()]


def test_the_rolling_figures_are_those_of_the_latest_measured_week():
    rows = changed(ROWS, "2024-09-01", add=1)
    rows.loc["2024-09-20":, "temp_module"] = np.nan
    week = rows.join(estimate(rows, FITTED))["2024-09-13":"2024-09-19"].query("poa_global >= 20")
    errors = week["temp_module"] - week["temp_module_estimated"]
    inside = week["temp_module"].between(week["temp_module_low"], week["temp_module_high"])
    result = monitor_days(*days_of(rows, FITTED))
    expected = ((errors**2).mean() ** 0.5, errors.mean(), inside.mean())
    assert (result.rmse, result.bias, result.coverage) == pytest.approx(expected)
    assert monitor_days(*days_of(ROWS.drop(columns="temp_module"), FITTED)) == MonitorResult(
        None, None, None, ()
    )
