"""Reading I-V curves and flash tables, bringing them to STC, and matching them to photos."""

import csv
from contextlib import suppress
from pathlib import PurePath

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvlib.pvsystem import calcparams_desoto, i_from_v, singlediode

from pvscope.errors import InputError
from pvscope_power.measurements import Conditions, Measurement, read_measurements
from pvscope_power.measurements.records import MeasurementMatcher


def read(text, **options):
    return read_measurements(text.encode(), 10, **options)


def simulated(irradiance=1000, temperature=25):
    """De Soto's model of a 60-cell module, which shares nothing with the translation."""
    return calcparams_desoto(irradiance, temperature, 0.0045, 1.56, 9.31, 2e-10, 830, 0.27)


def sweep(*conditions):
    volts = np.linspace(0, singlediode(*simulated(*conditions))["v_oc"], 120)
    return volts, i_from_v(volts, *simulated(*conditions))


def rows(volts, amperes, form="{:.3f},{:.3f}"):
    return "".join(form.format(*point) + "\n" for point in zip(volts, amperes, strict=True))


AT_STC = singlediode(*simulated())
VOLTS, AMPERES = sweep()


@pytest.mark.parametrize(
    "text",
    [
        "v,i\n" + rows(VOLTS, AMPERES),
        "Current (A),Voltage (V)\n" + rows(AMPERES[::-1], VOLTS[::-1]),
        "Voltage [mV],Current [mA]\n" + rows(1000 * VOLTS, 1000 * AMPERES, "{:.0f},{:.0f}"),
        "U\tI\nV\tmA\n" + rows(VOLTS, 1000 * AMPERES, "{:.2f}\t{:.0f}"),
        "Spannung;Strom\n" + rows(VOLTS[4:-1], AMPERES[4:-1], "{:.3f};{:.3f}").replace(".", ","),
        "Tracer export\n\nvoltage,current\n" + rows(VOLTS, -AMPERES),
    ],
    ids=["plain", "backwards", "milli", "row of units", "decimal comma", "source meter"],
)
def test_a_curve_is_read_however_it_is_written(text):
    (found,) = read(text).measurements
    expected = (AT_STC["p_mp"], AT_STC["v_oc"], AT_STC["i_sc"])
    assert (found.pmp_w, found.voc_v, found.isc_a) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("conditions", [(800, 45), (700, 10), (1100, 60)])
def test_curves_and_rows_come_back_to_stc(conditions):
    curve, raw = "v,i\n" + rows(*sweep(*conditions)), singlediode(*simulated(*conditions))
    figures = ",".join(f"{each:.4f}" for each in (raw["p_mp"], raw["v_oc"], raw["i_sc"], *conditions))
    for readings in (
        read(curve, conditions=Conditions(*conditions)),
        read("Irradiance: {} W/m²\nModule temperature: {} °C\n".format(*conditions) + curve),
        read(f"Pmax,Voc,Isc,Irradiance,Tmod\n{figures}\n"),
    ):
        (found,) = readings.measurements
        expected = (AT_STC["p_mp"], AT_STC["v_oc"], AT_STC["i_sc"])
        assert (found.pmp_w, found.voc_v, found.isc_a) == pytest.approx(expected, rel=0.02)
        assert "translated to STC" in readings.notes[0]


@pytest.mark.parametrize(
    ("text", "options", "watts"),
    [
        ("serial,Pmax [kW]\n007,0.29\n", {}, 290),
        ("serial;Pmpp\n007;290,5 W\n", {}, 290.5),
        ("serial,Vmp,Imp\n007,32,9\n", {}, 288),
        ("serial,Pmp,Temperature\n007,290,30\n", {}, 290),
        ("serial,Pmp,Temperature\n007,290,30\n", {"translate": True}, 290 / 0.98),
        ("serial,Pmp,Temperature (°F)\n007,270,122\n", {}, 300),
        ("serial,Pmp,Temperature\n007,270,50\n", {"translate": False}, 270),
        ("serial,Pmp,Temperature\n007,270,50\n", {"gamma_pmp": -0.002}, 270 / 0.95),
        ("serial,Pmp,Pmp STC,Voc,Isc,Irradiance\n007,175,290,38,5.8,600\n", {}, 290),
        ("serial,Vmp STC,Imp STC,Irradiance\n007,32,9,600\n", {}, 288),
    ],
)
def test_a_flash_table_is_corrected_once(text, options, watts):
    (found,) = read(text, **options).measurements
    assert (found.serial, found.pmp_w) == ("007", pytest.approx(watts))


def test_totals_and_rows_without_power_are_no_modules():
    readings = read("serial,pmp\nA,290\nB,n/a\nC,280\nTotal,570\nAverage:,285\n")
    assert [each.serial for each in readings.measurements] == ["A", "C"]
    assert readings.notes[1:] == [
        "Rows without a power are passed over: 1.",
        "Rows of totals or averages are passed over: 2.",
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n1,2\n", "No row names a power"),
        ("serial,pmp\n", "no measurement"),
        ("serial,pmp\nA,290\nB,about 280\n", 'Line 3: the Pmp "about 280" is no number'),
        ("serial,pmp\nA,290,5\n", "more values than the header"),
        ("serial,pmp,pmax\nA,290,280\n", "both give the Pmp"),
        ("serial,pmp,vmp,imp\nA,0.29,32,9\n", "Vmp times Imp is 288 W"),
        ("serial,pmp,voc,isc\nA,390,39,9\n", "above Voc times Isc"),
        ("serial,p_rel\nA,95\n", "name its unit"),
        ("serial,pmp,irradiance\nA,290,0.85\n", "name its unit"),
        ("v,i\n" + rows(VOLTS[:80], AMPERES[:80]), "stops short"),
        ("v,i\n" + rows(VOLTS, AMPERES) + rows(*sweep(500, 25)), "no single sweep"),
    ],
    ids=lambda value: value[:24],
)
def test_a_doubtful_table_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@given(
    st.sampled_from(["v,i", "file,v,i", "serial,pmp,irradiance", "vmp,imp,temp"]),
    st.lists(st.lists(st.sampled_from(["", "0", "1", "9.5", "-3", "800", "x", "1e999"]), max_size=3)),
)
def test_any_table_gives_finite_power_or_a_refusal(header, cells):
    with suppress(InputError):
        found = read("\n".join([header, *map(",".join, cells)])).measurements
        assert all(np.isfinite(each.pmp_w) for each in found)


def test_real_curves_give_the_power_of_their_labels(real_data):
    folder = real_data / "el/ucf_el_iv"
    labels = csv.DictReader((folder / "labels.csv").read_text().splitlines())
    expected = {row["file"]: float(row["pmp_w"]) for row in labels if row["pmp_w"]}
    found = read_measurements((folder / "iv_curves.csv").read_bytes(), 10).measurements
    assert {each.file: each.pmp_w for each in found} == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(
    ("file", "count", "first"),
    [
        ("sandia_pv_iv_el_AnonDB.csv", 616, (257.3, 270, 8.876)),
        ("ucf_workshop_el_features_iv.csv", 102, (291.221583, 295, 9.63565)),
    ],
)
def test_real_flash_tables_keep_measured_and_nameplate_apart(real_data, file, count, first):
    found = read_measurements((real_data / "el/tables" / file).read_bytes(), 10).measurements
    assert (len(found), (found[0].pmp_w, found[0].rated_power_w, found[0].isc_a)) == (count, first)


MATCHER = MeasurementMatcher(
    [
        Measurement(2, file="east\\m1.JPG"),
        Measurement(3, file="west/m1.jpg"),
        Measurement(4, serial="A1"),
        Measurement(5, serial="A1-2"),
    ]
)


@pytest.mark.parametrize(
    ("photo", "line"),
    [("/p/east/m1.png", 2), ("/p/west/m1.jpg", 3), ("el_a1.jpg", 4), ("A1-2.jpg", 5), ("A1/0001.jpg", 4)],
)
def test_a_photo_finds_its_row_by_name_or_serial(photo, line):
    assert MATCHER.measurement_of(PurePath(photo)).line == line


@pytest.mark.parametrize(("photo", "cause"), [("A12.jpg", "No measurement"), ("m1.jpg", "lines 2 and 3")])
def test_no_row_is_guessed(photo, cause):
    with pytest.raises(InputError, match=cause):
        MATCHER.measurement_of(PurePath(photo))
