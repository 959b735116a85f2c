"""`pvscope stereo`, as a user runs it."""

import numpy as np
import pytest
from PIL import Image

from pvscope_stereo.encoder import psnr
from tests.support.running import json_lines, pvscope


def test_a_pair_is_encoded_restored_and_exported(real_data, tmp_path):
    left, right = (real_data / "stereo" / "pairs" / "tsukuba" / f"{side}.png" for side in ("left", "right"))
    done = pvscope("stereo", "encode", left, right, "-o", "new/pair.mpo", "--json", cwd=tmp_path)
    (figures,) = json_lines(done.stdout)
    assert (done.returncode, figures["right_quality"]) == (0, 65)
    assert figures["encoded_bytes"] == (tmp_path / "new" / "pair.mpo").stat().st_size

    outputs = "--left l.png --right r.png --side-by-side s.jpg --anaglyph a.tif --disparity d.npy"
    assert pvscope("stereo", "decode", "new/pair.mpo", *outputs.split(), cwd=tmp_path).returncode == 0
    with Image.open(tmp_path / "new" / "pair.mpo") as mpo:
        assert np.array_equal(mpo, Image.open(tmp_path / "l.png"))
        mpo.seek(1)
        original, plain, restored = map(np.asarray, (Image.open(right), mpo, Image.open(tmp_path / "r.png")))
    gain = psnr(original, restored) - psnr(original, plain)
    assert gain == pytest.approx(figures["plain_loss_db"] - figures["loss_db"], abs=0.002)
    assert [Image.open(tmp_path / name).size for name in ("s.jpg", "a.tif")] == [(768, 288), (384, 288)]
    assert 4 < np.nanmedian(np.load(tmp_path / "d.npy")) < 8


def test_a_camera_s_file_gets_smaller(real_data, tmp_path):
    camera = real_data / "stereo" / "mpo" / "frozenpond.mpo"
    done = pvscope("stereo", "encode", camera, "-o", tmp_path / "small.mpo")
    assert "% smaller" in done.stdout
    assert (tmp_path / "small.mpo").stat().st_size < camera.stat().st_size


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("encode a.jpg gone.jpg -o out.mpo", 1, "gone.jpg"),
        ("decode a.jpg --right out.png", 1, "only one view"),
        ("encode a.jpg a.jpg -o out.mpo --right-quality 60 --max-loss 1", 2, "Give one"),
        ("decode a.jpg --left a.jpg", 2, "overwritten"),
        ("decode a.jpg --left out.xyz", 2, "ending"),
        ("decode a.jpg", 2, "--left"),
    ],
)
def test_a_slip_is_explained_and_writes_nothing(tmp_path, arguments, status, cause):
    Image.new("RGB", (32, 32)).save(tmp_path / "a.jpg")
    done = pvscope("stereo", *arguments.split(), cwd=tmp_path)
    assert done.returncode == status
    assert cause in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["a.jpg"]
