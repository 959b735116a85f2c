"""The verdict on a newly trained model."""

from pathlib import Path

import numpy as np
import pytest

from pvscope.errors import SettingsError
from pvscope.image_models.datasets import LabelledPicture
from pvscope.image_models.training.comparison import BETTER, TOO_FEW, UNCLEAR, WORSE, compare
from pvscope_cli.commands import model_train

CRACK = ("crack",)


def held_out(modules, cells=2):
    return [
        LabelledPicture(Path(), "el", CRACK * (at % 2), str(at // cells)) for at in range(modules * cells)
    ]


def said(labelled, wrong):
    return [CRACK * (bool(each.faults) != bool(errs)) for each, errs in zip(labelled, wrong, strict=True)]


@pytest.mark.parametrize(("modules", "verdicts"), [(4, [TOO_FEW] * 2), (20, [BETTER, WORSE])])
def test_a_plain_difference_counts_once_there_are_enough_modules(modules, verdicts):
    labelled = held_out(modules)
    right, blind = [each.faults for each in labelled], [()] * len(labelled)
    assert [compare(labelled, blind, right).verdict, compare(labelled, right, blind).verdict] == verdicts
    assert (
        compare(labelled, blind, right).active.missed,
        compare(labelled, blind, right).active.balanced,
    ) == (modules, 0.5)


def test_many_cells_of_one_module_prove_little():
    labelled = held_out(6, cells=60)
    one_module_wrong = said(labelled, [each.module == "0" for each in labelled])
    assert compare(labelled, one_module_wrong, [each.faults for each in labelled]).verdict == UNCLEAR


def test_models_that_are_equally_good_are_seldom_told_apart():
    labelled, rng = held_out(8, cells=10), np.random.default_rng(0)
    pairs = ([said(labelled, (rng.random(8) < 0.3).repeat(10)) for _ in range(2)] for _ in range(400))
    assert sum(compare(labelled, *pair).verdict != UNCLEAR for pair in pairs) <= 0.06 * 400


def test_training_names_the_extra_that_it_lacks(monkeypatch, tmp_path):
    monkeypatch.setattr(model_train, "find_spec", lambda name: None)
    with pytest.raises(SettingsError, match="train extra"):
        model_train.train_model(tmp_path, tmp_path / "mine.onnx", "", "", afresh=False, steps=None)
