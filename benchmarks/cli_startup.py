"""How long `pvscope --help` takes, against importing the libraries that any command on a picture needs."""

import os
import resource
import subprocess
import sys
from statistics import median

ROUNDS = 9
COMMANDS = {
    "pvscope --help": ("-m", "pvscope_cli", "--help"),
    "import numpy, cv2, onnxruntime": ("-c", "import numpy, cv2, onnxruntime"),
}


def cpu_seconds(arguments: tuple[str, ...]) -> float:
    # With more threads, numpy's start would count their spinning too.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": ""}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, *arguments], stdout=subprocess.DEVNULL, env=environment, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    # The first round compiles, and fills the disk's cache.
    _, *rounds = ([cpu_seconds(each) for each in COMMANDS.values()] for _ in range(1 + ROUNDS))
    print(f"CPU time of a new process, the median of {ROUNDS} runs in turn")
    for name, seconds in zip(COMMANDS, zip(*rounds, strict=True), strict=True):
        print(f"  {name:32}{median(seconds):.2f} s")
    ratios = [ours / baseline for ours, baseline in rounds]
    print(f"Ratio {median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}); the target is at most 2")


if __name__ == "__main__":
    main()
