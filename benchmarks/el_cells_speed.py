"""Cells a second on one core, from PNG files to labels and regions: pvscope against Grisanti's ResNeXt-50.

    python -m benchmarks.el_cells_speed [--models FOLDER]

ResNeXt-50 runs with random weights, which cost the same time as trained ones.
"""

import argparse
import csv
import statistics
import time
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from pathlib import Path

import cv2
import numpy as np
import timm
import torch
from torch import nn

from pvscope_el.cell_judge import SHIPPED_MODEL, CellJudge
from pvscope_el.training.datasets import read_grey

Judge = Callable[[list[Path]], object]


@torch.inference_mode()
def judge_by_resnext(network: nn.Module, batch: int, paths: list[Path]) -> list[list[bool]]:
    answers = []
    for start in range(0, len(paths), batch):
        cells = np.stack([cv2.resize(read_grey(path), (224, 224)) for path in paths[start : start + batch]])
        scaled = (torch.from_numpy(cells)[:, None].repeat(1, 3, 1, 1) / 255 - 0.45) / 0.225
        answers += (network(scaled) > 0).tolist()
    return answers


def rates(judge: Judge, paths: list[Path]) -> tuple[float, float]:
    """Cells a second of wall time, and of this process's CPU time."""
    wall, cpu = time.perf_counter(), time.process_time()
    judge(paths)
    return len(paths) / (time.perf_counter() - wall), len(paths) / (time.process_time() - cpu)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=Path, default=SHIPPED_MODEL.parent, help="has the two ONNX files")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    images = Path(str(files("elpv_dataset"))) / "data" / "images"
    with SHIPPED_MODEL.with_name("cells_test_part.csv").open(newline="") as table:
        paths = [images / row["image"] for row in csv.DictReader(table)]

    cell_judge = CellJudge(options.models / "cells.onnx", options.models / "regions.onnx")
    network = timm.create_model("resnext50_32x4d", num_classes=6).eval()
    contenders: dict[str, tuple[Judge, list[Path]]] = {
        "pvscope": (lambda some: cell_judge.judge([read_grey(path) for path in some]), paths),
        "ResNeXt-50, one at a time": (partial(judge_by_resnext, network, 1), paths[:16]),
        "ResNeXt-50, batches of 8": (partial(judge_by_resnext, network, 8), paths[:16]),
    }
    for judge, some in contenders.values():
        judge(some[:8])
    # Taking turns spreads any other load on the machine over all of them.
    rounds = [{name: rates(*job) for name, job in contenders.items()} for _ in range(options.rounds)]
    for clock, title in enumerate(("wall time", "CPU time")):
        medians = {name: statistics.median(turn[name][clock] for turn in rounds) for name in contenders}
        print(f"Cells a second of {title}, median of {options.rounds} rounds")
        for name, rate in medians.items():
            print(f"  {name:28}{rate:7.1f}")
        print(f"  pvscope is {medians.pop('pvscope') / max(medians.values()):.1f} times the faster baseline")


if __name__ == "__main__":
    main()
