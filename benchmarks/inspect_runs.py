"""One run of `pvscope inspect`, from the command's start to its report. It needs Linux."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.workloads import repeated

_SAMPLE_SECONDS = 0.5


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    """The sampled peak of all its processes together. A page that they share counts once."""


def inspect(kind: str, count: int, cores: int, *, with_memory: bool = False) -> Run:
    """Held to that many cores, with the workers that the command then chooses."""
    usable = sorted(os.sched_getaffinity(0))
    if len(usable) < cores:
        sys.exit(f"This needs {cores} cores.")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, kind)
        folder.mkdir()
        for name, file in repeated(kind, count):
            (folder / name).symlink_to(file.resolve())
        command = [sys.executable, "-m", "pvscope_cli", "inspect", str(folder), "--out", scratch]
        held = ["taskset", "--cpu-list", ",".join(map(str, usable[:cores])), *command]
        began, samples, ended = time.perf_counter(), [0.0], threading.Event()
        process = psutil.Popen(held, stdout=subprocess.DEVNULL)
        if with_memory:
            threading.Thread(target=_sample_memory, args=(process, samples, ended)).start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
        finally:
            ended.set()
        seconds = time.perf_counter() - began
    if status:
        sys.exit("pvscope inspect failed")
    return Run(seconds, usage.ru_utime + usage.ru_stime, max(samples))


def _sample_memory(process: psutil.Process, samples: list[float], ended: threading.Event) -> None:
    while not ended.wait(_SAMPLE_SECONDS):
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            samples.append(sum(each.memory_full_info().pss for each in family) / 1e6)
