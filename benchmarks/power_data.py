"""The photos with measured power, as the estimator gets them, with their groups and the held-out part.

Finding and judging the cells is the slow part, so its results are remembered. They go by the hashes of
el-classifier's code and models.
"""

import csv
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

import pvscope_el
from benchmarks.cache import remembered, source_hash
from pvscope.image_models.datasets import data_folder
from pvscope.plant.module_types import ModuleType
from pvscope.settings import Settings
from pvscope.v1.el_pb2 import ElModule, GridHints
from pvscope_el.analyser import PhotoAnalyser
from pvscope_power.estimator import ModulePicture
from pvscope_power.pictures import picture_from_message

UCF_RATED_W = 295.0
# Fixed before anything was fitted: one of the two UCF modules that lose much, and every fourth group.
_HELD_OUT_SERIAL, _HELD_OUT_EVERY = "2617127550404", 4
# Photos of one module correlate above 0.6, and all other pairs below 0.15.
_SAME_MODULE = 0.3


@dataclass(frozen=True)
class Photo:
    path: Path
    source: str
    group: str
    held_out: bool
    picture: ModulePicture
    module_type: ModuleType
    relative_power: float
    series_resistance_ohm: float | None = None


@cache
def _examiner() -> PhotoAnalyser:
    return PhotoAnalyser(Settings())


@remembered
def _module_message(content: bytes, made_by: tuple[str, str]) -> bytes:
    return next(_examiner().module_messages(content, GridHints())).SerializeToString()


def picture_in(content: bytes) -> ModulePicture:
    made_by = _examiner().model_version, source_hash(pvscope_el)
    module = ElModule.FromString(_module_message(content, made_by))
    return picture_from_message(module, module.light_map)


def labelled_photos() -> list[Photo]:
    """Raises if a labelled photo gets no grid, so that none is left out unseen."""
    return _ucf(data_folder() / "el/ucf_el_iv") + _elpvpower(data_folder() / "el/elpvpower")


def _labels(folder: Path) -> list[dict[str, str]]:
    return list(csv.DictReader((folder / "labels.csv").read_text().splitlines()))


def _ucf(folder: Path) -> list[Photo]:
    return [
        Photo(
            path=folder / row["file"],
            source="ucf",
            group=row["serial"],
            held_out=row["serial"] == _HELD_OUT_SERIAL,
            picture=picture_in((folder / row["file"]).read_bytes()),
            module_type=ModuleType(rated_power_w=UCF_RATED_W),
            relative_power=float(row["pmp_w"]) / UCF_RATED_W,
            series_resistance_ohm=float(row["rs_ohm"]),
        )
        for row in _labels(folder)
        if row["pmp_w"]
    ]


def _elpvpower(folder: Path) -> list[Photo]:
    rows = sorted(_labels(folder), key=lambda row: int(row["index"]))
    pictures = [picture_in((folder / row["file"]).read_bytes()) for row in rows]
    groups = _groups(pictures, np.array([int(row["index"]) for row in rows]))
    return [
        Photo(
            path=folder / row["file"],
            source="elpvpower",
            group=f"group {group:02}",
            held_out=group % _HELD_OUT_EVERY == _HELD_OUT_EVERY - 1,
            picture=picture,
            module_type=ModuleType(),
            relative_power=float(row["p_rel"]),
        )
        for row, picture, group in zip(rows, pictures, groups, strict=True)
    ]


def _groups(pictures: list[ModulePicture], indices: NDArray[np.int64]) -> list[int]:
    """Photos belong together if their cells have the same grain, or their indices follow each other."""
    grains = np.array([_grain(picture) for picture in pictures])
    similarity = np.maximum(grains @ grains.T, grains @ grains[:, ::-1].T)
    neighbours = np.abs(indices[:, None] - indices) <= 1
    return connected_components((similarity > _SAME_MODULE) | neighbours)[1].tolist()


def _grain(picture: ModulePicture) -> NDArray[np.float32]:
    """Fine texture, less what all cells share. Reversed, it is that of the module turned by a half."""
    light = np.log(picture.light + 0.1 * picture.light.mean())
    fine = cv2.GaussianBlur(np.clip(light - cv2.GaussianBlur(light, (0, 0), 4), -0.1, 0.1), (0, 0), 1)
    cells = fine.reshape(picture.rows, 64, picture.cols, 64)[:10, 6:-6, :6, 6:-6]
    grain = (cells - cells.mean(axis=(0, 2), keepdims=True)).ravel()
    return grain / np.linalg.norm(grain)
