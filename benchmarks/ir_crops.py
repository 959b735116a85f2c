"""Scores the shipped crop classifier on the held-out part of InfraredSolarModules.

python -m benchmarks.ir_crops [--part tuning]
"""

import argparse
import time

from pvscope.real_data import data_folder
from pvscope_ir.crops import CropClassifier
from pvscope_ir.training.crops.data import load_split
from pvscope_ir.training.crops.scores import f1_by_class, score, show


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=["tuning", "held_out"], default="held_out")
    part = getattr(load_split(data_folder()), parser.parse_args().part)
    classifier = CropClassifier()
    start = time.process_time()
    verdicts = classifier.classify(list(part.images))
    rate = len(verdicts) / (time.process_time() - start)
    show(f"{classifier.version}, {len(verdicts)} crops", score(verdicts, part.classes))
    show("F1", f1_by_class(verdicts, part.classes))
    print(f"{rate:.0f} crops a second of CPU")
    # The data set has no temperatures, so this shows only what is lost with the level and the gain.
    celsius = [20.3 + image / 6.0 for image in part.images]
    show("as simulated deg C, 6 grey levels a kelvin", score(classifier.classify(celsius), part.classes))


if __name__ == "__main__":
    main()
