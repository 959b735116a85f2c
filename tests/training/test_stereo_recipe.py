import pytest

from benchmarks.stereo_pairs import as_file, read_pair
from pvscope_stereo.encoder import encode, read_file_pair
from pvscope_stereo.restoring.restorer import Restorer

# The training modules are imported inside the test, so that this file is collected without torch.
pytestmark = pytest.mark.train


def test_the_recipe_runs_through_to_a_model_that_restores(real_data, tmp_path, monkeypatch):
    from pvscope_stereo.training.__main__ import main

    monkeypatch.setenv("PVSCOPE_TEST_DATA", str(real_data))
    main(["--pairs", "6", "--steps", "60", "--out", str(tmp_path / "restorer.onnx")])
    originals = read_file_pair(*map(as_file, read_pair("cones", real_data)), 10)
    encoded = encode(originals, Restorer(tmp_path / "restorer.onnx"))
    assert encoded.loss_db < encoded.plain_loss_db - 0.2
