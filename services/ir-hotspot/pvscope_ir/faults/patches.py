"""Filters for a stack of small pictures. OpenCV runs them on one tall picture, in one call.

Cuts each outlined module out of a frame, upright and at the size of the classifier's crops.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_ir import quadrilaterals
from pvscope_ir.crops import CROP_HEIGHT, CROP_WIDTH, Picture
from pvscope_ir.outline import Outline
from pvscope_ir.quadrilaterals import Points


def _tall(stack: Picture, rows: int) -> Picture:
    """Each picture's first and last row are repeated, to keep the next picture out of a filter's reach."""
    repeated = np.arange(-rows, stack.shape[1] + rows)
    return stack.take(repeated, axis=1, mode="clip").reshape(-1, stack.shape[2])


def _stacked(tall: cv2.typing.MatLike, like: Picture, rows: int) -> Picture:
    return np.asarray(tall, np.float32).reshape(len(like), -1, like.shape[2])[:, rows:-rows]


def blurred(stack: Picture, side: int = 3) -> Picture:
    tall = cv2.GaussianBlur(_tall(stack, side // 2), (side, side), 0, borderType=cv2.BORDER_REPLICATE)
    return _stacked(tall, stack, side // 2)


def _morphed(stack: Picture, operation: int, height: int, width: int) -> Picture:
    rows = height // 2 + 1
    tall = cv2.morphologyEx(_tall(stack, rows), operation, np.ones((height, width), np.uint8))
    return _stacked(tall, stack, rows)


def eroded(stack: Picture, height: int, width: int) -> Picture:
    return _morphed(stack, cv2.MORPH_ERODE, height, width)


def dilated(stack: Picture, side: int = 3) -> Picture:
    return _morphed(stack, cv2.MORPH_DILATE, side, side)


def opened(stack: Picture, height: int, width: int) -> Picture:
    """Without the warm shapes that a rectangle of these odd sides does not fit into."""
    # In one step, the padding would continue a spot at the module's end into a stripe.
    return _morphed(eroded(stack, height, width), cv2.MORPH_DILATE, height, width)


def closed(stack: Picture, side: int = 3) -> Picture:
    """Without thin cold lines and specks."""
    return _morphed(stack, cv2.MORPH_CLOSE, side, side)


def quantiles(stack: Picture, *shares: float) -> Picture:
    """One row a share and one column a picture. Sorting is several times faster than `np.quantile`."""
    ordered = np.sort(stack.reshape(len(stack), -1), axis=1)
    return ordered[:, [round(share * (ordered.shape[1] - 1)) for share in shares]].T


Mask = NDArray[np.bool_]
Numbers = NDArray[np.float64]

MARGIN = 3  # of surroundings, to tell what lies on the module from what reaches in from outside
RIM = 2  # the module's frame, and the outline's error
SHAPE = (CROP_HEIGHT + 2 * MARGIN, CROP_WIDTH + 2 * MARGIN)
MODULE = np.s_[..., MARGIN:-MARGIN, MARGIN:-MARGIN]
FACE = np.s_[..., MARGIN + RIM : -MARGIN - RIM, MARGIN + RIM : -MARGIN - RIM]
CELLS_ACROSS = 6

_UNIT_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.float32)
_CORNERS = (_UNIT_SQUARE * (CROP_WIDTH, CROP_HEIGHT) + MARGIN - 0.5).astype(np.float32)
_AT_EDGE_PX = 2.0
_MOST_OVERSAMPLING = 8


@dataclass(frozen=True)
class Patches:
    """One entry a module along the first axis."""

    pixels: Picture  # of SHAPE; what is not seen has the module's level
    seen: Mask  # inside the frame and valid
    levels: Picture  # the median of the face
    corners: Points  # of the whole module, starting along a short side
    to_frame: Numbers  # homographies from patch to frame
    whole: Mask  # not cut by the frame's edge
    in_view: Numbers  # the share of the face that lies inside the frame

    @property
    def seen_share(self) -> Numbers:
        return np.asarray(self.seen[FACE].mean(axis=(1, 2)))

    @property
    def centres(self) -> Points:
        return np.asarray(self.corners.mean(axis=1))

    @property
    def pixels_per_cell(self) -> Numbers:
        return np.abs(quadrilaterals.widths(self.corners)) / CELLS_ACROSS

    def take(self, chosen: Mask) -> "Patches":
        return Patches(**{name: array[chosen] for name, array in vars(self).items()})


def transformed(points: Points, homography: Numbers) -> Points:
    return np.asarray(cv2.perspectiveTransform(points.reshape(-1, 1, 2).astype(float), homography), float)[
        :, 0
    ]


def _axes(corners: Points) -> Points:
    """The mean step from corner 0 to 1, and from corner 0 to 3."""
    steps = quadrilaterals.sides(corners)
    return np.asarray(steps[..., :2, :] - steps[..., 2:, :]) / 2


def _completed(part: Points, like: Points, shape: tuple[int, ...]) -> Points:
    """Continue a module past the frame's edge, to the size of a whole one nearby."""
    room = np.minimum(part, np.array(shape[::-1]) - 1 - part).min(axis=1)
    part, room = (np.roll(array, -int(room.argmax()), axis=0) for array in (part, room))
    axes = _axes(like)
    lengths = np.linalg.norm(axes, axis=1)
    steps = part[[1, 3]] - part[0]
    directions = steps / np.linalg.norm(steps, axis=1, keepdims=True)
    likeness = np.abs(directions @ axes.T) / lengths
    cut = room[[1, 3]] < _AT_EDGE_PX
    if likeness.max(axis=1).min() < math.cos(math.radians(15)) or len(set(likeness.argmax(axis=1))) < 2:
        return part
    full = np.maximum(lengths[likeness.argmax(axis=1)], np.linalg.norm(steps, axis=1))
    steps = np.where(cut[:, None], directions * full[:, None], steps)
    return np.asarray(part[0] + _UNIT_SQUARE @ steps)


def _whole_corners(parts: Points, whole: Mask, shape: tuple[int, ...]) -> Points:
    corners = parts.copy()
    models = corners[whole]
    centres = models.mean(axis=1)
    for index in np.flatnonzero(~whole) if len(models) else ():
        nearest = np.linalg.norm(centres - corners[index].mean(axis=0), axis=1).argmin()
        corners[index] = _completed(corners[index], models[nearest], shape)
    return corners


def _upright(corners: Points) -> Points:
    """Start each outline along a short side, and at the same end as the others."""
    lying = np.linalg.norm(_axes(corners), axis=-1).argmax(axis=1) == 0
    corners = np.where(lying[:, None, None], np.roll(corners, 1, axis=1), corners)
    long_sides = _axes(corners)[:, 1] @ np.array([1, 1j])
    usual = np.sqrt((long_sides**2).sum())
    turned = (long_sides * usual.conjugate()).real < 0
    return np.where(turned[:, None, None], np.roll(corners, 2, axis=1), corners)


def magnified(to_frame: Numbers, times: int) -> Numbers:
    """The homography of a patch with `times` as many pixels a side."""
    shift = (1 / times - 1) / 2
    return to_frame @ np.array([[1 / times, 0, shift], [0, 1 / times, shift], [0, 0, 1]])


def sampled(values: Picture, to_frame: Numbers, times: int) -> Picture:
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    size = (SHAPE[1] * times, SHAPE[0] * times)
    patch = cv2.warpPerspective(values, to_frame, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)
    return np.asarray(patch, np.float32)


def _warped(values: Picture, to_frame: Numbers, pixels_per_step: float) -> Picture:
    """Large modules are sampled finely and averaged, so that no small spot falls between samples."""
    times = min(max(round(pixels_per_step), 1), _MOST_OVERSAMPLING)
    patch = sampled(values, magnified(to_frame, times), times)
    return np.asarray(cv2.resize(patch, SHAPE[::-1], interpolation=cv2.INTER_AREA), np.float32)


def cut(values: Picture, outlines: Sequence[Outline], valid: Mask | None) -> Patches:
    """`outlines` must be convex and clockwise, and at least one."""
    whole = np.array([outline.whole for outline in outlines], bool)
    corners = _upright(
        _whole_corners(np.array([one.corners for one in outlines], float), whole, values.shape)
    )
    to_frame = np.array(
        [cv2.getPerspectiveTransform(_CORNERS, one) for one in corners.astype(np.float32)], float
    )
    steps = (np.linalg.norm(_axes(corners), axis=-1) / (CROP_WIDTH, CROP_HEIGHT)).max(axis=1)
    pixels = np.stack([_warped(values, *pair) for pair in zip(to_frame, steps, strict=True)])
    # Zero is outside the frame, one is not valid, and two is seen.
    states = np.full(values.shape, 2, np.uint8) if valid is None else valid.astype(np.uint8) + 1
    flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    state = np.stack([cv2.warpPerspective(states, one, SHAPE[::-1], flags=flags) for one in to_frame])
    seen = state == 2
    ordered = np.sort(np.where(seen, pixels, pixels.max())[FACE].reshape(len(pixels), -1), axis=1)
    levels = ordered[np.arange(len(pixels)), seen[FACE].sum(axis=(1, 2)) // 2]
    pixels = np.where(seen, pixels, levels[:, None, None])
    return Patches(pixels, seen, levels, corners, to_frame, whole, (state[FACE] > 0).mean(axis=(1, 2)))
