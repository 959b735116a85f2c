"""Small made-up tables, one for each habit of a logger, a portal or a spreadsheet."""

import datetime as dt
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvscope.errors import InputError
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading import read_records, read_telemetry
from pvscope.telemetry.sniffing import looks_like_telemetry

NAN = pytest.approx(np.nan, nan_ok=True)


def read(*lines, **options):
    return read_telemetry("".join(f"{line}\n" for line in lines).encode(), ReadOptions(**options), 10)


def columns(telemetry, site=""):
    return telemetry.sites[site].round(3).to_dict("list")


def times(telemetry, site=""):
    return [str(time) for time in telemetry.sites[site].index]


def notes(telemetry):
    return " ".join(telemetry.notes)


def sunny_days(days=2):
    index = pd.date_range("2024-06-01", periods=days * 24, freq="h", name="timestamp")
    sun = np.clip(900 * np.sin((index.hour - 6) / 12 * np.pi), 0, None).to_numpy().round()
    air = 18 + sun / 100
    return pd.DataFrame({"poa_global": sun, "temp_air": air, "temp_module": air + sun / 35}, index).round(2)


@pytest.mark.parametrize(
    "stamp",
    [
        *(
            "2024-03-25 13:30",
            "2024-03-25T13:30:00.000",
            "2024/3/25 13:30",
            "25.03.2024 13:30:00",
            "25.3.24 13:30",
        ),
        *(
            "25/03/2024 13.30",
            "25/03/2024 13.30.00",
            "3/25/2024 1:30 PM",
            "3/25/2024 1:30:00 p. m.",
            "202403251330",
        ),
        *(
            "25-Mar-2024 13:30",
            "25. März 2024 13:30 Uhr",
            "25 marzo 2024 13:30",
            "25 de marzo de 2024, 13:30",
        ),
        *(
            "March 25, 2024 1:30pm",
            "Mon Mar 25 13:30:00 2024",
            "13:30 25.03.2024",
            "20240325T133000",
            "45376.5625",
        ),
        *(
            "20240325:1330",
            "20240325133000",
            "2024-03-25_13-30-00",
            "25.03.2024 13:30 - 13:45",
        ),
        *("Mo, 25.03.2024 13:30", "2024-03-25 13:30:00 DST", "3/25/2024 1:30\u202fPM", "2024-Mar-25 13:30"),
    ],
)
def test_a_stamp_on_the_loggers_clock(stamp):
    telemetry = read("Time;Tamb", f"{stamp};20")
    assert (times(telemetry), telemetry.zoned) == (["2024-03-25 13:30:00"], False)
    assert telemetry.input_rows.stamp.tolist() == ["2024-03-25T13:30:00"]


@pytest.mark.parametrize(
    "stamp",
    [
        *(
            "2024-03-25T13:30:00Z",
            "2024-03-25 14:30:00+01:00",
            "2024-03-25T08:00-0530",
            "2024-03-25 14:30:00+01",
        ),
        *("2024-03-25 13:30:00 UTC", "25.03.2024 14:30 MEZ", "2024-03-25 14:30:00 +0100 CET", "1711373400"),
        *(
            "Mon, 25 Mar 2024 13:30:00 GMT",
            "3/25/2024 9:30 AM EDT",
            "25/03/2024 15:30 UTC+2",
            "1711373400000",
        ),
        *("2024-03-25T13:30:00.000000000Z", "2024-03-25T14:30+01:00[Europe/Berlin]", "20240325T133000Z"),
    ],
)
def test_a_stamp_that_tells_its_zone(stamp):
    telemetry = read("Time;Tamb", f"{stamp};20", timezone="Asia/Tokyo")
    assert (times(telemetry), telemetry.zoned) == (["2024-03-25 13:30:00"], True)
    assert pd.Timestamp(telemetry.input_rows.stamp[0]) == pd.Timestamp("2024-03-25 13:30Z")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Datum;Uhrzeit", "25.03.2024;13:30"),
        ("Ora;Data", "13.30;25/03/2024"),
        ("Fecha;Hora", "25/03/2024 00:00:00;1899-12-30 13:30:00"),
        ("Date;Time", "45376;0,5625"),
        ("Date;Time", "20240325;1330"),
        ("Date;Time", "3/25/2024;1:30 PM"),
        ("Year;Month;Day;Hour;Minute", "2024;3;25;13;30"),
        ("Year;DOY;Time", "2024;85;1330"),
        ("Date;Hour;Minute", "2024-03-25;13;30"),
        ("id;Timestamp;Date", "1;2024-03-25 13:30;2024-03-25"),
        (";", "2024-03-25;13:30"),
    ],
)
def test_a_stamp_in_several_columns(header, cells):
    assert times(read(f"{header};Tamb", f"{cells};20")) == ["2024-03-25 13:30:00"]


def test_midnight_in_its_spellings():
    telemetry = read(
        "time,Tamb", "3/25/2024 24:00,1", "3/27/2024,2", "3/28/2024 12:00 AM,3", "3/28/2024 12:00 PM,4"
    )
    assert [time[8:13] for time in times(telemetry)] == ["26 00", "27 00", "28 00", "28 12"]


def test_a_zone_in_the_header():
    assert times(read("Time (UTC+2),Tamb", "2024-03-25 13:30,1")) == ["2024-03-25 11:30:00"]


def test_day_or_month_first():
    def first_day(*dates, **options):
        rows = (f"{date} {hour}:00,1" for date in dates for hour in (10, 11))
        return times(read("time,Tamb", *rows, **options))[0][:10]

    assert first_day("01/02/2024", "02/02/2024", "03/02/2024") == "2024-02-01"
    assert first_day("01/02/2024", "01/03/2024", "01/04/2024") == "2024-01-02"
    assert first_day("01.02.2024") == "2024-02-01"
    assert first_day("01/02/2024", date_order="mdy") == "2024-01-02"
    for dates in (["01/02/2024"], ["01/02/2024", "05/06/2024"], ["13/01/2024", "01/14/2024"]):
        with pytest.raises(InputError, match="--date-order"):
            first_day(*dates)


AUTUMN = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4, 5], [5, 4, 3, 2, 1, 0], [0, 1, 3, 2, 4, 5]])
def test_the_repeated_autumn_hour_loses_no_row(order):
    lines = ["time,Tamb", *(f"2023-10-29 {AUTUMN[row]},{row}" for row in order)]
    naive, zoned = read(*lines), read(*lines, timezone="Europe/Berlin")
    assert columns(naive) == columns(zoned) == {"temp_air": [0, 1, 2, 3, 4, 5]}
    assert "--timezone" in notes(naive)
    assert list(zoned.sites[""].index) == list(pd.date_range("2023-10-28 23:30", periods=6, freq="30min"))
    assert naive.sites[""].temp_air[naive.input_rows.timestamp].tolist() == order


def test_a_summer_mark_tells_the_passes_apart():
    telemetry = read("time,Tamb", "2023-10-29 02:00,2", "2023-10-29 02:00 DST,1", timezone="Europe/Berlin")
    assert (times(telemetry), columns(telemetry)) == (
        ["2023-10-29 00:00:00", "2023-10-29 01:00:00"],
        {"temp_air": [1, 2]},
    )


def test_a_time_that_the_zone_skips_is_noted():
    telemetry = read("time,Tamb", "2024-03-31 01:30,1", "2024-03-31 02:30,2", timezone="Europe/Rome")
    assert columns(telemetry) == {"temp_air": [1]}
    assert "spring" in notes(telemetry)


def test_stamps_move_to_the_middle_of_their_interval():
    lines = ("time,Tamb", "2024-06-01 10:00,1", "2024-06-01 10:10,2")
    assert times(read(*lines, stamps="end"))[0] == "2024-06-01 09:55:00"
    assert times(read(*lines, stamps="start", interval=60))[0] == "2024-06-01 10:30:00"
    assert read(*lines, stamps="end").input_rows.stamp[0] == "2024-06-01T10:00:00"


def test_repeats_collapse_and_the_later_wins():
    telemetry = read(
        "time,Tamb,WS", *(f"2024-06-01 {row}" for row in ("10:00,1,1", "11:00,2,5", "10:00,1,1", "11:00,3,"))
    )
    assert columns(telemetry) == {"temp_air": [1, 3], "wind_speed": [1, 5]}
    assert "Dropped 1 row" in notes(telemetry) and "later" in notes(telemetry)
    assert len(telemetry.input_rows) == 4


def test_two_sites_without_a_known_column_are_refused():
    lines = [
        "time,where,Tamb",
        *(f"2024-06-01 {hour}:00,{at},{hour + at}" for at in (1, 2) for hour in range(24)),
    ]
    with pytest.raises(InputError, match="--column site"):
        read(*lines)
    assert set(read(*lines, columns={"site": "where"}).sites) == {"1", "2"}


def test_titles_units_repeated_headers_footers_and_bad_rows():
    header = ["Zeit;Einstrahlung;Lufttemperatur;Wind", ";kW/m²;°F;km/h"]
    telemetry = read(
        *("Anlage Süd, Export", "Von:;01.06.2024", "Leistung;9,8 kWp", "", *header),
        *(
            "01.06.2024 10:00;0,5;68;36",
            ";;;",
            *header,
            "01.06.2024 11:00;-;-9999;kaputt",
            "31.06.2024 12:00;1;1;1",
        ),
        *("01.06.2024 13:00;1;1;1;1", "Summe;1,5;;"),
    )
    assert columns(telemetry) == {
        "poa_global": [500, NAN, NAN],
        "temp_air": [20, -9999, NAN],
        "wind_speed": [10, NAN, NAN],
    }
    assert telemetry.header_lines == 6
    assert telemetry.input_rows.stamp[2] == "31.06.2024 12:00"
    assert telemetry.input_rows.timestamp.isna().tolist() == [False, False, True, False]
    for part in ('"kaputt" in line 11', "in line 12", "such as line 13", "from line 14", "repeated header"):
        assert part in notes(telemetry)


def test_joined_files_whose_columns_differ_are_refused():
    with pytest.raises(InputError, match="Line 3 starts another table"):
        read("time,Tamb,Tmod", "2024-06-01 10:00,20,40", "time,Tmod,Tamb", "2024-06-01 11:00,41,21")


def test_a_last_line_cut_short_gives_no_half_number():
    telemetry = read_telemetry(
        b"time,Tamb,POA,WS\n2024-06-01 10:00,20,800,2\n2024-06-01 11:00,21,8", ReadOptions(), 1
    )
    assert columns(telemetry)["poa_global"] == [800, NAN]
    assert "cut short" in notes(telemetry)


def test_cells_in_quotes_with_units_and_between_blanks():
    expected = {"temp_air": [20], "power_ac": [1500]}
    assert columns(read("time,note,Tamb,Power", '2024-06-01 10:00,"a,\nb",68 °F,"1,5 kW"')) == expected
    assert columns(read("timestamp Tamb Pac", "2024-06-01 10:00 20 1500")) == expected
    assert columns(read("# date time Tamb Pac", "2024-06-01 10:00  20 1500")) == expected
    assert (
        columns(read("Time              Air temp  Power (kW)", "2024-06-01 10:00  20        1.5")) == expected
    )


def test_a_number_that_reads_two_ways_is_refused():
    lines = ("time;Pac", "2024-06-01 10:00;1,234", "2024-06-01 11:00;950")
    with pytest.raises(InputError, match="--decimal"):
        read(*lines)
    assert columns(read(*lines, decimal="point")) == {"power_ac": [1234, 950]}
    assert columns(read("time;Pac;Tamb", "2024-06-01 10:00;1.234;20,5"))["power_ac"] == [1234]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["time,INV 1 Pac,INV 2 Pac,Meter power"], ["power_ac/INV 1", "power_ac/INV 2", "power_ac"]),
        (["time,Power East,Power West,Total power"], ["power_ac/East", "power_ac/West", "power_ac"]),
        (["time,Pac1,Pac2,Pac3"], ["power_ac/1", "power_ac/2", "power_ac/3"]),
        (["time,Pac,Pdc1,Pdc2"], ["power_ac", "power_dc/1", "power_dc/2"]),
        (["time,WR1 (W),WR2 (W),WR3 (W)"], ["power_ac/WR1", "power_ac/WR2", "power_ac/WR3"]),
        ([",Roof,,Barn", "time,Pac,Pdc,Pac"], ["power_ac/Roof", "power_dc", "power_ac/Barn"]),
        (["time,Pac,Pac,Pac", ",A1,A2,A3", ",W,W,W"], ["power_ac/A1", "power_ac/A2", "power_ac/A3"]),
        (
            [",Module,Ambient,Wind", "time,Temperature,Temperature,Speed"],
            ["temp_module", "temp_air", "wind_speed"],
        ),
        (["time,power_ac/a,power_ac/b,power_ac"], ["power_ac/a", "power_ac/b", "power_ac"]),
    ],
)
def test_devices_side_by_side(lines, expected):
    assert columns(read(*lines, "2024-06-01 10:00,1,2,3")) == {
        name: [at] for at, name in enumerate(expected, 1)
    }


def test_devices_and_sites_row_by_row():
    rows = ("A,1,10,20", "A,2,11,20", "A,Meter,20,", "B,1,5,25")
    telemetry = read("time,plant,inverter,Pac,Tamb", *(f"2024-06-01 10:00,{row}" for row in rows))
    assert columns(telemetry, "A") == {
        "power_ac/1": [10],
        "power_ac/2": [11],
        "power_ac": [20],
        "temp_air": [20],
    }
    assert columns(telemetry, "B") == {"power_ac/1": [5], "temp_air": [25]}
    assert telemetry.input_rows.site.tolist() == ["A", "A", "A", "B"]


def test_a_counter_becomes_power_without_spikes():
    counts = (5000, 5001, 5003, 0, 5006, 5007)
    rows = [f"2024-06-01 10:{10 * row:02},{count}" for row, count in enumerate(counts)]
    telemetry = read("time,Total yield (kWh)", *rows, "2024-06-01 15:00,5050")
    assert columns(telemetry) == {"power_ac": [NAN, 6000, 12000, NAN, NAN, 6000, NAN]}


def test_energy_that_tells_no_power_is_refused():
    with pytest.raises(InputError, match="over 24 hours"):
        read("date,Energy (kWh)", "2024-06-01,30", "2024-06-02,25")
    morning = ["time,Energy (kWh)", *(f"2024-06-01 0{hour}:00,{hour}" for hour in range(4, 10))]
    with pytest.raises(InputError, match="--unit power_ac=kWh"):
        read(*morning)
    assert columns(read(*morning, units={"power_ac": "kWh"}))["power_ac"][0] == 4000


def test_several_sensors():
    lines = ("time,Tmod1,Tmod2,Tmod3,Tamb 1,Tamb 2", "2024-06-01 10:00,40,-9999,42,,21")
    assert columns(read(*lines)) == {"temp_module": [41], "temp_air": [21]}
    assert columns(read(*lines, columns={"temp_module": "tmod3", "temp_air": "none"})) == {
        "temp_module": [42]
    }


def test_horizontal_irradiance_is_taken_only_on_request():
    lines = ("time,GHI,Tamb", "2024-06-01 10:00,500,20")
    assert "poa_global" not in columns(read(*lines))
    assert '--column poa_global="GHI"' in notes(read(*lines))
    assert columns(read(*lines, columns={"poa_global": "GHI"}))["poa_global"] == [500]


@pytest.mark.parametrize(
    "change",
    [
        {"poa_global": lambda rows: rows.poa_global / 1000},
        {"temp_air": lambda rows: rows.temp_air + 273.15},
        {
            "temp_air": lambda rows: rows.temp_air * 1.8 + 32,
            "temp_module": lambda rows: rows.temp_module * 1.8 + 32,
        },
    ],
)
def test_values_settle_a_unit_that_nothing_states(change):
    telemetry = read(sunny_days().assign(**change).to_csv())
    pd.testing.assert_frame_equal(telemetry.sites[""], sunny_days(), check_freq=False, check_index_type=False)
    assert "--unit" in notes(telemetry)


def test_a_night_is_not_taken_for_kilowatts():
    assert columns(read("time,POA", "2024-06-01 01:00,0.4", "2024-06-01 02:00,1.1")) == {
        "poa_global": [0.4, 1.1]
    }


@pytest.mark.parametrize(
    ("name", "header", "factor"),
    [
        ("poa_global", "POA (kW/m2)", 1),
        ("poa_global", "POA (W/m2)", 1e-3),
        ("temp_air", "Tamb (K)", 1),
        ("temp_air", "Tamb (°C)", 3),
    ],
)
def test_a_stated_unit_that_the_values_contradict_is_refused(name, header, factor):
    rows = sunny_days()
    text = rows.assign(**{name: rows[name] * factor}).rename(columns={name: header}).to_csv()
    with pytest.raises(InputError, match=f"--unit {name}="):
        read(text)


def test_celsius_under_a_fahrenheit_header_is_doubted():
    assert "--unit temp_air=C" in notes(read(sunny_days().rename(columns={"temp_air": "Tamb (°F)"}).to_csv()))


def test_settled_options_read_one_more_row_in_the_same_way():
    rows = sunny_days(3).assign(poa_global=lambda rows: rows.poa_global / 1000, site="only", energy=1.234)
    rows = rows.assign(energy=rows.poa_global.round(3) + 1).rename(columns={"energy": "Energy (kWh)"})
    lines = rows.to_csv(sep=";", decimal=",", date_format="%d/%m/%Y %H:%M").splitlines()
    whole = read("Title", *lines, stamps="end")
    assert whole.header_lines == 2
    for row in (2, 12):
        part = read_telemetry(f"Title\n{lines[0]}\n{lines[row + 1]}\n".encode(), whole.settled, 1)
        pd.testing.assert_frame_equal(part.sites[""], whole.sites[""].iloc[[row]], check_like=True)
    other = read_telemetry(f"{lines[0]}\n{lines[1].replace('only', 'new')}\n".encode(), whole.settled, 1)
    assert list(other.sites) == ["new"]


def test_the_sheet_with_telemetry_is_found():
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for name, air in (("June", 1.234), ("July", 25)):
        sheet = book.create_sheet(name)
        sheet.append(["Date", "Time", "Tamb", "Pac"])
        sheet.append([dt.date(2024, 6, 1), dt.time(10, 30), air, "1,5"])
    book.save(file := io.BytesIO())
    telemetry = read_telemetry(file.getvalue(), ReadOptions(), 10)
    assert (times(telemetry), columns(telemetry)) == (
        ["2024-06-01 10:30:00"],
        {"temp_air": [1.234], "power_ac": [1.5]},
    )
    assert '"July"' in notes(telemetry)
    assert columns(read_telemetry(file.getvalue(), ReadOptions(sheet="july"), 10))["temp_air"] == [25]


def test_parquet_with_a_zone_on_an_unnamed_index():
    rows = (
        sunny_days()
        .tz_localize("Europe/Madrid")
        .rename_axis(None)
        .assign(site=pd.Categorical(["a", "b"] * 24))
    )
    telemetry = read_telemetry(rows.to_parquet(), ReadOptions(), 10)
    assert times(telemetry, "a")[0] == "2024-05-31 22:00:00"
    assert telemetry.input_rows.stamp[0] == "2024-06-01T00:00:00+02:00"


RECORDS = [{"time": "2024-06-01T10:00", "Tamb": 20}, {"time": "2024-06-01T11:00", "Tamb": 21}]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS, indent=1),
        "\n".join(map(json.dumps, RECORDS)) + '\n{"time": "2024-',
        json.dumps({"count": 2, "result": {"rows": RECORDS}}),
        json.dumps({"hourly": pd.DataFrame(RECORDS).to_dict("list")}),
        pd.DataFrame(RECORDS).to_json(orient="split"),
        json.dumps([{"time": each["time"], "weather": {"Tamb": each["Tamb"]}} for each in RECORDS]),
    ],
)
def test_json_in_its_usual_shapes(text):
    assert columns(read(text)) == {"temp_air": [20, 21]}


def test_a_record_reads_the_same_alone_and_in_a_batch():
    records = [
        {"timestamp": "2024-06-01T12:00:00+02:00", "site": "a", "poa_global": 0.5, "temp_air": 290},
        {"ts": 1717236060, "site": "a", "ambient_temp_f": "68", "inv1_power_kw": 2, "note": [1]},
        {"timestamp": 1717236120000, "site": 1.5, "temp_air": None, "wind_speed": "n/a", "power_ac": "1.234"},
        {"timestamp": "2024-06-01T10:03:00Z", "device": "X", "power_ac": 950, "temp_air": True},
    ]
    together = read_records(records, ReadOptions())
    assert columns(together, "a")["temp_air"] == [290, 20]
    assert list(together.sites) == ["a", "1.5", ""]
    for record in records:
        ((site, alone),) = read_records([record], ReadOptions()).sites.items()
        assert (
            alone.iloc[0].dropna().to_dict()
            == together.sites[site].loc[alone.index[0]].dropna().to_dict()
            != {}
        )


def test_bad_records_do_not_cost_the_good_one():
    telemetry = read_records(
        [{"timestamp": "soon", "temp_air": 1}] * 30 + [{"timestamp": 1717236060, "temp_air": 2}],
        ReadOptions(),
    )
    assert columns(telemetry) == {"temp_air": [2]}
    assert "30 rows" in notes(telemetry)


@pytest.mark.parametrize(
    "options",
    [
        *({"columns": {"sun": "G"}}, {"columns": {"temp_air": " "}}, {"units": {"temp_air": "mph"}}),
        *({"date_order": "dym"}, {"timezone": "Mars/Olympus"}, {"timezone": "../x"}, {"stamps": "middle"}),
        *({"encoding": "zip"}, {"interval": float("nan")}),
    ],
)
def test_a_wrong_option_is_refused(options):
    with pytest.raises(InputError, match="--"):
        ReadOptions(**options)


CELLS = [
    *(
        "time",
        "date",
        "Tamb",
        "POA",
        "site",
        "inverter",
        "Pac",
        "Energy (kWh)",
        "Temp",
        "kW",
        "°F",
        "",
        '"',
        "-",
        "é",
    ),
    *(
        "2024-06-01 10:00",
        "2023-10-29 02:00",
        "2024-06-01T10:00Z",
        "1/2/24",
        "10:00",
        "1",
        "1,234",
        "1e400",
        "-9999",
    ),
]


def check_rows(read_them):
    try:
        telemetry = read_them()
    except InputError:
        return
    for rows in telemetry.sites.values():
        assert rows.index.is_monotonic_increasing and rows.index.is_unique and not rows.index.hasnans
        assert str(rows.index.dtype) == "datetime64[us]" and (rows.dtypes == "float64").all()
    for site, time in telemetry.input_rows.dropna()[["site", "timestamp"]].itertuples(index=False):
        assert time in telemetry.sites[site].index


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from(CELLS[:12]), max_size=3),
    st.lists(
        st.tuples(st.sampled_from(CELLS[12:20]), st.lists(st.sampled_from(CELLS), max_size=4)), max_size=6
    ),
    st.sampled_from(",;\t "),
)
def test_any_jumble_gives_sound_rows_or_a_refusal(names, rows, separator):
    lines = [["time", "Tamb", *names], *([first, *rest] for first, rest in rows)]
    content = "\n".join(map(separator.join, lines)).encode()
    looks_like_telemetry(content)
    check_rows(lambda: read_telemetry(content, ReadOptions(), 1))
    check_rows(
        lambda: read_records([dict(zip(lines[0], line, strict=False)) for line in lines[1:]], ReadOptions())
    )
