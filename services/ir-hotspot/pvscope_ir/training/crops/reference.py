"""Writes what the crop model's shift is measured from: python -m pvscope_ir.training.crops.reference"""

import argparse
from pathlib import Path

from pvscope.image_models.datasets import data_folder
from pvscope.image_models.drift import DriftReference, reference_path
from pvscope_ir.crops import SHIPPED_MODEL, CropClassifier, drift_features
from pvscope_ir.training.crops.dataset import load_split


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, default=SHIPPED_MODEL, help="the ONNX file to write it beside")
    model = parser.parse_args(arguments).model
    split, classifier = load_split(data_folder()), CropClassifier(model)
    held_out = list(split.tuning.images)
    reference = DriftReference.of(
        classifier.version,
        list(map(drift_features, split.train.images[::5])),
        list(map(drift_features, held_out)),
        [verdict.anomaly_probability for verdict in classifier.classify(held_out)],
    )
    reference_path(model).write_bytes(reference.to_json())
    print(f"wrote {reference_path(model)}")


if __name__ == "__main__":
    main()
