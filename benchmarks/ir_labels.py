"""The model-labelled thermal frames in labels/ir_frames, and how outlines are matched to them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope.image_models.datasets import data_folder
from pvscope.pictures.thermograms import Thermogram, read_thermogram
from pvscope_ir.outline import Outline

Polygon = NDArray[np.float64]

LABELS = Path(__file__).parent / "labels" / "ir_frames"
LEAST_IOU = 0.5
_MAX_MEGAPIXELS = 50
_IGNORED_SHARE = 0.5


@dataclass(frozen=True)
class LabelledModule:
    corners: Polygon
    whole: bool
    state: str  # faulty, healthy or unclear


@dataclass(frozen=True)
class LabelledFrame:
    file: str  # under ir/ in the data folder
    size: tuple[int, int]
    part: str  # validation or test
    modules: tuple[LabelledModule, ...]
    ignore: tuple[Polygon, ...]

    def read(self) -> Thermogram:
        thermogram = read_frame(self.file)
        if thermogram.values.shape[::-1] != self.size:
            raise ValueError(f"{self.file} was labelled at another size, {self.size}.")
        return thermogram


@dataclass(frozen=True)
class Matching:
    """Indices into a frame's modules and into the outlines. An ignored outline is in none of these."""

    pairs: tuple[tuple[int, int], ...]  # module, outline
    missed: tuple[int, ...]
    spurious: tuple[int, ...]


def read_frame(file: str | Path) -> Thermogram:
    return read_thermogram((data_folder() / "ir" / file).read_bytes(), _MAX_MEGAPIXELS)


def labelled_frames(part: str) -> list[LabelledFrame]:
    frames = []
    for path in sorted(LABELS.glob("*__*.json")):
        label = json.loads(path.read_text())
        modules = tuple(
            LabelledModule(np.array(module["corners"], float), module["whole"], module["state"])
            for module in label["modules"]
        )
        ignore = tuple(np.array(polygon, float) for polygon in label["ignore"])
        frames.append(LabelledFrame(label["file"], tuple(label["size"]), label["part"], modules, ignore))
    return [frame for frame in frames if frame.part == part]


def iou(first: Polygon, second: Polygon) -> float:
    """Intersection over union of two convex polygons."""
    hulls = [cv2.convexHull(polygon.astype(np.float32)) for polygon in (first, second)]
    areas = [cv2.contourArea(hull) for hull in hulls]
    if min(areas) == 0:
        return 0.0
    shared, _ = cv2.intersectConvexConvex(*hulls)
    return float(shared / (sum(areas) - shared))


def _mask(polygons: Sequence[Polygon], size: tuple[int, int]) -> NDArray[np.bool_]:
    mask = np.zeros(size[::-1], np.uint8)
    for polygon in polygons:
        cv2.fillPoly(mask, [np.rint(polygon).astype(np.int32)], 1)
    return mask > 0


def match(frame: LabelledFrame, outlines: Sequence[Outline]) -> Matching:
    """Pair one to one, best overlap first. An unpaired outline mostly in an ignored area does not count."""
    boxes = np.array([[*one.corners.min(axis=0), *one.corners.max(axis=0)] for one in outlines]).reshape(
        -1, 4
    )
    overlaps = []
    for index, module in enumerate(frame.modules):
        near = (boxes[:, :2] < module.corners.max(axis=0)) & (boxes[:, 2:] > module.corners.min(axis=0))
        for other in np.flatnonzero(near.all(axis=1)).tolist():
            overlaps.append((iou(module.corners, outlines[other].corners), index, other))
    pairs: dict[int, int] = {}
    for overlap, index, other in sorted(overlaps, reverse=True):
        if overlap >= LEAST_IOU and index not in pairs and other not in pairs.values():
            pairs[index] = other
    ignored = _mask(frame.ignore, frame.size)
    spurious = []
    for other in sorted(set(range(len(outlines))) - set(pairs.values())):
        inside = _mask([outlines[other].corners], frame.size)
        if ignored[inside].sum() <= _IGNORED_SHARE * inside.sum():
            spurious.append(other)
    missed = tuple(index for index in range(len(frame.modules)) if index not in pairs)
    return Matching(tuple(sorted(pairs.items())), missed, tuple(spurious))
