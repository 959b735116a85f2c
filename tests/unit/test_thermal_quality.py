import numpy as np
import pandas as pd
import pytest

from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading import read_telemetry
from pvscope_thermal.quality import Flag, gap_minutes, screen
from tests.support.thermal_weather import simulated_site

NOON = "2024-05-02 12:00"


@pytest.fixture
def rows():
    site = simulated_site(days=4, minutes=10)
    return site.assign(**{"power_ac": 5 * site["poa_global"], "current_dc/A": site["poa_global"] / 100})


def test_valid_rows_pass_unchanged(rows):
    screened = screen(rows)
    assert not screened.flags.any(axis=None)
    assert set(screened.flags.dtypes) == {np.dtype(np.uint8)}
    pd.testing.assert_frame_equal(screened.values, rows)


@pytest.mark.parametrize(
    ("name", "value", "flag"),
    [
        ("poa_global", np.nan, Flag.MISSING),
        ("poa_global", -99999, Flag.SENTINEL),
        ("poa_global", 2600, Flag.IMPOSSIBLE),
        ("poa_global", np.inf, Flag.IMPOSSIBLE),
        ("temp_air", (-9999 - 32) / 1.8, Flag.SENTINEL),
        ("temp_air", 0, Flag.SENTINEL),
        ("temp_air", 67, Flag.IMPOSSIBLE),
        ("temp_module", -160 / 9, Flag.SENTINEL),
        ("temp_module", -8, Flag.IMPOSSIBLE),
        ("wind_speed", -15, Flag.IMPOSSIBLE),
        ("wind_speed", 999.9, Flag.SENTINEL),
        ("power_ac", -99999, Flag.SENTINEL),
        ("power_ac", 2**32 - 1, Flag.SENTINEL),
        ("current_dc/A", -9999, Flag.SENTINEL),
    ],
)
def test_a_bad_value_is_flagged_and_blanked(rows, name, value, flag):
    rows.loc[NOON, name] = value
    screened = screen(rows)
    assert screened.flags.loc[NOON, name] == flag
    assert np.isnan(screened.values.loc[NOON, name])
    assert not screened.flags.drop(columns=name).any(axis=None)


def test_odd_but_true_values_stay(rows):
    rows.loc[NOON, ["power_ac", "poa_global"]] = 9999, 999
    rows.loc["2024-05-02 01:00", ["power_ac", "poa_global"]] = -40, -3
    rows[["temp_air", "temp_module"]] -= rows.loc[NOON, "temp_air"]
    screened = screen(rows)
    assert not screened.flags.any(axis=None)
    assert screened.values.loc["2024-05-02 01:00", ["power_ac", "poa_global"]].tolist() == [-40, 0]


@pytest.mark.parametrize("name", ["poa_global", "temp_air", "wind_speed", "temp_module", "power_ac"])
def test_a_frozen_sensor_is_stuck(rows, name):
    rows.loc[NOON:, name] = rows.loc[NOON, name] + 1
    flags = screen(rows).flags[name]
    assert not flags[:NOON].any()
    assert (flags["2024-05-03":] == Flag.STUCK).all()


def test_calm_clipping_and_standby_are_not_stuck(rows):
    rows.loc["2024-05-02", "wind_speed"] = 0.0
    rows.loc["2024-05-03", "wind_speed"] = 0.4
    rows["power_ac"] = rows["power_ac"].clip(8, 1000)
    assert not screen(rows).flags.any(axis=None)


@pytest.mark.parametrize("period", ["h", "3h"])
def test_coarse_weather_repeated_on_finer_rows_is_not_stuck(rows, period):
    weather = ["poa_global", "temp_air", "wind_speed"]
    rows[weather] = rows[weather].resample(period).transform("mean").round(1)
    assert not screen(rows).flags[weather].any(axis=None)


def test_gaps_are_counted_but_not_a_logger_that_sleeps(rows):
    awake = rows[rows["poa_global"] > 20]
    assert not gap_minutes(awake).any()
    gaps = gap_minutes(awake.drop(awake.loc["2024-05-02 09:10":"2024-05-02 14:00"].index))
    assert gaps[gaps > 0].to_dict() == {pd.Timestamp("2024-05-02 14:10"): 300}


def test_interleaved_loggers_make_no_gaps(rows):
    power = rows[["power_ac"]].shift(freq="1min")
    both = pd.concat([rows.drop(columns="power_ac"), power]).sort_index()
    assert not gap_minutes(both).iloc[3:].any()


def test_the_real_sentinels_of_st_petersburg(real_data):
    path = real_data / "telemetry/pvcopilot_hourly/pvdaq_system1300_stpetersburg_hourly.parquet"
    (rows,) = read_telemetry(path, ReadOptions(), 100).sites.values()
    flags = screen(rows).flags
    open_circuit, zero = rows["temp_air"] < -199.8, (rows["temp_module"] + 160 / 9).abs() < 1e-4
    assert open_circuit.sum() > 1000 and zero.sum() > 300
    assert (flags["temp_air"][open_circuit] == Flag.SENTINEL).all()
    assert (flags["temp_module"][zero] == Flag.SENTINEL).all()
    assert not flags["poa_global"][rows["poa_global"].notna()].any()
