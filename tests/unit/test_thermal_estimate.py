import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvlib import temperature

from pvscope.plant.module_types import MOUNTINGS
from pvscope.telemetry.columns import ESTIMATED, ESTIMATED_HIGH, ESTIMATED_LOW
from pvscope_thermal.estimate import estimate
from pvscope_thermal.fitting import fit
from pvscope_thermal.model import default_model
from pvscope_thermal.monitoring import daily_residuals
from pvscope_thermal.quality import gap_minutes, screen
from pvscope_thermal.weather import Weather
from tests.support.thermal_weather import simulated_site


@pytest.fixture(scope="module")
def model():
    return fit(simulated_site(days=12), only="lagged_physics_boosted")


@pytest.fixture
def rows():
    return simulated_site(days=5, seed=1)


def width(estimates):
    return estimates[ESTIMATED_HIGH] - estimates[ESTIMATED_LOW]


def troubled_rows(seed):
    """Uneven steps, with frozen, zeroed and missing stretches of up to two days in every column."""
    random = np.random.default_rng(seed)
    rows = simulated_site(days=6, minutes=20, seed=seed, rear_share=0.5)
    rows["power_ac"] = 4 * rows["poa_global"]
    for place in np.tile(np.arange(rows.shape[1]), 3):
        start = random.integers(len(rows))
        frozen = rows.iloc[start, place]
        value = random.choice([frozen, frozen, np.round(frozen), 0, -160 / 9, -9999, np.nan])
        rows.iloc[start : start + random.integers(150), place] = value
    rows.index += pd.to_timedelta(random.integers(1200, size=len(rows)), "s") + pd.Timedelta(hours=seed % 24)
    kept = np.repeat(random.random(len(rows) // 12) < 0.8, 12) & (random.random(len(rows)) < 0.8)
    return rows[kept]


def everything(rows, model):
    screened = screen(rows)
    estimates = estimate(screened.values, model)
    return pd.concat(
        [screened.values, estimates, screened.flags.add_suffix(" flag"), gap_minutes(rows)], axis=1
    )


@given(seed=st.integers(0, 10_000), share=st.floats(0, 1))
def test_a_row_depends_only_on_its_day_so_far_and_the_day_before(model, seed, share):
    rows = troubled_rows(seed)
    last = rows.index[int(share * (len(rows) - 1))]
    day = last.normalize()
    whole, part = everything(rows, model), everything(rows[day - pd.Timedelta(days=1) : last], model)
    pd.testing.assert_frame_equal(part[day:], whole[day:last], check_exact=True)
    pd.testing.assert_frame_equal(
        daily_residuals(part)[day:], daily_residuals(whole[day:last]), check_exact=True
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_measured_temperature_is_never_an_input(model, seed):
    rows = troubled_rows(seed)
    with_it, without = (screen(each).values for each in (rows, rows.drop(columns="temp_module")))
    pd.testing.assert_frame_equal(estimate(with_it, model), estimate(without, model), check_exact=True)


@pytest.mark.parametrize("hours", [-8, 5.5, 12])
def test_the_zone_of_the_clock_hardly_matters(model, rows, hours):
    moved = estimate(rows.shift(freq=pd.Timedelta(hours=hours)), model)
    assert np.abs(moved.to_numpy() - estimate(rows, model).to_numpy()).max() < 0.2


def test_rows_of_another_logger_disturb_nothing(model, rows):
    power = pd.DataFrame({"power_ac": 1.0}, rows.index + pd.Timedelta(minutes=7))
    estimates = estimate(pd.concat([rows, power]).sort_index(), model)
    assert estimates.loc[power.index].isna().all(axis=None)
    assert (estimates.loc[rows.index].to_numpy() == estimate(rows, model).to_numpy()).all()


def test_without_wind_the_interval_is_wider_and_still_holds(model):
    rows = simulated_site(days=30, seed=2)
    windless = estimate(rows.drop(columns="wind_speed"), model)
    assert (width(windless) > width(estimate(rows, model))).all()
    inside = rows["temp_module"].between(windless[ESTIMATED_LOW], windless[ESTIMATED_HIGH])
    assert inside[rows["poa_global"] > 20].mean() > 0.85
    assert width(windless).mean() < width(estimate(rows.drop(columns="wind_speed"), default_model())).mean()


def test_outside_the_fitted_range_physics_answers_alone(model, rows):
    winter = rows.assign(temp_air=rows["temp_air"] - 40)
    for weather, alone in ((winter, True), (rows, False)):
        physics = model.predictor.physics.temperature(Weather.of(weather))
        assert np.allclose(estimate(weather, model)[ESTIMATED], physics, atol=0.006) == alone
    assert width(estimate(winter, model)).mean() > width(estimate(rows, model)).mean()


def test_a_model_of_hourly_means_serves_rows_a_minute_apart():
    rows = simulated_site(days=10, minutes=1)
    model = fit(rows.resample("h").mean(), only="lagged_physics")
    assert (estimate(rows, model)[ESTIMATED] - rows["temp_module"]).std() < 1.0


def test_the_default_settles_at_faimans_temperature_after_a_step():
    index = pd.date_range("2024-05-01 10:00", periods=120, freq="min", unit="us")
    rows = pd.DataFrame({"poa_global": [0.0] + [800.0] * 119, "temp_air": 20.0, "wind_speed": 2.0}, index)
    rise = estimate(rows, default_model())[ESTIMATED].to_numpy() - 20
    assert rise[-1] == pytest.approx(temperature.faiman(800, 0, 2), abs=0.01)
    assert rise[8] / rise[-1] == pytest.approx(1 - np.exp(-1), abs=0.001)
    open_rack, close_roof, insulated = (estimate(rows, default_model(each)).iloc[-1, 0] for each in MOUNTINGS)
    assert open_rack < close_roof < insulated


@pytest.mark.parametrize("columns", [[], ["temp_air"], ["poa_global", "temp_air"]])
@pytest.mark.parametrize("count", [0, 1, 3])
def test_few_rows_and_absent_columns(model, rows, columns, count):
    table = everything(rows[columns][:count], model)
    assert table[ESTIMATED].notna().sum() == (count if len(columns) == 2 else 0)
    assert len(daily_residuals(table)) == min(count, 1)
