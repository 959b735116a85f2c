"""Writes what the cell model's shift is measured from: python -m pvscope_el.training.cell_reference"""

import argparse
from pathlib import Path

from pvscope.image_models.real_data import data_folder
from pvscope.image_models.shift import Reference, reference_path
from pvscope_el.cell_judge import CellJudge
from pvscope_el.cell_traits import cell_traits
from pvscope_el.cells import SHIPPED_MODEL
from pvscope_el.training import cell_data


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, default=SHIPPED_MODEL, help="the ONNX file to write it beside")
    model = parser.parse_args(arguments).model
    data, judge = data_folder(), CellJudge(model)
    elpv, escdd = cell_data.split_by_module(cell_data.elpv_cells(data)), cell_data.escdd_split(data)
    held_out = [example.pixels for example in elpv.validation + escdd.validation]
    reference = Reference.of(
        judge.classifier.version,
        [cell_traits(example.pixels) for example in elpv.train + escdd.train],
        list(map(cell_traits, held_out)),
        [verdict.defect_probability for verdict in judge.judge(held_out)],
    )
    reference_path(model).write_bytes(reference.to_json())
    print(f"wrote {reference_path(model)}")


if __name__ == "__main__":
    main()
