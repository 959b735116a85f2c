import numpy as np
import pytest

from pvscope_el.cell_judge import SHIPPED_MODEL
from pvscope_el.regions import RegionFinder
from tests.support.el_cells import cracked, drawn_cell, read_table

# The training modules are imported inside the tests, so that this file is collected without torch.
pytestmark = pytest.mark.train


def test_a_few_steps_give_a_model_that_serves_what_the_decoder_learnt(real_data, tmp_path, monkeypatch):
    import torch
    from safetensors.torch import load_file

    from pvscope_el.preprocessing import network_input
    from pvscope_el.training import datasets, networks, regions

    monkeypatch.setenv("PVSCOPE_TEST_DATA", str(real_data))
    monkeypatch.setattr(
        regions, "masked_training_cells", lambda data: datasets.masked_training_cells(data)[::8]
    )
    model, weights = tmp_path / "regions.onnx", tmp_path / "regions.safetensors"
    regions.main(
        ["--cells", str(SHIPPED_MODEL), "--model", str(model), "--steps", "3", "--checkpoint", str(weights)]
    )

    cell = cracked(drawn_cell()).astype(np.float32)
    backbone = networks.Backbone(SHIPPED_MODEL)
    decoder = networks.RegionDecoder(backbone.widths()).eval()
    decoder.load_state_dict(load_file(weights))
    with torch.no_grad():
        exact = decoder(*networks.decoder_inputs(backbone, [network_input(cell, 256)], torch.float32))
    chances = RegionFinder(model).run(cell)[1]
    served, exact = np.log(chances / (1 - chances)).ravel(), exact.numpy().ravel()
    # So early the logits vary by less than one step of their bytes, which limits the correlation.
    assert np.abs(served - exact).max() < 16 / 255
    assert np.corrcoef(served, exact)[0, 1] > 0.6


def test_no_source_photo_is_in_two_parts(real_data):
    from pvscope_el.training import datasets

    sources = {row["name"]: row["source_image"] for row in read_table(real_data / "el/escdd/index.csv")}
    parts = [
        {sources[name] for name, _, _ in datasets.escdd_frames(real_data, part)}
        for part in ("train", "validation", "test")
    ]
    assert sum(map(len, parts)) == len(set.union(*parts)) == len(set(sources.values()))
