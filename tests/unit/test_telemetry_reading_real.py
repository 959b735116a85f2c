"""Every real table is read rightly, or refused with its true cause. The values are the files' own."""

import subprocess
import sys

import pandas as pd
import pytest

from pvscope.errors import InputError
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading import read_telemetry
from pvscope.telemetry.sniffing import is_telemetry

BASELINE = (
    1351,
    "2015-11-11 11:20",
    {"poa_global": 1052.047, "temp_air": 8.258, "temp_module": 30.908, "power_ac/Sys1": 2965.675}
    | {"power_ac/Sys2": 3068.664, "current_dc/Sys1Str1": 8.637, "current_dc/Sys1Str2": 0}
    | {"current_dc/Sys2Str1": 8.639, "current_dc/Sys2Str2": 0.018},
)
MET = (1351, "2015-11-11 11:20", {"temp_air": 6.625, "wind_speed": 9.55})


def weather(*values):
    return dict(zip(("poa_global", "temp_air", "temp_module", "wind_speed"), values, strict=False))


# By the start of the file's name: its rows, a time, and every column's value at that time.
TABLES = {
    "9999999": (5591, "2024-04-26 19:00", {"power_ac": 93}),
    "Baseline6kW_2015_11_11.": BASELINE,
    "Baseline6kW_2015_11_11_": BASELINE,
    "MET_2015_11_11.": MET,
    "MET_2015_11_11_": MET,
    "Insolight": (10586, "2019-06-05 07:51:42", weather(24, 12.51, 4.5, 4.43)),
    "Plant_1": (3182, "2020-06-01 11:30", weather(1089.476, 29.818, 54.121)),
    "Solar PV": (
        18581,
        "2010-06-16 09:40",
        weather(164.163, 30.33, 35.61, 0.547) | {"power_dc": 34, "current_dc": 0.568},
    ),
    "tmod": (10080, "2020-03-21 12:06", weather(689.6, 13.6, 38.3, 1.9)),
    "nrel": (
        480,
        "2022-01-04 13:30",
        weather(513.856, 10.013, 22.705, 6.718)
        | {
            "power_ac": 198459.6,
            "power_ac/inv2": 80300.05,
            "power_dc/inv2": 87021.564,
            "current_dc/inv2": 207.54,
        },
    ),
    "serf": (
        480,
        "2022-01-04 13:31",
        weather(881.38, 8.043, 25.513)
        | {"power_ac": 4930.1, "power_dc": 5224.9, "current_dc/neg": 12.628, "current_dc/pos": 12.523},
    ),
    "snow": (
        576,
        "2022-01-06 12:00",
        weather(191.0155, 0.145, 3.574) | {"power_ac": 12780, "current_dc": 5.908},
    ),
    "23-11-01": (144, "2023-11-01 12:20", {"power_ac": (46610.367 - 46610.256) * 6000}),
    "23-11-02": (144, "2023-11-02 12:20", {"power_ac": (46613.044 - 46612.982) * 6000}),
    "23-11-03": (144, "2023-11-03 12:20", {"power_ac": (46615.523 - 46615.489) * 6000}),
    "SUNNY": (
        4032,
        "2025-07-07 12:00",
        {
            "power_ac": 2216,
            "power_dc/1": 764,
            "power_dc/2": 1527,
            "current_dc/1": 2.25,
            "current_dc/2": 2.966,
        },
    ),
    "eurac": (
        69857,
        "2014-06-01 12:00",
        weather(601.922, 19.817, 37.894, 0.99)
        | {"power_dc": 2216.055, "power_ac": 2183.638, "current_dc": 8.905},
    ),
    "pvdaq": (
        47926,
        "2014-06-01 12:00",
        weather(925.718, 30.048, 60.311, 3.287)
        | {"power_dc": 2029.385, "power_ac": 1935.301, "current_dc": 6.988},
    ),
    "ucy": (87672, "2014-06-01 12:00", weather(799.282, 27.146, 52.443, 0.908) | {"power_dc": 658.693}),
}
OTHERS = ("example_meas", "example_prod", "Inverter_2023", "baselines")


def tables(real_data):
    return [path for path in (real_data / "telemetry").rglob("*.*") if path.suffix not in (".md", ".txt")]


def read(real_data, start, **options):
    (path,) = (path for path in tables(real_data) if path.name.startswith(start))
    return read_telemetry(path, ReadOptions(**options), 1000)


def test_no_real_table_is_left_untested(real_data):
    assert [path.name for path in tables(real_data) if not path.name.startswith((*TABLES, *OTHERS))] == []


@pytest.mark.parametrize("start", TABLES)
def test_columns_rows_and_values(real_data, start):
    count, time, values = TABLES[start]
    telemetry = read(real_data, start)
    (rows,) = telemetry.sites.values()
    assert len(rows) == len(telemetry.input_rows) == count
    assert rows.loc[pd.Timestamp(time)].to_dict() == pytest.approx(values, abs=1e-3)
    pd.testing.assert_frame_equal(
        read(real_data, start, **vars(telemetry.settled)).sites[""], rows, check_like=True
    )


def test_a_unit_row_that_the_values_contradict(real_data):
    with pytest.raises(InputError, match=r"--unit wind_speed=m/s.*") as refusal:
        read(real_data, "example_meas")
    assert "--unit temp_air=C" in str(refusal.value)
    rows = read(
        real_data, "example_meas", units={"temp_air": "C", "wind_speed": "m/s", "power_ac": "W"}
    ).sites[""]
    expected = weather(952.934, 27.215, 63.237, 1.503) | {
        "power_ac": 5720357.199,
        "power_ac/Inverter 8": 722313.583,
    }
    assert rows.shape == (1440, 13)
    assert rows.loc["1990-10-11 12:25", list(expected)].to_dict() == pytest.approx(expected, abs=1e-3)


def test_two_sites_of_which_one_is_not_credible(real_data):
    telemetry = read(real_data, "example_prod")
    assert {site: len(rows) for site, rows in telemetry.sites.items()} == {"R15": 4377, "R10": 4378}
    assert telemetry.sites["R15"].iloc[0].to_dict() == weather(0.02775, 16.57, 14.127, 4.2065) | {
        "power_ac": 475
    }
    assert "not credible" in telemetry.notes[0]
    assert all('"R10"' in note for note in telemetry.notes)


def test_two_inverters_in_a_workbook(real_data):
    telemetry = read(real_data, "Inverter_2023", timezone="Europe/Copenhagen")
    rows = telemetry.sites[""]
    assert len(telemetry.input_rows) == rows.filter(like="power_ac/").count().sum() == 8754
    assert rows.loc["2023-10-01 17:05", "current_dc/Logger-1/INV-1-TBF PV3"] == 0.2
    assert rows.index[-1] == pd.Timestamp("2023-10-31 16:30")


def test_telemetry_is_told_from_every_other_file(real_data):
    expected = {path for path in tables(real_data) if path.name != "baselines.csv"}
    expected |= set(
        real_data.glob("ir/*/*/Temperature_WindSpeed/*.csv")
    )  # A weather station beside a flight.
    patterns = ("*.csv*", "*.txt*", "*.json*", "*.xls*", "*.md")
    files = expected | {path for pattern in patterns for path in real_data.rglob(pattern) if path.is_file()}
    assert len(files - expected) > 20
    assert {path for path in files if is_telemetry(path, 1000)} == expected


def test_options_and_sniffing_load_no_pandas():
    code = "import sys, pvscope.telemetry.sniffing as s; " + (
        "print(s.looks_like_telemetry(b't,POA\\n1717236060,1'), 'pandas' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["True", "False"]
