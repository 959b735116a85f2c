"""Peak memory of `pvscope inspect`, for a batch and for ten times as many photos."""

import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from pvscope.real_data import data_folder

SIZES = (20, 200)


def measure(photos: list[Path], count: int) -> tuple[float, float]:
    """Megabytes at the peak and seconds of CPU, with the photos repeated under new names."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "el")
        folder.mkdir()
        for number, photo in zip(range(count), itertools.cycle(photos)):
            (folder / f"{number}.jpg").symlink_to(photo)
        command = [sys.executable, "-m", "pvscope_cli", "inspect", str(folder), "--out", scratch]
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit("pvscope inspect failed")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6, usage.ru_utime + usage.ru_stime


def main() -> None:
    data = data_folder()
    photos = sorted((data / "el" / "ucf_el_iv" / "images").iterdir())
    results = [measure(photos, count) for count in SIZES]
    for count, (megabytes, seconds) in zip(SIZES, results, strict=True):
        print(f"{count:>4} photos: {megabytes:.0f} MB, {seconds:.0f} s of CPU")
    (few_mb, few_seconds), (many_mb, many_seconds) = results
    print(f"ratio: memory {many_mb / few_mb:.2f}, CPU {many_seconds / few_seconds:.1f}")


if __name__ == "__main__":
    main()
