"""Grey and false-colour pictures, and video."""

import cv2
import numpy as np
import pytest
import tifffile

from pvscope.errors import CannotJudgeError, InputError, LimitError
from pvscope.pictures.thermograms import is_thermal, looks_like_thermal, read_thermogram, split_frames, video
from pvscope.pictures.thermograms.false_colour import CHROMA_WEIGHT, known_palettes
from tests.support import thermal_files as files

LEVELS = files.levels_of(np.minimum(files.scene(192, 256), 42))
PALETTES = {palette.name: palette for palette in known_palettes()}


def read(data):
    return read_thermogram(data, 250)


def coloured(name):
    ycrcb = PALETTES[name].colours / [1, CHROMA_WEIGHT, CHROMA_WEIGHT] + [0, 128, 128]
    return cv2.cvtColor(ycrcb.round().astype(np.uint8)[LEVELS], cv2.COLOR_YCrCb2RGB)


def error_of(frame):
    return np.abs(frame.values - LEVELS / 255)


@pytest.mark.parametrize("pixels", [LEVELS, np.dstack([LEVELS] * 3)], ids=["grey", "RGB"])
def test_grey_keeps_its_levels(pixels):
    frame = read(files.picture(pixels, "PNG"))
    assert error_of(frame).max() < 1e-6
    assert not frame.radiometric and "grey picture" in frame.why_no_temperatures


@pytest.mark.parametrize("name", PALETTES)
def test_known_palettes_are_undone(name):
    assert error_of(read(files.picture(coloured(name), "PNG"))).max() < 0.05
    frame = read(files.picture(coloured(name), quality=75))
    assert error_of(frame).mean() < 0.02 and frame.warnings == ()


@pytest.mark.parametrize(
    "knots",
    [
        [(0, 30, 20), (0, 160, 90), (200, 120, 220), (255, 240, 255)],
        [(0, 90, 200), (0, 220, 120), (150, 130, 0), (230, 0, 90)],
    ],
    ids=["brightening", "blue to red"],
)
@pytest.mark.parametrize("file_format", ["PNG", "JPEG"])
def test_unknown_palettes_are_traced(knots, file_format):
    rgb = np.dstack([np.interp(LEVELS, np.linspace(0, 255, 4), channel) for channel in np.transpose(knots)])
    frame = read(files.picture(rgb.astype(np.uint8), file_format))
    assert np.corrcoef(frame.values.ravel(), LEVELS.ravel())[0, 1] > 0.98
    assert "palette is unknown" in frame.warnings[-1]


def test_a_label_is_blanked_and_a_small_hot_spot_is_kept():
    rgb = coloured("ironbow")
    cv2.rectangle(rgb, (2, 2), (80, 22), (150, 150, 150), -1)
    cv2.putText(rgb, "48.1 C", (8, 17), cv2.FONT_HERSHEY_PLAIN, 1, (255, 255, 255))
    rgb[180:182, 100:102] = 255
    frame = read(files.picture(rgb, quality=90))
    assert np.ptp(frame.values[6:19, 8:74]) == 0 and "blanked" in frame.warnings[0]
    assert frame.values[180:182, 100:102].min() > 0.9


def test_only_a_cameras_palette_settles_the_kind():
    assert is_thermal(files.picture(coloured("ironbow")))
    assert not is_thermal(files.picture(coloured("viridis")))  # EL pictures are plotted in it too.


@pytest.mark.parametrize("name", ["pairs/aloe/left.png", "pairs/flowerpots/left.png", "mpo/frozenpond.mpo"])
def test_ordinary_photos_are_refused(real_data, name):
    data = (real_data / "stereo" / name).read_bytes()
    assert not is_thermal(data)
    with pytest.raises(CannotJudgeError, match="ordinary photo"):
        read(data)


def test_a_real_false_colour_picture_follows_its_temperatures(real_data):
    folder = real_data / "ir/matrix_formats"
    undone, celsius = (
        read((folder / name).read_bytes()) for name in ("test_image_colour.png", "test_image.tif")
    )
    assert np.corrcoef(undone.values.ravel(), celsius.values.ravel())[0, 1] > 0.995


def test_an_optris_file_is_one_frame_that_keeps_what_its_picture_clips(real_data):
    path = real_data / "ir/pv_ground_false_colour/Record_2026-01-05_13-40-00.tiff"
    frame, shown = read(path.read_bytes()), tifffile.imread(path, key=0).mean(axis=2)
    assert split_frames(path.read_bytes(), 250, 1) is None and is_thermal(path.read_bytes())
    assert np.corrcoef(frame.values.ravel(), shown.ravel())[0, 1] > 0.85
    assert np.ptp(frame.values[shown == shown.max()]) > 0.1


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    frames = [np.full((48, 64), 8 * number, np.uint8) for number in range(25)]
    return lambda name, codec: files.video(tmp_path_factory.mktemp("video") / name, frames, codec)


@pytest.mark.parametrize(("name", "codec"), [("a.mp4", "mp4v"), ("a.avi", "MJPG"), ("a.mkv", "FFV1")])
def test_video_is_sampled(clip, name, codec):
    data = clip(name, codec)
    frames = dict(split_frames(data, 250, 2))
    assert looks_like_thermal(data[:65536]) and list(frames) == [0, 5, 10, 15, 20]
    for number, still in frames.items():
        assert read(still).values.mean() == pytest.approx(8 * number / 255, abs=0.025)
    assert len(list(split_frames(data, 250, 1000))) == 25
    assert "several frames" in read(data).warnings[-1]


def test_a_broken_video_is_refused_quietly(clip, capfd):
    avi, mp4 = clip("a.avi", "MJPG"), clip("a.mp4", "mp4v")
    capfd.readouterr()
    with pytest.raises(InputError, match="breaks off"):
        list(split_frames(avi[: (avi.index(b"movi") + len(avi)) // 2], 250, 2))
    with pytest.raises(InputError, match="damaged"):
        read(mp4[: len(mp4) // 2])
    assert capfd.readouterr().err == ""


def test_video_limits(clip, monkeypatch):
    data = clip("a.mp4", "mp4v")
    with pytest.raises(LimitError, match="PVSCOPE_MAX_MEGAPIXELS"):
        next(split_frames(data, 0.001, 2))
    monkeypatch.setattr(video, "MAX_FRAMES", 3)
    with pytest.raises(LimitError, match="limit"):
        next(split_frames(data, 250, 2))


def test_a_playlist_is_no_video(clip, tmp_path):
    (tmp_path / "a.mp4").write_bytes(clip("a.mp4", "mp4v"))
    playlist = f"ffconcat version 1.0\nfile {tmp_path / 'a.mp4'}\n".encode()
    assert split_frames(playlist, 250, 2) is None
    with pytest.raises(InputError, match="not a thermal"):
        read(playlist)
