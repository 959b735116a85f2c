"""Finding a module's grid beside pvinspect, on one core, from decoded pixels to crossings.

    python -m benchmarks.el_grid_peer

pvinspect is given the rows and columns, and pvscope is not. They take turns on each photo. pvinspect runs as
it comes, and again without its estimate of the lens.
"""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from benchmarks.el_grid import LAYOUTS, VIEWS, marked_scenes, read
from benchmarks.intervals import with_interval
from benchmarks.peers import peer_python
from pvscope.errors import CannotJudgeError
from pvscope.image_models.datasets import data_folder
from pvscope_el.locate import find_modules
from tests.support.el_scenes import misses

# pvinspect requires `sklearn`, which no longer installs, so its dependencies are listed here.
_PACKAGES = """
    pvinspect==0.4.3 numpy==1.23.5 scipy==1.10.1 scikit-image==0.20.0 opencv-python-headless==4.8.1.78
    pandas==1.5.3 matplotlib==3.7.5 shapely==1.8.5.post1 googledrivedownloader==0.4 contourpy==1.1.1
    pillow==10.4.0 imageio==2.31.5 tifffile==2023.7.10 PyWavelets==1.4.1 networkx==3.1 lazy_loader packaging
    cycler fonttools kiwisolver pyparsing python-dateutil pytz six tqdm requests certifi charset-normalizer
    idna urllib3
"""
_WORKER = Path(__file__).parent / "baselines" / "run_pvinspect.py"
_VIEWS = ("plain", "warped", "barrel, warped")
_PHOTOS_A_SET = 3
_SAME_GRID_CELLS = 0.1


class Answer(NamedTuple):
    crossings: np.ndarray | None
    seconds: float  # of CPU


Method = Callable[[np.ndarray, tuple[int, int]], Answer]


def by_pvscope(grey: np.ndarray, _: tuple[int, int]) -> Answer:
    start = time.process_time()
    try:
        crossings = find_modules(grey)[0].crossings
    except CannotJudgeError:
        crossings = None
    return Answer(crossings, time.process_time() - start)


@contextmanager
def all_methods() -> Iterator[dict[str, Method]]:
    python = peer_python("pvinspect", "--no-deps", "--ignore-requires-python", *_PACKAGES.split())
    quiet = os.environ | {"OMP_NUM_THREADS": "1", "TQDM_DISABLE": "1", "PYTHONWARNINGS": "ignore"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen([python, _WORKER], env=quiet, **pipes) as peer,
    ):

        def by_pvinspect(grey: np.ndarray, sides: tuple[int, int], *, lens: bool) -> Answer:
            np.save(file := Path(folder) / "photo.npy", grey)
            print(json.dumps([str(file), *sides, lens]), file=peer.stdin, flush=True)
            crossings, seconds = json.loads(peer.stdout.readline())
            return Answer(crossings and np.array(crossings), seconds)

        yield {
            "pvscope": by_pvscope,
            "pvinspect": partial(by_pvinspect, lens=True),
            "pvinspect, no lens": partial(by_pvinspect, lens=False),
        }


def ninth_decile(answer: Answer, truth: np.ndarray) -> float:
    return np.nan if answer.crossings is None else float(np.percentile(misses(answer.crossings, truth), 90))


def on_marked_photos(methods: dict[str, Method], data: Path) -> list[list[Answer]]:
    """Print the errors on the photos with marked crossings, and return the answers for the unwarped ones."""
    scenes, answers = marked_scenes(data), {}
    print("Pixels within which nine of ten marked crossings are found (nan: no grid)")
    print(f"{'':36}" + "".join(f"{name:>8}" for name in scenes))
    for view in _VIEWS:
        seen = [VIEWS[view](scene) for scene in scenes.values()]
        answers[view] = [[method(scene.grey, (6, 12)) for method in methods.values()] for scene in seen]
        for name, row in zip(methods, zip(*answers[view], strict=True), strict=True):
            errors = [ninth_decile(answer, scene.grids[0]) for answer, scene in zip(row, seen, strict=True)]
            print(f"{view:16}{name:20}" + "".join(f"{error:8.1f}" for error in errors))
    return answers["plain"]


def agree(ours: Answer, theirs: Answer) -> bool:
    if ours.crossings is None:
        return False
    cell_px = np.median(np.linalg.norm(np.diff(ours.crossings, axis=0), axis=2))
    return bool(ninth_decile(theirs, ours.crossings) < _SAME_GRID_CELLS * cell_px)


def report_set(name: str, answers: list[list[Answer]]) -> None:
    found = np.sum([[answer.crossings is not None for answer in photo] for photo in answers], axis=0)
    same = sum(agree(ours, theirs) for ours, theirs, _ in answers)
    seconds = np.median([[answer.seconds for answer in photo] for photo in answers], axis=0)
    print(
        f"{name:36}{len(answers):7}{found[0]:9}{found[1]:10}{same:6}" + "".join(f"{s:9.3f}" for s in seconds)
    )


def main() -> None:
    cv2.setNumThreads(1)
    data = data_folder()
    with all_methods() as methods:
        for method in methods.values():  # warm-up
            method(next(iter(marked_scenes(data).values())).grey, (6, 12))
        marked, *others = LAYOUTS
        sets = {marked: on_marked_photos(methods, data)}
        for pattern in others:
            photos = sorted((data / "el").glob(pattern))
            chosen = map(read, photos[:: max(1, len(photos) // _PHOTOS_A_SET)][:_PHOTOS_A_SET])
            sets[pattern] = [
                [method(grey, LAYOUTS[pattern]) for method in methods.values()] for grey in chosen
            ]
    print(
        f"\nGrids found; the same within {_SAME_GRID_CELLS} cells; median CPU seconds of {', '.join(methods)}"
    )
    print(f"{'':36} photos  pvscope pvinspect  same")
    every = [photo for answers in sets.values() for photo in answers]
    for name, answers in (sets | {"all": every}).items():
        report_set(name, answers)
    seconds = np.array([[answer.seconds for answer in photo] for photo in every])
    for name, theirs in list(zip(methods, seconds.T, strict=True))[1:]:
        ratios = theirs / seconds[:, 0]
        typical = with_interval(
            lambda rows, ratios=ratios: np.median(ratios[rows]), range(len(ratios)), ".1f"
        )
        total = theirs.sum() / seconds[:, 0].sum()
        print(f"Times as fast as {name}: the median photo {typical}, all together {total:.1f}")


if __name__ == "__main__":
    main()
