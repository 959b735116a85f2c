"""Runs in pvinspect's own environment. A line of input names a photo, and one of output has its grid."""

import json
import logging
import sys
import time
from pathlib import Path

import cv2
import numpy as np
from pvinspect.data import EL_IMAGE, ModuleImage
from pvinspect.preproc.detection import locate_module_and_cells


def crossings(grey: np.ndarray, rows: int, cols: int, lens: bool) -> list[list[float]] | None:
    module = ModuleImage(grey, EL_IMAGE, Path("photo"), cols=cols, rows=rows)
    try:
        located = locate_module_and_cells(module, estimate_distortion=lens)
    except Exception:  # It has no error of its own for a module that it cannot find.
        return None
    if not located.has_meta("transform"):
        return None
    return located.get_meta("transform")(np.mgrid[: cols + 1.0, : rows + 1.0].reshape(2, -1).T).tolist()


def main() -> None:
    cv2.setNumThreads(1)
    logging.disable()
    for line in sys.stdin:
        file, rows, cols, lens = json.loads(line)
        grey = np.load(file)
        start = time.process_time()
        found = crossings(grey, rows, cols, lens)
        print(json.dumps([found, time.process_time() - start]), flush=True)


if __name__ == "__main__":
    main()
