import numpy as np
import pytest

from pvscope_el.cell_judge import CellJudge
from pvscope_el.preprocessing import network_input
from pvscope_el.regions import RegionFinder

# The training modules are imported inside the tests, so that this file is collected without torch.
pytestmark = pytest.mark.train

SIDE = 128


@pytest.fixture(scope="module")
def cells(real_data):
    from pvscope_el.training import datasets

    return datasets.elpv_cells(real_data)[::40]


@pytest.fixture(scope="module")
def pictures(cells):
    return np.stack([network_input(cell.pixels.astype(np.float32), SIDE) for cell in cells[::3]])[:, None]


@pytest.fixture(scope="module")
def wide(cells, pictures, tmp_path_factory):
    """ImageNet's weights and a random decoder, in the files that the first two steps write."""
    import torch

    from pvscope_el.training import export, networks

    torch.manual_seed(0)
    folder = tmp_path_factory.mktemp("wide")
    int8 = export.export_int8(networks.pretrained_network(), SIDE, cells[::3], folder)
    calibration = export.Calibration("joint", np.eye(13, 6), np.zeros(6), np.zeros((6, 6)))
    export.write_cell_model(int8, calibration, SIDE, folder / "cells.onnx")
    decoder, backbone = networks.RegionDecoder(), networks.Backbone(folder / "cells.onnx")
    with torch.no_grad():
        for name, parameter in decoder.named_parameters():
            if name.endswith("1.bias"):
                parameter.normal_(0, 0.1)
        for _ in range(8):  # until the batch norms have settled
            decoder(*networks.decoder_inputs(backbone, list(pictures[:4, 0]), torch.float32))
    export.write_region_model(
        decoder, folder / "cells.onnx", list(pictures[:, 0]), folder, folder / "regions.onnx"
    )
    return folder / "regions.onnx"


def correlation(one, other):
    return np.corrcoef((one - one.mean(0)).ravel(), (other - other.mean(0)).ravel())[0, 1]


def test_the_weights_read_from_the_file_answer_as_the_file_does(wide, pictures):
    import torch

    from pvscope_el.training.slimming import Teacher

    teacher = Teacher(wide)
    with torch.no_grad():
        exact = teacher.dequantised()(torch.from_numpy(pictures))
    assert min(map(correlation, exact, teacher.outputs(pictures))) > 0.8


def test_a_few_steps_give_a_pair_that_serves_in_one_pass(wide, pictures, real_data, tmp_path, monkeypatch):
    import torch
    from safetensors.torch import load_file

    from pvscope_el.training import datasets, slimming
    from pvscope_el.training.networks import slim_network

    monkeypatch.setenv("PVSCOPE_TEST_DATA", str(real_data))
    monkeypatch.setattr(datasets, "escdd_windows", lambda *_, every=datasets.escdd_windows: every(*_)[::8])
    monkeypatch.setattr(datasets, "elpv_cells", lambda data, every=datasets.elpv_cells: every(data)[::8])
    weights = tmp_path / "slim.safetensors"
    options = {"wide": wide, "out": tmp_path, "steps": 2, "side": SIDE, "checkpoint": weights}
    slimming.main([f"--{name}={value}" for name, value in options.items()])

    finder = RegionFinder(tmp_path / "regions.onnx")
    assert finder.cell_model_version == CellJudge(tmp_path / "cells.onnx").classifier.version
    assert (tmp_path / "regions.onnx").stat().st_size < wide.stat().st_size / 2
    network = slim_network().eval()
    network.load_state_dict(load_file(weights))
    with torch.no_grad():
        exact = network(torch.from_numpy(pictures))[1].sigmoid().numpy()
    assert correlation(exact, np.stack([finder.run(picture[0])[1] for picture in pictures])) > 0.7
