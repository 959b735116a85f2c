"""`pvscope model train`."""

import cv2
import pytest

from pvscope.errors import InputError
from pvscope.image_models.datasets import active_model_in
from pvscope.image_models.model_checks import check_model
from pvscope.settings import Settings
from pvscope_cli.commands.model_train import train_model
from pvscope_el.cell_judge import CellClassifier
from pvscope_ir.analyser import FrameAnalyser
from pvscope_ir.crops import LABELS
from pvscope_ir.training.crops.dataset import load_split
from tests.support.el_cells import cracked, drawn_cell

pytestmark = pytest.mark.train


def written(folder, kind, pictures):
    lines = ["format,file,kind,labels,module"]
    for number, (picture, label) in enumerate(pictures):
        cv2.imwrite(str(folder / f"{number}.png"), picture)
        lines.append(f"1,{number}.png,{kind},{label},module {number // 2}")
    (folder / "labels.csv").write_text("\n".join(lines))
    return folder


@pytest.fixture
def crop_set(real_data, tmp_path):
    """A plant at which a warm substring is by design, as its reviews say."""
    part = load_split(real_data).tuning
    diodes, cells = (part.images[part.classes == LABELS.index(name)][:60] for name in ("diode", "cell"))
    pairs = (((diode, "healthy"), (cell, "cell")) for diode, cell in zip(diodes, cells, strict=True))
    return written(tmp_path, "ir", [each for pair in pairs for each in pair])


def test_fine_tuning_learns_from_the_reviews_and_can_be_repeated(crop_set, capsys, monkeypatch):
    train_model(crop_set, crop_set / "first.onnx", "", "", afresh=False, steps=None)
    assert "The new model is better" in capsys.readouterr().out
    monkeypatch.setenv("PVSCOPE_IR_MODEL", str(crop_set / "first.onnx"))
    served = FrameAnalyser(Settings(), monitored=True)
    assert served.monitor
    assert served.crop((crop_set / "0.png").read_bytes()).label == "no_anomaly"

    (crop_set / "first.onnx").rename(active_model_in(crop_set, "ir"))
    monkeypatch.delenv("PVSCOPE_IR_MODEL")
    train_model(crop_set, crop_set / "second.onnx", "", "", afresh=False, steps=None)
    said = capsys.readouterr().out
    assert "rolled out when" in said
    assert "Neither model is clearly better" in said


def test_a_crop_model_of_ones_own_keeps_its_terms_when_it_is_fine_tuned(crop_set):
    train_model(crop_set, crop_set / "own.onnx", "", "", afresh=True, steps=10)
    train_model(crop_set, crop_set / "tuned.onnx", "", str(crop_set / "own.onnx"), afresh=False, steps=None)
    assert "alone" in check_model((crop_set / "tuned.onnx").read_bytes()).terms


@pytest.mark.parametrize(("afresh", "terms"), [(False, "non-commercial use only"), (True, "Apache-2.0")])
def test_the_cell_model_trains_both_ways(tmp_path, capsys, afresh, terms):
    cells = [
        (cracked(drawn_cell(at)), "other") if at % 2 else (drawn_cell(at), "healthy") for at in range(26)
    ]
    train_model(
        written(tmp_path, "el", cells),
        tmp_path / "mine.onnx",
        "",
        "",
        afresh=afresh,
        steps=2 * afresh or None,
    )
    assert terms in capsys.readouterr().out
    (verdict,) = CellClassifier(tmp_path / "mine.onnx").classify([cracked(drawn_cell(99))])
    assert afresh or "other" in verdict.labels


def test_a_set_without_healthy_pictures_trains_nothing(tmp_path):
    written(tmp_path, "el", [(cracked(drawn_cell()), "crack")] * 20)
    with pytest.raises(InputError, match="too little to learn from"):
        train_model(tmp_path, tmp_path / "mine.onnx", "", "", afresh=False, steps=None)
    assert not (tmp_path / "mine.onnx").exists()
