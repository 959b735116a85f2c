"""The shift of the image models' inputs and scores, on real pictures: python -m benchmarks.image_drift

None of these pictures is in a shipped reference, and none had a part in choosing the features or the limits.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from pvscope.image_models.datasets import data_folder
from pvscope.image_models.drift import DriftMonitor, DriftReference, Shift, reference_path
from pvscope.pictures import decode_grey
from pvscope.pictures.thermograms import read_thermogram
from pvscope.settings import Settings
from pvscope.v1.el_pb2 import GridHints
from pvscope.v1.ir_pb2 import IrOptions
from pvscope_el import analyser
from pvscope_el.cell_judge import SHIPPED_MODEL as SHIPPED_CELLS
from pvscope_el.cell_judge import CellJudge
from pvscope_el.grid import cut_cells
from pvscope_el.locate import find_modules
from pvscope_el.preprocessing import drift_features
from pvscope_el.training import datasets
from pvscope_ir import crops
from pvscope_ir.analyser import FrameAnalyser
from pvscope_ir.faults import judge
from pvscope_ir.faults.diagnosis import training_crops
from pvscope_ir.outline import ModuleFinder
from pvscope_ir.training.crops.dataset import load_split

Measured = tuple[list[list[float]], list[float]]
"""The features and the score of each picture."""

_MOST_PICTURES = 120


def show(title: str, count: int, shift: Shift) -> None:
    print(f"  {title:<52}{count:>5}  inputs {shift.inputs:5.2f}  scores {shift.scores:5.2f}", flush=True)


def against(reference: DriftReference, groups: dict[str, Measured]) -> None:
    for title, (features, scores) in groups.items():
        show(title, len(scores), reference.shift(features, scores))


def shipped(model: Path) -> DriftReference:
    return DriftReference.from_json(reference_path(model).read_bytes())


def thinned(pictures: Sequence[Any]) -> list[Any]:
    return [pictures[at] for at in np.random.default_rng(0).permutation(len(pictures))[:_MOST_PICTURES]]


def until_a_figure(
    title: str,
    monitor: DriftMonitor | None,
    analyse: Callable[[bytes], object],
    step: tuple[Any, str],
    files: list[Path],
) -> None:
    """Runs files through a service's analyser, and times `step`, in which all the watching is done."""
    assert monitor
    spent, original = 0.0, getattr(*step)

    def timed(*arguments: Any) -> Any:
        nonlocal spent
        began = time.process_time()
        result = original(*arguments)
        spent += time.process_time() - began
        return result

    setattr(*step, timed)
    began = time.process_time()
    for count, file in enumerate(files, 1):
        analyse(file.read_bytes())
        if shift := monitor.shift():
            show(f"{title}; watching is {spent / (time.process_time() - began):.1%}", count, shift)
            break
    setattr(*step, original)


def through_the_services(data: Path) -> None:
    print("Whole pictures through the services, until the first figure")
    ir, el = FrameAnalyser(Settings(), monitored=True), analyser.PhotoAnalyser(Settings(), monitored=True)
    frames = sorted((data / "ir" / "pv_xt2_grey_flight").glob("*.JPG"))
    until_a_figure(
        "XT2 frames",
        ir.monitor,
        lambda frame: ir.frame(frame, IrOptions()),
        (judge, "sample_for_drift"),
        frames,
    )
    photos = sorted((data / "el" / "ucf_el_iv" / "images").iterdir())[::3]
    until_a_figure(
        "UCF photos",
        el.monitor,
        lambda photo: list(el.modules(el.decode(photo), GridHints())),
        (analyser, "_sample_for_drift"),
        photos,
    )


def electroluminescence(data: Path) -> None:
    cell_judge = CellJudge()

    def measured(pictures: Sequence[Any]) -> Measured:
        return list(map(drift_features, pictures)), [
            each.defect_probability for each in cell_judge.judge(pictures)
        ]

    def of_photos(files: list[Path]) -> Measured:
        greys = (decode_grey(file.read_bytes(), 250) for file in files)
        return measured(thinned([cell for grey in greys for cell in cut_cells(grey, find_modules(grey)[0])]))

    by_source = defaultdict(list)
    for example in datasets.split_by_module(datasets.elpv_cells(data)).test:
        by_source[f"held out: ELPV module {example.group}"].append(example.pixels)
    by_source["held out: E-SCDD"] = [example.pixels for example in datasets.escdd_split(data).test]
    groups = {title: measured(pictures) for title, pictures in by_source.items()}
    groups["held out: all of these"] = tuple([*chain(*part)] for part in zip(*groups.values(), strict=True))
    ucf, power = (sorted((data / "el" / name / "images").iterdir()) for name in ("ucf_el_iv", "elpvpower"))
    others = {
        "another camera: UCF": of_photos(ucf[-16::4]),
        "another camera: ELPVPower": of_photos(power[::20]),
    }
    print("EL cells, against the shipped reference")
    against(shipped(SHIPPED_CELLS), groups | others)

    print("EL cells, against a reference from other UCF photos")
    own = DriftReference.of("", of_photos(ucf[:20:5])[0], *of_photos(ucf[22:34:3]))
    against(
        own,
        {
            "the same camera": others["another camera: UCF"],
            "ELPV and E-SCDD": groups["held out: all of these"],
        },
    )


def thermography(data: Path) -> None:
    classifier, finder = crops.CropClassifier(), ModuleFinder()

    def measured(pictures: Sequence[Any]) -> Measured:
        return list(map(crops.drift_features, pictures)), [
            each.anomaly_probability for each in classifier.classify(pictures)
        ]

    def of_frames(files: list[Path]) -> Measured:
        found = []
        for file in files:
            thermogram = read_thermogram(file.read_bytes(), 250)
            outlines = finder.find(thermogram.values)
            found += training_crops(thermogram, outlines, [each.whole for each in outlines]).values()
        return measured(thinned(found))

    held_out = load_split(data).held_out
    flight, mavic = (
        sorted((data / "ir" / name).glob("*.JPG")) for name in ("pv_xt2_grey_flight", "pv_m3t_rjpeg")
    )
    groups = {
        "held out: healthy crops": measured(thinned(held_out.images[held_out.classes == 0])),
        "held out: faulty crops": measured(thinned(held_out.images[held_out.classes > 0])),
        "another camera: XT2 flight": of_frames(flight[-5:]),
        "another camera: Mavic 3T": of_frames(mavic),
    }
    print("Thermal crops, against the shipped reference")
    against(shipped(crops.SHIPPED_MODEL), groups)

    print("Thermal crops, against a reference from other frames of the XT2 flight")
    own = DriftReference.of("", of_frames(flight[:5])[0], *of_frames(flight[10:25:4]))
    against(
        own,
        {
            "the same camera": groups["another camera: XT2 flight"],
            "Mavic 3T": groups["another camera: Mavic 3T"],
        },
    )


if __name__ == "__main__":
    electroluminescence(data_folder())
    thermography(data_folder())
    through_the_services(data_folder())
