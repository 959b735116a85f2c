"""Where an EL photo's CPU time goes in el-classifier's handler, on one core."""

import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import cv2
from onnxruntime import InferenceSession

from benchmarks.workloads import pictures
from pvscope.settings import Settings
from pvscope.storage.folder import FolderStore
from pvscope.storage.object_store import put_by_content
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.events_pb2 import ElAnalysed, ElCaptured
from pvscope_el import analysis, service, views
from pvscope_el.analyser import PhotoAnalyser

_NETWORKS = "the networks"
# The functions to time for each step. None calls another, so their times add up.
_STEPS = {
    _NETWORKS: [(InferenceSession, "run")],
    "finding the grid": [(analysis, "find_modules")],
    "decoding": [(PhotoAnalyser, "decode")],
    "overlay and locator": [(views, "overlay"), (views, "locator"), (service, "as_jpeg")],
    "light map": [(service, "light_map")],
}


def timed(function: Callable[..., Any], step: str, seconds: Counter[str]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        began = time.process_time()
        result = function(*arguments)
        seconds[step] += time.process_time() - began
        return result

    return call


def main() -> None:
    cv2.setNumThreads(1)
    analyser, seconds = PhotoAnalyser(Settings(), monitored=True), Counter[str]()
    with ExitStack() as stack:
        store = FolderStore(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        store.prepare()
        keys = [put_by_content(store, "originals", photo.read_bytes()) for photo in pictures("el")]
        events = [ElCaptured(capture=Capture(object_key=key)) for key in keys]
        service.on_captured(analyser, store, events[0])
        for step, functions in _STEPS.items():
            for owner, name in functions:
                stack.enter_context(patch.object(owner, name, timed(getattr(owner, name), step, seconds)))
        began = time.process_time()
        results = [service.on_captured(analyser, store, event)[0] for event in events]
        total = time.process_time() - began
    if not all(isinstance(each, ElAnalysed) for each in results):
        raise AssertionError("A photo was refused.")
    seconds["the rest: cells, regions, patterns, storing"] = total - seconds.total()
    seconds["all outside the networks"], seconds["all"] = total - seconds[_NETWORKS], total
    print(f"{len(events)} real photos of 4 megapixels and 60 cells, in ms of CPU each")
    for step, spent in seconds.items():
        print(f"  {step:<45} {1000 * spent / len(events):5.0f}  {spent / total:4.0%}")


if __name__ == "__main__":
    main()
