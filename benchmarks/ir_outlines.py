"""How well and how fast modules are outlined in the model-labelled frames, and what else gets an outline.

python -m benchmarks.ir_outlines [--part validation]
"""

import argparse
import resource
import statistics
import time
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import cv2
import numpy as np

from benchmarks.ir_labels import LabelledFrame, iou, labelled_frames, match, read_frame
from pvscope.errors import CannotJudgeError
from pvscope.image_models.datasets import data_folder
from pvscope_ir.outline import ModuleFinder, Outline
from pvscope_ir.training.outlines.scenes import THERMAL_BACKDROPS

WITHOUT_MODULES = ("dji_rjpeg_cameras", "flir_misc_cameras", "flir_with_reference", "infratec_irb")
TOO_COARSE = "pv_rentadrone_oblique"


@dataclass
class Tally:
    frames: int = 0
    missed: int = 0
    spurious: int = 0
    overlaps: list[float] = field(default_factory=list)
    corner_errors_px: list[float] = field(default_factory=list)  # of whole modules

    def add(self, frame: LabelledFrame, outlines: list[Outline]) -> None:
        matching = match(frame, outlines)
        self.frames += 1
        self.missed += len(matching.missed)
        self.spurious += len(matching.spurious)
        for index, other in matching.pairs:
            module, corners = frame.modules[index], outlines[other].corners
            self.overlaps.append(iou(module.corners, corners))
            if module.whole:
                self.corner_errors_px += (
                    np.linalg.norm(module.corners[:, None] - corners, axis=2).min(axis=1).tolist()
                )

    def row(self, name: str) -> str:
        found = len(self.overlaps)
        counts = f"{name:24}{self.frames:7}{found + self.missed:8}{found / (found + self.missed):8.1%}"
        if not self.corner_errors_px:
            return counts
        typical, bad = np.percentile(self.corner_errors_px, (50, 95))
        precision = found / (found + self.spurious)
        return f"{counts}{precision:10.1%}{np.mean(self.overlaps):6.2f}{typical:8.1f}{bad:6.1f}"


def outlines_or_refusal(finder: ModuleFinder, values: np.ndarray) -> list[Outline] | None:
    try:
        return finder.find(values)
    except CannotJudgeError:
        return None


def score_labelled(finder: ModuleFinder, part: str) -> None:
    tallies: dict[str, Tally] = defaultdict(Tally)
    total, milliseconds = Tally(), []
    for frame in labelled_frames(part):
        values = frame.read().values
        start = time.process_time()
        outlines = outlines_or_refusal(finder, values)
        if frame.size == (640, 512):
            milliseconds.append(1000 * (time.process_time() - start))
        if outlines is None:
            print(f"refused, so all its modules count as missed: {frame.file}")
        for tally in (tallies[frame.file.split("/")[0]], total):
            tally.add(frame, outlines or [])
    print(f"{part:24} frames modules  recall precision   IoU  corner error in px: median, 95th percentile")
    for name, tally in [*tallies.items(), ("all", total)]:
        print(tally.row(name))
    typical, most = statistics.median(milliseconds), max(milliseconds)
    print(f"CPU time a 640×512 frame: median {typical:.0f} ms, most {most:.0f} ms")
    print(f"peak memory of the process: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


def files_in(*folders: str) -> list[str]:
    paths = sorted(path for folder in folders for path in (data_folder() / "ir" / folder).iterdir())
    return [f"{path.parent.name}/{path.name}" for path in paths if path.suffix.lower() in (".jpg", ".irb")]


def score_unlabelled(finder: ModuleFinder) -> None:
    plants = {frame.file for part in ("validation", "test") for frame in labelled_frames(part)}
    others = [file for file in files_in(*WITHOUT_MODULES) if file not in plants]
    groups = {
        "no modules, held out": [file for file in others if file not in THERMAL_BACKDROPS],
        "no modules, trained on": list(THERMAL_BACKDROPS),
        TOO_COARSE: files_in(TOO_COARSE),
    }
    for name, files in groups.items():
        answers = {file: outlines_or_refusal(finder, read_frame(file).values) for file in files}
        empty, refused = (list(answers.values()).count(answer) for answer in ([], None))
        outlined = {file: len(outlines) for file, outlines in answers.items() if outlines}
        print(
            f"{name}: {len(files)} frames, {empty} empty, {refused} refused, outlines in {outlined or 'none'}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=["validation", "test"], default="test")
    parser.add_argument("--model", type=Path, help="another ONNX file than the shipped one")
    options = parser.parse_args()
    cv2.setNumThreads(1)
    finder = ModuleFinder(options.model)
    print(finder.version)
    score_labelled(finder, options.part)
    score_unlabelled(finder)


if __name__ == "__main__":
    main()
