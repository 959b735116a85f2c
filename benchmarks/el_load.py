"""Counts the flagged cells of the UCF modules at each load step: python -m benchmarks.el_load

No UCF cell is trained on. A module should be nearly clean before any load, and get worse with load.
"""

import argparse
from collections import Counter
from pathlib import Path

from pvscope.errors import CannotJudgeError
from pvscope.image_models.datasets import data_folder
from pvscope_el.cell_judge import CellClassifier
from pvscope_el.grid import cut_cells
from pvscope_el.locate import find_modules
from pvscope_el.training.datasets import read_grey


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, help="an ONNX file to check in place of the shipped one")
    classifier = CellClassifier(parser.parse_args().model)
    photos = sorted((data_folder() / "el/ucf_el_iv/images").glob("*.jpg"))
    # A name is date_time_serial_step, so this orders by module and then by time.
    for photo in sorted(photos, key=lambda path: path.stem.split("_")[2]):
        _, _, serial, step = photo.stem.split("_", 3)
        grey = read_grey(photo)
        try:
            verdicts = classifier.classify_module(cut_cells(grey, find_modules(grey)[0]))
        except CannotJudgeError as refusal:
            print(f"{serial} {step:32} {refusal}")
            continue
        flagged = sum(bool(verdict.labels) for verdict in verdicts)
        labels = Counter(label for verdict in verdicts for label in verdict.labels)
        print(f"{serial} {step:32} {flagged:2} of {len(verdicts)}  {dict(labels.most_common())}", flush=True)


if __name__ == "__main__":
    main()
