import numpy as np
import pytest

from pvscope_ir.crops import CropClassifier

# The training modules are imported inside the test, so that this file is collected without torch.
pytestmark = pytest.mark.train


def test_the_recipe_runs_through_to_a_model_that_serves(real_data, tmp_path, capsys, monkeypatch):
    import torch
    from safetensors.torch import load_file

    from pvscope_ir.training.crops.__main__ import SHARES, main
    from pvscope_ir.training.crops.network import CropNetwork

    path = "ir/infrared_solar_modules/modules.npz"
    (tmp_path / path).parent.mkdir(parents=True)
    with np.load(real_data / path) as stored:
        few = {name: stored[name][::60] for name in ("images", "labels", "validation")}
    np.savez(tmp_path / path, **few)
    monkeypatch.setenv("PVSCOPE_TEST_DATA", str(tmp_path))
    model, weights = tmp_path / "crops.onnx", tmp_path / "weights"
    main(["--model", str(model), "--epochs", "3", "1", "--weights", str(weights)])

    lines = capsys.readouterr().out.splitlines()
    assert float(lines[2].split()[-1]) < float(lines[0].split()[-1])
    assert lines[-1].startswith("tuning part: binary accuracy")
    classifier = CropClassifier(model)
    assert classifier.version != CropClassifier().version
    crops = few["images"][::10]
    served = np.log([list(verdict.probabilities.values()) for verdict in classifier.classify(list(crops))])

    # Calibration only scales and shifts the logits, so the served ones must follow the networks' own.
    grey, raw = torch.from_numpy(crops)[:, None].float(), 0
    for name, share in SHARES.items():
        network = CropNetwork().eval()
        network.load_state_dict(load_file(weights / f"{name}.safetensors"))
        raw += share * sum(network(grey.flip(axes)) for axes in ((), (2,), (3,), (2, 3))).detach().numpy()
    assert abs(np.corrcoef(served[:, 1] - served[:, 0], raw[:, 1] - raw[:, 0])[0, 1]) > 0.98
