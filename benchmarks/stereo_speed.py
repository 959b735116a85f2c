"""CPU time and peak memory of the whole `pvscope stereo` commands, start-up and files included.

`python -m benchmarks.stereo_speed`. No real pair is this large, so it is "pendulum", enlarged, with noise.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cv2
import numpy as np

from benchmarks.stereo_pairs import as_file, read_pair

SIZES = {6: (3264, 1836), 24: (6528, 3672)}


def write_pair(folder: Path, size: tuple[int, int]) -> None:
    random = np.random.default_rng(0)
    for side, view in zip(("left", "right"), read_pair("pendulum"), strict=True):
        large = cv2.resize(view, size, interpolation=cv2.INTER_CUBIC)
        (folder / f"{side}.bmp").write_bytes(
            as_file(cv2.add(large, random.integers(0, 5, large.shape, np.uint8)))
        )


def measure(folder: Path, label: str, arguments: str) -> float:
    command = [sys.executable, "-m", "pvscope_cli", "stereo", *arguments.split()]
    _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit(f"{label} failed")
    seconds = usage.ru_utime + usage.ru_stime
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    print(f"{label:26} {seconds:5.1f} s of CPU, {megabytes:5.0f} MB", flush=True)
    return seconds


def main() -> None:
    for megapixels, size in SIZES.items():
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            with ProcessPoolExecutor(1) as pool:  # A child's peak memory starts from its parent's.
                pool.submit(write_pair, folder, size).result()
            measure(folder, f"{megapixels} MP, encode", "encode left.bmp right.bmp -o pair.mpo")
            decode = "decode pair.mpo --left l.png --right r.png --method"
            seconds = {
                method: measure(folder, f"{megapixels} MP, decode {method}", f"{decode} {method}")
                for method in (("ours", "epipolar", "correlation", "plain") if megapixels == 6 else ("ours",))
            }
            if "epipolar" in seconds:
                print(
                    f"ours takes {seconds['ours'] / seconds['epipolar']:.2f} of the epipolar decoder's time"
                )


if __name__ == "__main__":
    main()
