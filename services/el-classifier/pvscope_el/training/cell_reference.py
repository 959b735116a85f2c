"""Writes what the cell model's shift is measured from: python -m pvscope_el.training.cell_reference"""

import argparse
from pathlib import Path

from pvscope.image_models.datasets import data_folder
from pvscope.image_models.drift import DriftReference, reference_path
from pvscope_el.cell_judge import SHIPPED_MODEL, CellJudge
from pvscope_el.preprocessing import drift_features
from pvscope_el.training import datasets


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, default=SHIPPED_MODEL, help="the ONNX file to write it beside")
    model = parser.parse_args(arguments).model
    data, judge = data_folder(), CellJudge(model)
    elpv, escdd = datasets.split_by_module(datasets.elpv_cells(data)), datasets.escdd_split(data)
    held_out = [example.pixels for example in elpv.validation + escdd.validation]
    reference = DriftReference.of(
        judge.classifier.version,
        [drift_features(example.pixels) for example in elpv.train + escdd.train],
        list(map(drift_features, held_out)),
        [verdict.defect_probability for verdict in judge.judge(held_out)],
    )
    reference_path(model).write_bytes(reference.to_json())
    print(f"wrote {reference_path(model)}")


if __name__ == "__main__":
    main()
