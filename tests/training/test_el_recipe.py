import csv

import numpy as np
import pytest

from pvscope_el.cell_judge import SHIPPED_MODEL, CellClassifier

# The training modules are imported inside the tests, so that this file is collected without torch.
pytestmark = pytest.mark.train


def test_the_recipe_runs_through_to_a_model_that_serves(real_data, tmp_path, monkeypatch, capsys):
    from pvscope_el.training import cells, datasets

    monkeypatch.setenv("PVSCOPE_TEST_DATA", str(real_data))
    model = tmp_path / "cells.onnx"
    cells.main(["--model", str(model), "--steps", "6", "--side", "128"])

    assert "test, ELPV, module split: cells 360" in capsys.readouterr().out
    classifier = CellClassifier(model)
    assert classifier.version != CellClassifier().version
    verdicts = classifier.classify([cell.pixels for cell in datasets.elpv_cells(real_data)[:8]])
    assert len({verdict.defect_probability for verdict in verdicts}) > 1


def test_the_int8_export_follows_the_network(real_data, tmp_path):
    import torch

    from pvscope_el.preprocessing import network_input
    from pvscope_el.training import datasets, export, networks

    torch.manual_seed(0)
    network, cells = networks.pretrained_network().eval(), datasets.elpv_cells(real_data)[::150]
    exported = export.predict_logits(export.export_int8(network, 128, cells, tmp_path), cells, 128)
    inputs = np.stack([network_input(cell.pixels.astype(np.float32), 128) for cell in cells])
    with torch.no_grad():
        exact = network(torch.from_numpy(inputs)[:, None]).numpy()
    assert np.abs(exported - exact).mean() < 0.5 * np.abs(exact - exact.mean(axis=0)).mean()


def test_no_module_is_in_two_parts_and_the_listed_test_part_is_the_real_one(real_data):
    from pvscope_el.training import datasets

    split = datasets.split_by_module(datasets.elpv_cells(real_data))
    groups = [{cell.group for cell in part} for part in (split.train, split.validation, split.test)]
    assert sum(map(len, groups)) == len(set.union(*groups))
    with SHIPPED_MODEL.with_name("cells_test_part.csv").open(newline="") as table:
        listed = [(row["image"], int(row["group"])) for row in csv.DictReader(table)]
    assert listed == [(cell.name, cell.group) for cell in split.test]
