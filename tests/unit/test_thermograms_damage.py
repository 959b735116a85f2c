"""Whatever happens to a file, it is read or refused: quietly, and within bounded memory."""

import os
import struct
import tracemalloc
from itertools import islice

import cv2
import numpy as np
import pytest

from pvscope.errors import InputError, LimitError
from pvscope.pictures.thermograms import is_thermal, looks_like_thermal, read_thermogram, split_frames
from tests.support import thermal_files as files

ROUNDS = int(os.environ.get("PVSCOPE_FUZZ_ROUNDS", 40))
MEGAPIXELS = 1
MOST_BYTES = 100e6
SCENE = files.scene(24, 32)
COLOURS = cv2.applyColorMap(files.levels_of(SCENE), cv2.COLORMAP_JET)[..., ::-1]
POSED = files.with_xmp(files.picture(COLOURS), GimbalYawDegree=3, GimbalPitchDegree=-90, GpsLatitude=4)
FILES = {
    "FLIR raw": files.flir_jpeg(SCENE),
    "FLIR PNG": files.flir_jpeg(SCENE, ">", "png"),
    "DJI": files.dji_jpeg(files.scene(512, 640), files.picture(files.levels_of(SCENE))),
    "false-colour JPEG": POSED,
    "false-colour PNG": files.picture(COLOURS, "PNG"),
    "float TIFF": files.tiff(SCENE.astype(np.float32), description="unit=C"),
    "TIFF stack": files.tiff(*[(SCENE * 100).astype(np.uint16)] * 3, compression="zlib"),
    "irb": files.irb([files.irb_block(SCENE)]),
    "irb sequence": files.irb([files.irb_block(SCENE, run_length=True)] * 3, chained=True),
    "CSV": ("Unit: °C\nFrame 1," + files.text(SCENE, end="\n,")).encode(),
    "UTF-16 text": files.text(SCENE, ";", ",").encode("utf-16"),
    "npy": files.npy(SCENE),
}
EXTREMES = [b"\xff" * 4, bytes(4), b"\xff\xff\xff\x7f", b"\x7f\x80\0\0", b"\0\0\x80\x7f", b"e999", b'\n",\t']

pytestmark = pytest.mark.filterwarnings("error")


def damaged(data, random):
    """Most changes fall near either end, where the headers and the parameters are."""
    copy = bytearray(data)
    for _ in range(random.integers(1, 5)):
        offset = int(len(copy) ** random.random()) - 1
        place = random.choice([offset, len(copy) - 1 - offset, random.integers(len(copy))])
        match random.integers(8):
            case 0:
                del copy[max(place, 1) :]
            case 1:
                del copy[max(place, 1) : place + random.integers(1, 40)]
            case 2 | 3 | 4:
                copy[place : place + 4] = EXTREMES[random.integers(len(EXTREMES))]
            case _:
                copy[place] = random.integers(256)
    return bytes(copy)


def read_or_refuse(data):
    assert isinstance(is_thermal(data), bool) and isinstance(looks_like_thermal(data[:65536]), bool)
    try:
        for _, still in islice(split_frames(data, MEGAPIXELS, 5) or [(0, data)], 4):
            frame = read_thermogram(still, MEGAPIXELS)
            assert frame.values.ndim == 2 and frame.values.dtype == np.float32
            assert np.isfinite(frame.values).all()
            assert frame.radiometric or (
                frame.why_no_temperatures and 0 <= frame.values.min() <= frame.values.max() <= 1
            )
    except InputError as error:
        assert str(error).endswith(".") and ". " in str(error)  # A cause and a remedy.


def fuzz(data, rounds):
    random = np.random.default_rng(len(data))
    tracemalloc.start()
    try:
        for _ in range(rounds):
            read_or_refuse(damaged(data, random))
        assert tracemalloc.get_traced_memory()[1] < MOST_BYTES
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", FILES)
def test_damaged_files(name, capfd):
    fuzz(FILES[name], ROUNDS)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    "name", ["pv_xt2_grey_flight/DJI_345_T.JPG", "pv_ground_false_colour/Record_2026-01-05_13-40-00.tiff"]
)
def test_damaged_real_metadata(real_data, name):
    fuzz((real_data / "ir" / name).read_bytes(), ROUNDS // 4)


@pytest.mark.parametrize(("name", "codec"), [("a.mp4", "mp4v"), ("a.avi", "MJPG")])
def test_damaged_video(tmp_path, name, codec, capfd):
    data = files.video(tmp_path / name, [files.levels_of(SCENE)] * 6, codec)
    capfd.readouterr()
    fuzz(data, ROUNDS // 2)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("name", FILES)
def test_the_size_limit_names_its_setting(name):
    with pytest.raises(LimitError, match=r"limit.*PVSCOPE_MAX_MEGAPIXELS"):
        read_thermogram(FILES[name], 0.0005)


def test_a_huge_size_is_refused_from_the_header():
    block = bytearray(files.irb_block(SCENE))
    struct.pack_into("<HH", block, 4, 60_000, 60_000)
    with pytest.raises(LimitError, match="3600 megapixels"):
        read_thermogram(files.irb([bytes(block)]), 250)


@pytest.mark.parametrize(
    "data", [b"", b"\0" * 99, b"\n" * 99, b"\xff\xd8\xff", b"II*\0", b"\xffIRB\0", b"\xff\xfe1"]
)
def test_next_to_nothing_is_refused(data):
    assert not is_thermal(data) or data.startswith(b"\xffIRB")
    with pytest.raises(InputError):
        read_thermogram(data, 250)
