"""Numbers in text, TIFF and .npy files, and their units."""

import numpy as np
import pytest

from pvscope.errors import InputError
from pvscope.pictures.thermograms import (
    Overrides,
    is_thermal,
    looks_like_thermal,
    read_thermogram,
    split_frames,
)
from tests.support import thermal_files as files

SCENE = files.scene(24, 32)
CSV = files.text(SCENE)
ROWS = CSV.splitlines()
COLUMN_NUMBERS = ",".join(map(str, range(32)))
IRBIS = "[Settings]\nImageWidth=32\nImageHeight=24\nShotRange=20;55\nTempUnit=°C\n\n[Data]\n"
CENTIKELVIN = ((SCENE + files.KELVIN) * 100).round().astype(np.uint16)
TLINEAR = b'<rdf:RDF><rdf:Description FLIR:TlinearGain="0.04"/></rdf:RDF>'
GDAL_SCALE = '<Item role="scale">0.01</Item><Item role="unittype">K</Item>'

EXPORTS = {
    "plain": CSV.encode(),
    "UTF-8 mark": CSV.encode("utf-8-sig"),
    "UTF-16": files.text(SCENE, "\t", end="\r\n").encode("utf-16"),
    "UTF-16 without a mark": CSV.encode("utf-16-be"),
    "decimal commas": files.text(SCENE, ";", ",", ";\r\n").encode(),
    "decimal commas and spaces": files.text(SCENE, "  ", ",").encode(),
    "comma and space": files.text(SCENE, ", ").encode(),
    "quoted": "".join(f'"{row}"\n' for row in files.text(SCENE, '","', ",").splitlines()).encode(),
    "empty lines": files.text(SCENE, end="\r\r\n").encode(),
    "FLIR Tools": ("File:,a.jpg\nRefl. temp.:,20.0 °C\n\nFrame 1," + "\n,".join(ROWS)).encode("cp1252"),
    "label on one row": ("Frame 1," + CSV).encode(),
    "indexed": "\n".join([f",{COLUMN_NUMBERS}", *(f"{n},{row}" for n, row in enumerate(ROWS))]).encode(),
    "column numbers": f"{COLUMN_NUMBERS}\n{CSV}".encode(),
    "index on the right": "\n".join(f"{row},{n}" for n, row in enumerate(ROWS)).encode(),
    "from the right": (
        ",".join(f"X{31 - n}" for n in range(32)) + "\n" + files.text(SCENE[:, ::-1])
    ).encode(),
    "row of dashes": (",".join("-" * 32) + "\n" + CSV).encode(),
    "IRBIS": (IRBIS + files.text(SCENE, "\t", ",", "\t\r\n")).encode("cp1252"),
    "kelvin": files.text(SCENE + files.KELVIN).encode(),
    "Fahrenheit": ("Temperature [°F]\nAir: 20 °C\n" + files.text(SCENE * 1.8 + 32)).encode(),
    "units in cells": files.text(SCENE * 1.8 + 32, " °F;", end=" °F\n").encode(),
}
BINARIES = {
    "float TIFF": files.tiff(SCENE.astype(np.float32)),
    "kelvin TIFF": files.tiff(SCENE + files.KELVIN),
    "centikelvin TIFF": files.tiff(CENTIKELVIN, compression="lzw"),
    "centikelvin PNG": files.picture(CENTIKELVIN, "PNG"),
    "Fahrenheit TIFF": files.tiff(SCENE * 1.8 + 32, description="unit=F"),
    "linear counts": files.tiff(CENTIKELVIN // 4, extratags=[(700, "B", len(TLINEAR), TLINEAR)]),
    "scaled by GDAL": files.tiff(CENTIKELVIN, extratags=[(42112, "s", 0, GDAL_SCALE)]),
    "behind a picture": files.tiff(np.zeros((96, 128, 3), np.uint8), SCENE),
    "npy": files.npy(SCENE),
    "npy by columns": files.npy(np.asfortranarray(SCENE.astype(">f4"))),
}


def read(data):
    return read_thermogram(data, 250)


@pytest.mark.parametrize("name", EXPORTS | BINARIES)
def test_every_export_gives_the_same_temperatures(name):
    data = (EXPORTS | BINARIES)[name]
    frame = read(data)
    assert frame.radiometric and split_frames(data, 250, 1) is None
    np.testing.assert_allclose(frame.values, SCENE, atol=0.04)


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_are_recognised(name):
    assert looks_like_thermal(EXPORTS[name]) and is_thermal(EXPORTS[name])


def test_a_wide_matrix_is_recognised_by_its_first_rows():
    assert looks_like_thermal(files.text(files.scene(16, 1280), "\t").encode("utf-16")[:65536])


@pytest.mark.parametrize(
    "data",
    [
        files.tiff((SCENE * 100 + 5000).astype(np.uint16)),
        files.tiff(CENTIKELVIN, description="raw counts"),
        files.tiff(SCENE / 55),
        files.tiff(files.levels_of(SCENE).astype(np.float32)),
        files.text(SCENE * 1.8 + 60).encode(),
        ("Unit: K\n" + CSV).encode(),
    ],
    ids=["counts", "said to be counts", "normalised", "grey levels", "perhaps Fahrenheit", "wrong unit"],
)
def test_doubtful_numbers_are_no_temperatures(data):
    frame = read(data)
    assert not frame.radiometric and frame.why_no_temperatures
    np.testing.assert_allclose(frame.values, (SCENE - 20) / 35, atol=0.01)


def test_a_guessed_unit_and_an_unused_override_are_told():
    guess, unused = read_thermogram(CSV.encode(), 250, Overrides(emissivity=0.8)).warnings
    assert "read as degrees Celsius" in guess and "not applied" in unused
    assert read(EXPORTS["IRBIS"]).warnings == ()


@pytest.mark.parametrize("gap", ["", "NaN", "n/a", "-9999", "inf"])
def test_gaps_are_filled_and_told(gap):
    frame = read((gap + CSV[CSV.index(",") :]).encode())
    assert frame.values[0, 0] == pytest.approx(np.median(SCENE), abs=0.1)
    assert "1 of 768 pixels" in frame.warnings[-1] + frame.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV[:-40], "Line 24 has 26 cells"),
        (CSV.replace(ROWS[4][:11], ROWS[4][:6] + "#REF!", 1), "Line 5 holds '#REF!'"),
        (IRBIS + "\n".join(ROWS[:20]), "announces 32 × 24"),
        ("\n".join([*ROWS[:10], "page 2", *ROWS[10:]]), "interrupted after line 10"),
    ],
    ids=["cut off", "error cell", "missing rows", "text between"],
)
def test_broken_matrices_name_the_place(text, message):
    with pytest.raises(InputError, match=message):
        read(text.encode())


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(f"2024-05-01 10:{n:02}:00,{row}" for n, row in enumerate(ROWS)),
        "\n".join(f"{1714557600 + 60 * n},{row}" for n, row in enumerate(ROWS)),
        ",".join(f"{name}_{n}" for n in range(8) for name in ("poa", "wind", "air", "power")) + "\n" + CSV,
        files.text(SCENE * np.tile([30, 0.1], 16)),
        files.text(SCENE, ",", ","),
        "0 0.51 0.43 0.02 0.03\n" * 30,
        "Flown at noon, in a light wind.\n",
    ],
    ids=["times", "epochs", "named columns", "unlike columns", "commas twice", "labels", "notes"],
)
def test_tables_and_notes_are_no_matrices(text):
    assert not looks_like_thermal(text.encode())
    with pytest.raises(InputError, match="not a"):
        read(text.encode())


def test_no_real_table_looks_like_a_matrix(real_data):
    tables = [*(real_data / "telemetry").rglob("*.csv"), *(real_data / "ir").glob("pv_*/**/*.csv")]
    assert tables
    for path in tables:
        with path.open("rb") as file:
            assert not looks_like_thermal(file.read(65536)), path.name


@pytest.mark.parametrize(
    "data",
    [
        "".join(f"Frame {n + 1}\n{files.text(SCENE + n)}" for n in range(3)).encode(),
        "".join(f"Frame {n + 1}," + files.text(SCENE + n, end="\n,")[:-1] for n in range(3)).encode(),
        "\n".join(files.text(SCENE + n) for n in range(3)).encode(),
        files.tiff(*(SCENE + files.KELVIN + n for n in range(3)), description="kelvin"),
    ],
    ids=["titled", "labelled", "parted by empty lines", "TIFF stack"],
)
def test_sequences_give_every_frame(data):
    frames = [read(still).values for _, still in split_frames(data, 250, 1)]
    np.testing.assert_allclose(frames, [SCENE, SCENE + 1, SCENE + 2], atol=0.01)


def test_one_real_scene_in_four_formats(real_data):
    stem = real_data / "ir/matrix_formats/test_image"
    first, *others = (read(stem.with_suffix(end).read_bytes()) for end in (".jpg", ".csv", ".txt", ".tif"))
    for other in others:
        np.testing.assert_allclose(other.values, first.values, atol=0.01)
    assert not read(stem.with_name("test_image_raw16.png").read_bytes()).radiometric


def test_pickles_are_not_opened():
    with pytest.raises(InputError, match="no plain matrix"):
        read(files.npy(np.array([[{}, {}]], object)))
