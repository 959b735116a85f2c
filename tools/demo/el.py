"""EL photos of modules that are composed of real cells, which the model has never seen."""

import csv
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image

ROWS, COLS = 6, 10
_CELL_PX, _GAP_PX, _MARGIN_PX = 240, 3, 200


@dataclass(frozen=True)
class Recipe:
    name: str
    cell_type: str
    defective_cells: int
    exposure: float = 1.0


# Each name holds the module's place in the plant.
RECIPES = (
    Recipe("composed INV1 S1 03", "mono", 0),
    Recipe("composed INV1 S2 11", "mono", 14, exposure=0.3),
    Recipe("composed INV2 S1 09", "poly", 8),
)


def held_out_cells(cell_type: str, defect_probability: float) -> list[Path]:
    """By the data set's own labels."""
    with (files("pvscope_el") / "models" / "cells_test_part.csv").open(encoding="utf-8") as table:
        held_out = {row["image"] for row in csv.DictReader(table)}
    data = Path(str(files("elpv_dataset") / "data"))
    rows = (line.split() for line in (data / "labels.csv").read_text(encoding="utf-8").splitlines())
    return [
        data / image
        for image, probability, its_type in rows
        if Path(image).name in held_out and its_type == cell_type and float(probability) == defect_probability
    ]


def compose(recipe: Recipe, seed: int) -> NDArray[np.uint8]:
    random = np.random.default_rng(seed)
    healthy, defective = held_out_cells(recipe.cell_type, 0.0), held_out_cells(recipe.cell_type, 1.0)
    chosen = [defective[index] for index in random.permutation(len(defective))[: recipe.defective_cells]]
    chosen += [
        healthy[index] for index in np.resize(random.permutation(len(healthy)), ROWS * COLS - len(chosen))
    ]
    cells = [np.pad(_cell(chosen[index]), _GAP_PX) for index in random.permutation(len(chosen))]
    module = np.block([cells[row * COLS : (row + 1) * COLS] for row in range(ROWS)])
    photo = 8 + 170 * recipe.exposure * _in_perspective(module, random)
    exposed: NDArray[np.uint8] = np.clip(photo + random.normal(0, 1, photo.shape), 0, 255).astype(np.uint8)
    return exposed


def write_photos(folder: Path) -> None:
    for seed, recipe in enumerate(RECIPES):
        Image.fromarray(compose(recipe, seed)).save(folder / f"{recipe.name}.jpg", quality=92)


def _cell(path: Path) -> NDArray[np.float32]:
    """At one brightness, as the cells of one module would be."""
    with Image.open(path) as picture:
        cell = np.asarray(picture.convert("L").resize((_CELL_PX, _CELL_PX)), np.float32)
    return cell / np.float32(np.percentile(cell, 85))


def _in_perspective(module: NDArray[np.float32], random: np.random.Generator) -> NDArray[np.float32]:
    height, width = module.shape
    corners = np.array([[0, 0], [width, 0], [width, height], [0, height]], np.float32)
    seen = corners + _MARGIN_PX + random.uniform(-0.5, 0.5, (4, 2)) * _MARGIN_PX
    warp = cv2.getPerspectiveTransform(corners, seen.astype(np.float32))
    size = (width + 2 * _MARGIN_PX, height + 2 * _MARGIN_PX)
    return np.asarray(cv2.warpPerspective(module, warp, size, flags=cv2.INTER_CUBIC), np.float32)
