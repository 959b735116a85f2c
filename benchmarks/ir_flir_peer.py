"""Reading FLIR's radiometric JPEGs beside flyr: which files open, how near to FLIR Tools, and how fast.

python -m benchmarks.ir_flir_peer
"""

import subprocess
import tempfile
import time
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.intervals import with_interval
from benchmarks.ir_temperatures import FLIR_CLAMPED_BELOW_C, MEGAPIXELS, Values, flir_references
from benchmarks.peers import peer_python
from pvscope.errors import InputError
from pvscope.image_models.datasets import data_folder
from pvscope.pictures.thermograms import read_thermogram

_WORKER = Path(__file__).parent / "baselines" / "run_flyr.py"
_TIMEOUT_SECONDS, _REPEATS = 10, 5
_FILES_PER_PLANT = 3
_READ = "read"


class Reading(NamedTuple):
    outcome: str
    celsius: Values | None = None
    seconds: float = np.nan  # of CPU


def by_pvscope(file: Path) -> Reading:
    content = file.read_bytes()
    try:
        frame = read_thermogram(content, MEGAPIXELS)
    except InputError:
        return Reading("fails")
    start = time.process_time()
    for _ in range(_REPEATS):
        read_thermogram(content, MEGAPIXELS)
    seconds = (time.process_time() - start) / _REPEATS
    return Reading(_READ, frame.values, seconds) if frame.radiometric else Reading("no temperatures")


def by_flyr(python: Path, file: Path) -> Reading:
    with tempfile.TemporaryDirectory() as scratch:
        command = [python, _WORKER, file, saved := Path(scratch, "celsius.npy")]
        try:
            done = subprocess.run(command, capture_output=True, timeout=_TIMEOUT_SECONDS, check=False)
        except subprocess.TimeoutExpired:
            return Reading("hangs")
        return Reading("fails") if done.returncode else Reading(_READ, np.load(saved), float(done.stdout))


def flir_files(data: Path) -> dict[str, list[Path]]:
    """Return the FLIR files by data set. A plant's files come from one camera, so a few stand for all."""
    sets = defaultdict(list)
    for file in sorted((data / "ir").rglob("*.[jJ][pP][gG]")):
        if b"FLIR\0" in file.read_bytes()[:70_000]:
            sets[file.relative_to(data / "ir").parts[0]].append(file)
    return {
        name: files[:_FILES_PER_PLANT] if name.startswith("pv_") else files for name, files in sets.items()
    }


def report_errors(name: str, readings: dict[Path, Reading], references: dict[Path, Values]) -> None:
    errors = [
        np.abs(celsius - theirs)[theirs > FLIR_CLAMPED_BELOW_C].mean()
        for file, theirs in references.items()
        if (celsius := readings[file].celsius) is not None
    ]
    print(
        f"{name}: {dict(Counter(each.outcome for each in readings.values()))}; against FLIR Tools on "
        f"{len(errors)} files, a mean error of {np.mean(errors):.4f} K, and {max(errors):.4f} K in the worst"
    )


def main() -> None:
    data = data_folder()
    python = peer_python("flyr", "flyr==5.1.0", "numpy==2.4.6", "pillow==13.0.0")
    methods, folders = {"pvscope": by_pvscope, "flyr": partial(by_flyr, python)}, flir_files(data)
    files = [file for each in folders.values() for file in each]
    readings = {name: {file: method(file) for file in files} for name, method in methods.items()}
    for folder, own in folders.items():
        outcomes = {
            name: dict(Counter(each[file].outcome for file in own)) for name, each in readings.items()
        }
        print(f"{folder:24}{outcomes}")
    references = dict(flir_references(data))
    for name, each in readings.items():
        report_errors(name, each, references)
    seconds = np.array([[each[file].seconds for each in readings.values()] for file in files])
    ours, theirs = seconds[np.isfinite(seconds).all(axis=1)].T
    ratio = with_interval(lambda rows: np.median(theirs[rows] / ours[rows]), range(len(ours)), ".1f")
    print(
        f"Both read {len(ours)} files, in a median CPU time of {1000 * np.median(ours):.1f} ms and "
        f"{1000 * np.median(theirs):.1f} ms. On the median file, pvscope is {ratio} times as fast."
    )


if __name__ == "__main__":
    main()
