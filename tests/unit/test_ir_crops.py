import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from pvscope.errors import CannotJudgeError, InputError
from pvscope_ir.crops import LABELS, CropClassifier
from pvscope_ir.training.crops.dataset import evaluate, load_split

CLASSIFIER = CropClassifier()


@pytest.fixture(scope="module")
def split(real_data):
    return load_split(real_data)


def labels(crops):
    return np.array([verdict.label for verdict in CLASSIFIER.classify(list(crops))])


def test_the_shipped_model_beats_the_published_accuracy(split):
    images, classes = split.tuning.images[::2], split.tuning.classes[::2]
    figures = evaluate(CLASSIFIER.classify(list(images)), classes)
    assert figures["binary accuracy"] > 0.925
    assert figures["12-class accuracy"] > 0.827
    assert figures["binary calibration error"] < 0.04


def test_the_parts_cover_the_data_once(split):
    assert [len(part.images) for part in (split.train, split.tuning, split.held_out)] == [13001, 1001, 2998]
    assert set(split.tuning.classes) == set(range(len(LABELS)))


@pytest.mark.parametrize(
    ("change", "agreement"),
    [
        (np.rot90, 1),
        (np.flipud, 1),
        (lambda crop: crop / 255, 1),
        (lambda crop: crop.astype(np.float32), 1),
        (lambda crop: crop.astype(np.uint16) * 257, 1),
        (lambda crop: crop.astype(np.uint16) << 8, 0.9),
        (lambda crop: cv2.resize(crop, (120, 230), interpolation=cv2.INTER_CUBIC), 0.85),
        (lambda crop: 20.3 + crop / 7, 0.8),
        (lambda crop: 293.4 + crop / 7, 0.8),
        (lambda crop: 7000 + crop.astype(np.uint16) * 3, 0.75),
    ],
)
def test_size_orientation_and_depth_matter_little(split, change, agreement):
    crops = split.tuning.images[::25]
    assert np.mean(labels(crops) == labels(map(change, crops))) >= agreement


@given(
    arrays(
        st.sampled_from([np.uint8, np.uint16, np.int16]),
        array_shapes(min_dims=2, max_dims=2, min_side=6, max_side=50),
    ),
    st.sampled_from([None, 1e-5, 0.01, 1e6]),
)
@settings(max_examples=40)
def test_the_label_agrees_with_the_probability(crop, scale):
    (verdict,) = CLASSIFIER.classify([crop if scale is None else crop * scale])
    assert sum(verdict.probabilities.values()) == pytest.approx(1, abs=1e-4)
    assert verdict.anomaly_probability == pytest.approx(1 - verdict.probabilities["no_anomaly"], abs=1e-6)
    assert (verdict.label != "no_anomaly") == (verdict.anomaly_probability >= 0.5)


@pytest.mark.parametrize(
    ("crop", "error"),
    [
        (np.zeros((40, 24, 3), np.uint8), InputError),
        (np.zeros((40, 24), bool), InputError),
        (np.full((40, 24), np.nan), InputError),
        (np.full((40, 24), 1e300), InputError),
        (np.zeros((40, 3), np.uint8), CannotJudgeError),
    ],
)
def test_what_is_no_crop_is_refused(crop, error):
    with pytest.raises(error):
        CLASSIFIER.classify([crop])


def test_no_crops_give_no_verdicts():
    assert CLASSIFIER.classify([]) == []


def test_a_missing_model_names_the_remedy(tmp_path):
    with pytest.raises(InputError, match="crops model"):
        CropClassifier(tmp_path / "none.onnx")
