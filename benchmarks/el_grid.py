"""How well modules and their grids are found in real photos, with no layout given, on one core.

    python -m benchmarks.el_grid [crossings] [layouts] [refusals]

Run it from the repository's root. The photos are found through PVSCOPE_TEST_DATA.
"""

import argparse
import statistics
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from pvscope.errors import CannotJudgeError
from pvscope.image_models.datasets import data_folder
from pvscope_el.locate import SingleCellError, find_modules
from tests.support.el_scenes import Scene, misses, through_lens, viewed

VIEWS: dict[str, Callable[[Scene], Scene]] = {
    "plain": lambda scene: scene,
    "warped": lambda scene: viewed(scene, slant=0.1, seed=1),
    "turned 90": lambda scene: viewed(scene, degrees=90),
    "turned 45": lambda scene: viewed(scene, degrees=45),
    "warped, turned 210": lambda scene: viewed(scene, degrees=210, slant=0.1, seed=2),
    "barrel, warped": lambda scene: viewed(through_lens(scene, 0.06), slant=0.05, seed=3),
}

# Model-labelled: read off the photos, except for modules_grid, whose author marked the crossings.
LAYOUTS = {
    "modules_grid/*.jpg": (6, 12),
    "modules_misc/factory/*.jpg": (6, 20),
    "modules_misc/howcroft/225*.jpg": (6, 10),
    "modules_misc/howcroft/barrel*.jpg": (6, 12),
    "modules_misc/pvimage/A1*.jpg": (6, 10),
    "modules_misc/pvimage/MMEL*.JPG": (2, 2),
    "modules_misc/ucf_bias_sweep/*.jpg": (6, 12),
    "ucf_el_iv/images/*": (6, 10),
    "elpvpower/images/*": (6, 10),
}
WITHOUT_MODULE = ("el/escdd/images/*", "el/pvcracks_dtu/images/*", "ir/pv_*/**/*", "stereo/**/*")
PICTURE_ENDINGS = {".jpg", ".jpeg", ".png", ".mpo"}
SAMPLES_A_SET = 30


def read(path: Path) -> np.ndarray:
    return np.asarray(cv2.imread(str(path), cv2.IMREAD_GRAYSCALE))


def marked_scenes(data: Path) -> dict[str, Scene]:
    return {
        photo.name: Scene(
            read(photo), (np.loadtxt(photo.with_suffix(".csv"), delimiter=",", skiprows=1)[None],)
        )
        for photo in sorted((data / "el/modules_grid").glob("*.jpg"))
    }


def crossings(data: Path) -> None:
    scenes = marked_scenes(data)
    print("Pixels within which nine of ten marked crossings are found")
    print(f"{'':20}" + "".join(f"{name:>8}" for name in scenes))
    for name, view in VIEWS.items():
        print(f"{name:20}" + "".join(f"{ninth_decile(view(scene)):>8}" for scene in scenes.values()))


def ninth_decile(scene: Scene) -> str:
    try:
        grids = find_modules(scene.grey)
    except CannotJudgeError:
        return "refused"
    if [grid.layout.sides for grid in grids] != [(6, 12)]:
        return "wrong"
    return f"{np.percentile(misses(grids[0].crossings, scene.grids[0]), 90):.1f}"


def layouts(data: Path) -> None:
    print("Layouts, and CPU seconds a photo")
    total: Counter[str] = Counter()
    for pattern, sides in LAYOUTS.items():
        results = [judge_layout(read(photo), sides) for photo in sorted((data / "el").glob(pattern))]
        outcomes = Counter(outcome for outcome, _ in results)
        seconds = [each for _, each in results]
        total += outcomes
        print(
            f"{pattern:36}{dict(outcomes)}  median {statistics.median(seconds):.2f}, most {max(seconds):.2f}"
        )
    print(f"right {total['right']}, refused {total['refused']}, wrong {total['wrong']}")


def judge_layout(grey: np.ndarray, sides: tuple[int, int]) -> tuple[str, float]:
    start = time.process_time()
    try:
        outcome = "right" if [grid.layout.sides for grid in find_modules(grey)] == [sides] else "wrong"
    except CannotJudgeError:
        outcome = "refused"
    return outcome, time.process_time() - start


def refusals(data: Path) -> None:
    print("Pictures that show no module in EL")
    for pattern in WITHOUT_MODULE:
        photos = sorted(path for path in data.glob(pattern) if path.suffix.lower() in PICTURE_ENDINGS)
        chosen = photos[:: max(1, len(photos) // SAMPLES_A_SET)][:SAMPLES_A_SET]
        print(f"{pattern:36}{dict(Counter(judge_refusal(read(photo)) for photo in chosen))}")


def judge_refusal(grey: np.ndarray) -> str:
    try:
        find_modules(grey)
    except SingleCellError:
        return "refused as a single cell"
    except CannotJudgeError:
        return "refused"
    return "wrongly accepted"


def main() -> None:
    parts = {part.__name__: part for part in (crossings, layouts, refusals)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=f"any of {', '.join(parts)}")
    names = parser.parse_args().parts
    if unknown := set(names) - set(parts):
        parser.error(f"unknown part: {', '.join(sorted(unknown))}")
    cv2.setNumThreads(1)
    for name in names:
        parts[name](data_folder())


if __name__ == "__main__":
    main()
