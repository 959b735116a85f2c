"""Outlines the faults in a cell: runs the region model (see models/regions.md), and segments its maps."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope.errors import InputError
from pvscope.image_models.onnx_model import open_model
from pvscope_el.preprocessing import SIDE_KEY, Array32, oriented_input

Box = tuple[float, float, float, float]
Mask = NDArray[np.bool_]

REGION_LABELS = ("crack", "inactive", "edge_dark", "broken_finger")  # in the order of the model's maps
CRACK, INACTIVE, EDGE_DARK, BROKEN_FINGER = REGION_LABELS
SHIPPED_REGION_MODEL = Path(__file__).parent / "models" / "regions.onnx"
CELL_MODEL_VERSION_KEY = "pvscope.grafted_on"  # an entry in the ONNX metadata
_PEAK_PIXELS = 6  # a region's confidence is the mean of this many of its highest probabilities


@dataclass(frozen=True)
class _Rule:
    threshold: float  # the probability from which a pixel belongs to a region
    confidence: float  # the confidence that a region needs to be kept
    min_share: float  # the smallest region, as a share of the cell
    join_px: int  # pieces up to about twice this many pixels apart are one region
    max_regions: int  # per cell, which bounds the size of an event


# Tuned on the validation cells.
_RULES = {
    CRACK: _Rule(0.35, 0.5, 0.001, 2, 4),
    INACTIVE: _Rule(0.5, 0.8, 0.003, 0, 4),
    EDGE_DARK: _Rule(0.4, 0.6, 0.02, 2, 2),
    BROKEN_FINGER: _Rule(0.4, 0.5, 0.001, 0, 4),
}


@dataclass(frozen=True)
class Region:
    """A fault in a cell. `box` is x0, y0, x1, y1 in pixels. `mask` spans the cell, at about 64 px a side."""

    label: str
    box: Box
    area_share: float
    confidence: float
    mask: Mask = field(compare=False, repr=False)


class RegionFinder:
    """Runs the region model. Its file also contains a whole cell model, of `cell_model_version`."""

    def __init__(self, model_path: Path | None = None, threads: int = 1) -> None:
        path = model_path or SHIPPED_REGION_MODEL
        self._session, self.version = open_model(path, "regions", threads)
        metadata = self._session.get_modelmeta().custom_metadata_map
        if CELL_MODEL_VERSION_KEY not in metadata:
            raise InputError(f"{path} is no region model. Name one that `make train-el` wrote.")
        self.cell_model_version: str = metadata[CELL_MODEL_VERSION_KEY]
        self._side = int(metadata[SIDE_KEY])

    def run(self, cell: Array32) -> tuple[Array32, Array32]:
        """Return that cell model's scores, and (4, height, width) probability maps oriented like `cell`."""
        picture, transposed = oriented_input(cell, self._side)
        scores, maps = self._session.run(None, {"cell": picture[None, None]})
        return scores[0], np.ascontiguousarray(maps[0].transpose(0, 2, 1) if transposed else maps[0])


def extract_regions(maps: Array32, shape: tuple[int, ...]) -> list[Region]:
    """Segment `maps`, a probability map per region label. Boxes are in pixels of a cell of `shape`."""
    regions = []
    for label, probabilities in zip(REGION_LABELS, maps, strict=True):
        if probabilities.max() >= _RULES[label].confidence:
            pieces = _components(probabilities, _RULES[label])
            regions += [_region(label, mask, confidence, shape) for confidence, mask in pieces]
    return regions


def wholly_inactive(confidence: float, shape: tuple[int, ...]) -> Region:
    return inactive_region(np.ones((1, 1), bool), confidence, shape)


def inactive_region(mask: Mask, confidence: float, shape: tuple[int, ...]) -> Region:
    return _region(INACTIVE, mask, confidence, shape)


def project_to_photo(
    region: Region, shape: tuple[int, ...], corners: NDArray[np.float64], photo_shape: tuple[int, ...]
) -> Region:
    """Move a region's box from a cell of `shape` into the photo, by the homography of the cell's corners.

    `corners` are (4, 2) x and y in the photo's pixels, clockwise from the top left.
    """
    height, width = shape
    outline = np.array([[0, 0], [width, 0], [width, height], [0, height]], np.float32)
    to_photo = cv2.getPerspectiveTransform(outline, corners.astype(np.float32))
    # Project the mask's hull, since the bounding box of a rotated box would be too wide.
    hull = cv2.convexHull(cv2.findNonZero(region.mask.view(np.uint8))).reshape(-1, 1, 2)
    points = (hull + np.array([[0, 0], [1, 0], [0, 1], [1, 1]])) * np.divide(shape, region.mask.shape)[::-1]
    in_photo = cv2.perspectiveTransform(points, to_photo).reshape(-1, 2).clip(0, photo_shape[::-1])
    (x0, y0), (x1, y1) = in_photo.min(axis=0).tolist(), in_photo.max(axis=0).tolist()
    return replace(region, box=(x0, y0, x1, y1))


def _components(probabilities: Array32, rule: _Rule) -> list[tuple[float, Mask]]:
    """Return the confidence and mask of each connected component that passes the rule, the largest first."""
    inside = probabilities >= rule.threshold
    joined = cv2.dilate(inside.view(np.uint8), np.ones((2 * rule.join_px + 1,) * 2, np.uint8))
    component_map = cv2.connectedComponents(joined)[1]
    pieces = []
    for number in np.unique(component_map[probabilities >= rule.confidence]):
        mask = (component_map == number) & inside
        values = probabilities[mask]
        if values.size < rule.min_share * mask.size:
            continue
        confidence = float(np.sort(values)[-_PEAK_PIXELS:].mean())
        if confidence >= rule.confidence:
            pieces.append((confidence, mask))
    pieces.sort(key=lambda piece: -np.count_nonzero(piece[1]))
    if len(pieces) > rule.max_regions:
        # Merge the smallest into one region, so that no area is lost.
        confidences, masks = zip(*pieces[rule.max_regions - 1 :], strict=True)
        pieces[rule.max_regions - 1 :] = [(max(confidences), np.logical_or.reduce(masks))]
    return pieces


def _region(label: str, mask: Mask, confidence: float, shape: tuple[int, ...]) -> Region:
    left, top, width, height = cv2.boundingRect(mask.view(np.uint8))
    down, across = shape[0] / mask.shape[0], shape[1] / mask.shape[1]
    box = (left * across, top * down, (left + width) * across, (top + height) * down)
    return Region(label, box, np.count_nonzero(mask) / mask.size, confidence, mask)
