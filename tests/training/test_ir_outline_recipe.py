import json

import numpy as np
import onnxruntime
import pytest

from benchmarks.ir_labels import LABELS
from pvscope_ir.outline import ModuleFinder
from pvscope_ir.outline_tracing import SegmentationMaps, trace_quads
from pvscope_ir.training.outlines import scenes
from pvscope_ir.training.outlines.layout import random_layout
from pvscope_ir.training.outlines.sampler import Sampler
from pvscope_ir.training.outlines.scenes import SCENE_PX, make_scene

# The modules that need torch are imported inside the tests, so that this file is collected without it.
pytestmark = pytest.mark.train


def test_the_recipe_runs_through_to_a_model_that_serves(real_data, tmp_path, monkeypatch):
    import torch

    from pvscope_ir.training.outlines.__main__ import main
    from pvscope_ir.training.outlines.network import OutlineNetwork

    monkeypatch.setenv("PVSCOPE_TEST_DATA", str(real_data))
    first, second = tmp_path / "first.onnx", tmp_path / "second.onnx"
    shared = ["--labels", str(LABELS), "--weights", str(tmp_path), "--simulated-steps", "3"]
    main([*shared, "--model", str(first), "--mixed-steps", "0"])
    main([*shared, "--model", str(second), "--mixed-steps", "3"])

    assert len({ModuleFinder(path).version for path in (first, second, None)}) == 3
    network, planes = OutlineNetwork().eval(), Sampler(0).normal(1, 2, 96, 160)
    network.load_state_dict(torch.load(tmp_path / "mixed.pt", weights_only=True))
    (served,) = onnxruntime.InferenceSession(second).run(None, {"planes": planes})
    np.testing.assert_allclose(served, network(torch.from_numpy(planes)).sigmoid().detach(), atol=1e-4)


def test_the_loss_falls():
    import torch

    from pvscope_ir.training.outlines.network import OutlineNetwork, fit

    torch.manual_seed(0)
    layout = random_layout(Sampler(1), SCENE_PX, 25)
    scene = make_scene(layout.targets()[0], layout.targets())
    losses = list(fit(OutlineNetwork(), lambda: scene, Sampler(0), [2.0] * 15))
    assert losses[-1] < 0.7 * losses[0]


@pytest.mark.parametrize("seed", range(5))
def test_the_exact_maps_trace_back_to_well_formed_modules(seed):
    targets = random_layout(Sampler(seed), SCENE_PX, 25).targets()
    maps = make_scene(targets[0], targets).maps[:3].astype(np.float32) / 255
    _, scores = trace_quads(SegmentationMaps(*maps))
    assert np.median(scores) > 0.97


def test_no_test_frame_is_trained_on(real_data):
    split = json.loads((LABELS / "split.json").read_text())
    assert not set(scenes.THERMAL_BACKDROPS) & set(split["test"])
    assert len(scenes.validation_frames(real_data, LABELS)) == len(split["validation"]) - 1
