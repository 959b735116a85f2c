"""Real exports, from the file to the alarms."""

from datetime import date

import pandas as pd
import pytest

from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading import read_telemetry
from pvscope_power.performance import assess, daily_stats
from pvscope_thermal.estimate import estimate
from pvscope_thermal.model import default_model
from pvscope_thermal.quality import screen


def rows_of(real_data, file, **units):
    rows = screen(
        read_telemetry(real_data / "telemetry" / file, ReadOptions(units=units), 100).sites[""]
    ).values
    return rows.join(estimate(rows, default_model()))


def alarms_of(rows):
    return assess(daily_stats(rows, None), None).alarms


@pytest.mark.parametrize(
    ("file", "start", "least_loss"),
    [("snow_data.csv", date(2022, 1, 7), 0.4), ("serf_west_15min.csv", date(2022, 1, 6), 0.95)],
)
def test_snow_is_found_on_its_first_day(real_data, file, start, least_loss):
    (alarm,) = alarms_of(rows_of(real_data, f"exports/pvanalytics/{file}"))
    assert (alarm.kind, alarm.start, alarm.raised, alarm.end) == ("snow", start, start, None)
    assert alarm.loss_share > least_loss


def test_one_of_eight_inverters_is_named_within_five_days(real_data):
    file = "captest_5min/example_meas_data_aeheaders.csv"
    rows = rows_of(real_data, file, power_ac="W", temp_air="C", wind_speed="m/s")
    assert alarms_of(rows) == ()
    rows.loc["1990-10-12":, "power_ac/Inverter 3"] *= 0.9
    (alarm,) = alarms_of(rows)
    assert (alarm.device, alarm.start) == ("Inverter 3", date(1990, 10, 12))


def test_a_string_is_named_without_any_weather(real_data):
    rows = rows_of(real_data, "exports/huawei_fusionsolar/Inverter_2023_10.xlsx")
    assert alarms_of(rows) == ()
    column = next(name for name in rows if name.endswith("INV-1-TBF PV2"))
    rows.loc["2023-10-16":, column] *= 0.85
    (alarm,) = alarms_of(rows)
    assert column.endswith(alarm.device)
    assert alarm.loss_share == pytest.approx(0.15, abs=0.04)


def test_a_loss_added_to_a_real_year_is_the_only_alarm_of_its_summer(real_data):
    rows = rows_of(real_data, "pvcopilot_hourly/eurac_bolzano_pcSi6_hourly.parquet")[:"2011-10"].copy()
    assert alarms_of(rows) == ()
    rows.loc["2011-07":, "power_ac"] *= 0.95
    (alarm,) = alarms_of(rows)
    assert pd.Timestamp("2011-07-01") <= pd.Timestamp(alarm.raised) < pd.Timestamp("2011-07-08")
    assert alarm.end is None
