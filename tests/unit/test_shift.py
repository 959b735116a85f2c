"""The shift of an image model's inputs and scores."""

import json

import numpy as np
import pytest

from pvscope.errors import InputError
from pvscope.image_models.drift import (
    MIN_WINDOW_SIZE,
    WINDOW_SIZE,
    DriftMonitor,
    DriftReference,
    reference_path,
)
from pvscope.pictures.thermograms import read_thermogram
from pvscope.settings import Settings
from pvscope.v1.el_pb2 import GridHints
from pvscope.v1.ir_pb2 import IrOptions
from pvscope_el import analyser, cell_judge
from pvscope_el.grid import cut_cells
from pvscope_el.locate import find_modules
from pvscope_el.messages import module_message
from pvscope_el.preprocessing import drift_features
from pvscope_ir import crops
from pvscope_ir.analyser import FrameAnalyser
from pvscope_ir.faults.diagnosis import training_crops
from pvscope_ir.messages import frame_message
from pvscope_ir.training.crops.dataset import load_split
from tests.support.el_cells import elpv_cell, read_table


def drawn(count, *, camera=0.0, faulty=0.5, sureness=4.0, seed=1):
    rng = np.random.default_rng(seed)
    log_odds = np.where(rng.random(count) < faulty, 1, -1) * np.abs(rng.normal(sureness, 1, count))
    return rng.normal(camera, 1, (count, 3)) * [1, 10, 0.1], 1 / (1 + np.exp(-log_odds))


@pytest.fixture(scope="module")
def reference():
    made = DriftReference.of("cells-0", drawn(500, seed=2)[0], *drawn(300, seed=3))
    return DriftReference.from_json(made.to_json())


def shipped(model):
    return DriftReference.from_json(reference_path(model).read_bytes())


def test_each_measure_answers_to_its_own_cause_and_not_to_how_many_faults_there_are(reference):
    assert max(reference.shift(*drawn(200, faulty=0.01))) < 0.7
    camera, doubt = reference.shift(*drawn(200, camera=2.5)), reference.shift(*drawn(200, sureness=1.5))
    assert camera.inputs > 1 > camera.scores
    assert doubt.scores > 1 > doubt.inputs


def test_the_window_waits_for_enough_pictures_and_forgets_the_old_ones(reference):
    monitor = DriftMonitor(reference)
    list(map(monitor.add, *drawn(MIN_WINDOW_SIZE - 1, camera=3)))
    monitor.add([np.nan, 0, 0], 0.5)
    assert monitor.shift() is None
    list(map(monitor.add, *drawn(4 * WINDOW_SIZE, camera=3)))
    assert monitor.shift().inputs > 1
    list(map(monitor.add, *drawn(WINDOW_SIZE)))
    assert monitor.shift().inputs < 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 2}, "later pvscope"),
        ({"landmarks": []}, "damaged"),
        ({"landmarks": [[1, 2]]}, "damaged"),
        ({"usual_distance": 0}, "damaged"),
        ({"log_odds": {"healthy": [1]}}, "damaged"),
        ({"whitening": None}, "damaged"),
    ],
)
def test_a_reference_that_cannot_be_used_is_refused(reference, change, cause):
    with pytest.raises(InputError, match=cause):
        DriftReference.from_json(json.dumps(json.loads(reference.to_json()) | change).encode())


def test_a_model_is_watched_only_by_its_own_reference(reference, tmp_path):
    model = tmp_path / "mine.onnx"
    assert DriftMonitor.beside(model, "cells-0", 3) is None
    reference_path(model).write_bytes(reference.to_json())
    assert DriftMonitor.beside(model, "cells-0", 3)
    assert DriftMonitor.beside(model, "cells-1", 3) is DriftMonitor.beside(model, "cells-0", 4) is None


def test_cells_of_another_camera_are_a_shift_and_held_out_ones_are_none(ucf_photos):
    names = [row["image"] for row in read_table(cell_judge.SHIPPED_MODEL.with_name("cells_test_part.csv"))]
    plain, monitored = analyser.PhotoAnalyser(Settings()), analyser.PhotoAnalyser(Settings(), monitored=True)
    grey = plain.decode(ucf_photos[0].read_bytes())
    own, other = (
        shipped(cell_judge.SHIPPED_MODEL).shift(list(map(drift_features, pictures)), []).inputs
        for pictures in (map(elpv_cell, names[::6]), cut_cells(grey, find_modules(grey)[0]))
    )
    assert own < 1 < other
    assert monitored.monitor
    first, second = (
        list(map(module_message, each.modules(grey, GridHints()))) for each in (plain, monitored)
    )
    assert first == second


def test_crops_of_another_camera_are_a_shift_and_held_out_ones_are_none(real_data):
    picture = (real_data / "ir" / "pv_m3t_rjpeg" / "DJI_20250829140924_0508_T.JPG").read_bytes()
    monitored = FrameAnalyser(Settings(), monitored=True)
    frame = monitored.frame(picture, IrOptions())
    assert monitored.monitor
    assert frame_message(frame) == frame_message(FrameAnalyser(Settings()).frame(picture, IrOptions()))

    outlines = [module.outline for module in frame.verdict.modules]
    seen = training_crops(read_thermogram(picture, 10), outlines, [each.whole for each in outlines])
    own, other = (
        shipped(crops.SHIPPED_MODEL).shift(
            list(map(crops.drift_features, pictures)),
            [verdict.anomaly_probability for verdict in crops.CropClassifier().classify(pictures)],
        )
        for pictures in (list(load_split(real_data).held_out.images[::30]), list(seen.values()))
    )
    assert max(own) < 1 < max(other)
