"""Restore the right view with a small network, which weighs the left view against the right view's JPEG.

The network proposes a change, and a `Strength` says how much of it to apply. Only the encoder has the
original, so it fits the strength and stores it in a JPEG comment. This matters where the original is unlike a
photo fresh from the sensor, such as a drawing or a picture that has been a JPEG before.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from pvscope.image_models.onnx_model import open_model
from pvscope.pictures.jpeg import COMMENT, Segment, header_segments
from pvscope_stereo.colour import RGB_TO_YCBCR, YCBCR_OFFSET, YCBCR_TO_RGB, Pixels, Planes, as_rgb
from pvscope_stereo.compression import Quantisation, clip_to_steps, nearest_quality, recompress, typical_step
from pvscope_stereo.restoring.matching import FlowField, Window, refine_positions, remap

Checkpoint = Callable[[], None]  # Called between steps of the work, and raises to cancel it.

SHIPPED_MODEL = Path(__file__).parents[1] / "models" / "restorer.onnx"

# The network's input planes. Three groups have Y, Cb and Cr: the right view's fine detail, the warped left
# view minus the right, and what the right view's compression would remove from the left. Two have luma alone:
# the difference clipped to the quantisation steps, and the right view's brightness.
DETAIL, DIFFERENCE, COMPRESSION_LOSS = slice(0, 3), slice(3, 6), slice(6, 9)
CLIPPED_DIFFERENCE, BRIGHTNESS = slice(9, 10), slice(10, 11)
PLANE_COUNT, CONDITION_COUNT = 11, 5
ALIGNMENT = 16  # The input's sides must be multiples of this, the side of a block of subsampled chroma.

_TILE, _MARGIN = 640, 2 * ALIGNMENT  # The network runs on tiles of at most this side, plus margins.
_INTERPOLATION_MARGIN = 8
_MAX_SOURCE_SIDE = 4096  # Limits the part of the left view that is converted for one tile.
_STRENGTH_COMMENT = re.compile(rb"pvscope restore (100|\d?\d) (100|\d?\d)")
_MAX_RESTORED_QUALITY = 95  # Above it, restoring may do harm, so it needs a strength comment.


@dataclass(frozen=True)
class Pair:
    """A matched pair of views, ready to be restored."""

    left: Pixels
    left_step: float  # The left view's typical quantisation step.
    right_planes: Pixels  # (height, width, 3) YCbCr.
    quantisation: Quantisation  # The right view's.
    matches: FlowField


@dataclass(frozen=True)
class Strength:
    """The shares of the network's change to apply, each from 0 to 1 in steps of 0.01."""

    luma: float = 1
    chroma: float = 1

    def as_comment(self) -> bytes:
        return b"pvscope restore %d %d" % (round(100 * self.luma), round(100 * self.chroma))


NO_CHANGE = Strength(0, 0)


class Restorer:
    """Runs the ONNX network over a pair, tile by tile. Its model card is models/restorer.md."""

    def __init__(self, model: Path = SHIPPED_MODEL) -> None:
        self._session, self.version = open_model(model, "stereo-restorer")

    def changes(self, pair: Pair, checkpoint: Checkpoint) -> Iterator[tuple[Window, Planes]]:
        """Yield each tile's window, and (rows, columns, 3) levels to add to the right view's YCbCr there."""
        height, width = pair.right_planes.shape[:2]
        for rows, seen_rows, kept_rows in _tile_spans(height):
            for columns, seen_columns, kept_columns in _tile_spans(width):
                checkpoint()
                planes = input_planes(pair, (seen_rows, seen_columns))
                inputs = {"evidence": planes[None], "conditions": condition_vector(pair)[None]}
                change = self._session.run(None, inputs)[0][0] * pair.quantisation.step
                # The original's luma lies within these bounds, so clipping can only bring the result closer.
                change[0] = clip_to_steps(change[0], pair.quantisation.luma_steps)
                if pair.quantisation.subsampling is None:
                    change[1:] = 0
                yield (rows, columns), np.dstack(change[:, kept_rows, kept_columns])


def apply_change(planes: Pixels, change: Planes, strength: Strength, *, grey: bool) -> Pixels:
    """Add a change to YCbCr planes at the given strength, and return RGB or grey pixels."""
    weights = np.array([strength.luma, strength.chroma, strength.chroma], np.float32)
    moved = planes - YCBCR_OFFSET + change * weights
    levels = moved[..., 0] if grey else cv2.transform(moved, YCBCR_TO_RGB)
    return np.rint(levels).clip(0, 255).astype(np.uint8)


def input_planes(pair: Pair, window: Window) -> Planes:
    """Build the network's input for a window that starts on a block boundary.

    The result is (PLANE_COUNT, rows, columns), padded to multiples of ALIGNMENT. Brightness runs from -1
    to 1, and the other planes are in units of the right view's typical quantisation step.
    """
    right = pair.right_planes[window].astype(np.float32)
    if pair.quantisation.subsampling is None:
        right[..., 1:] = YCBCR_OFFSET[1:]
    left = _warp_left(pair, window, right)
    padding = (0, -right.shape[0] % ALIGNMENT), (0, -right.shape[1] % ALIGNMENT), (0, 0)
    right, left = np.pad(right, padding, "edge"), np.pad(left, padding, "edge")

    # The views differ in exposure and colour, so use only the left one's detail, at the right's contrast.
    base = _low_pass(right)
    detail, left_detail = right - base, left - _low_pass(left)
    contrast, left_contrast = (_low_pass(each[..., 0] ** 2, 33) + 9 for each in (detail, left_detail))
    left_detail *= np.sqrt(contrast / left_contrast).clip(0.25, 2.5)[..., None]
    if pair.quantisation.subsampling is None:
        left_detail[..., 1:] = 0
    left = (base + left_detail).clip(0, 255)

    planes = np.empty((PLANE_COUNT, *right.shape[:2]), np.float32)
    planes[DETAIL] = detail.transpose(2, 0, 1)
    planes[DIFFERENCE] = (left - right).transpose(2, 0, 1)
    # Where the views agree, the right one has lost just what the same compression removes from the left.
    planes[COMPRESSION_LOSS] = (left - recompress(left, pair.quantisation)).transpose(2, 0, 1)
    planes[CLIPPED_DIFFERENCE] = clip_to_steps(planes[DIFFERENCE][0], pair.quantisation.luma_steps)
    planes[: BRIGHTNESS.start] /= pair.quantisation.step
    planes[BRIGHTNESS] = right[..., 0] / 128 - 1
    return planes


def condition_vector(pair: Pair) -> Planes:
    """Return the network's five scalar inputs, which describe how coarsely each view is compressed."""
    step, (across, down) = pair.quantisation.step, pair.quantisation.subsampling or (1, 1)
    ratios = [step / 12, pair.left_step / step, typical_step(pair.quantisation.chroma_steps) / step / 3]
    return np.array([*np.log(ratios).clip(-2, 2), across - 1, down - 1], np.float32)


def fit_strength(tiles: Iterable[tuple[Planes, Planes]]) -> Strength:
    """Fit the strength by least squares, from each tile's change in YCbCr and unrestored error in RGB."""
    gram, projections = np.zeros((2, 2)), np.zeros(2)
    for change, error in tiles:
        luma, chroma = change[..., :1].repeat(3, axis=2), change[..., 1:] @ YCBCR_TO_RGB[:, 1:].T
        directions = np.array([luma.ravel(), chroma.ravel()], np.float64)
        gram += directions @ directions.T
        projections += directions @ error.ravel()
    shares = np.linalg.solve(gram + 1e-6 * np.eye(2), projections)
    return Strength(*(round(100 * share) / 100 for share in shares.clip(0, 1).tolist()))


def read_strength(jpeg: bytes, quantisation: Quantisation | None) -> Strength:
    """Return the strength in a JPEG's comment. The default is full strength, or none at a high quality."""
    for segment in header_segments(jpeg):
        if segment.marker == COMMENT and (note := _STRENGTH_COMMENT.fullmatch(segment.payload)):
            return Strength(int(note[1]) / 100, int(note[2]) / 100)
    if quantisation and nearest_quality(quantisation) <= _MAX_RESTORED_QUALITY:
        return Strength()
    return NO_CHANGE


def is_strength_comment(segment: Segment) -> bool:
    return segment.marker == COMMENT and _STRENGTH_COMMENT.fullmatch(segment.payload) is not None


def _warp_left(pair: Pair, window: Window, right: Planes) -> Planes:
    """Return the left view in YCbCr, warped onto a window of the right view."""
    positions = pair.matches.positions_in(window)
    source_window = []
    for axis, side in ((1, pair.left.shape[0]), (0, pair.left.shape[1])):
        along = positions[..., axis]
        start = int(np.clip(along.min() - _INTERPOLATION_MARGIN, 0, side - 1))
        stop = int(np.clip(along.max() + _INTERPOLATION_MARGIN, start + 1, start + _MAX_SOURCE_SIDE))
        source_window.append(slice(start, stop))
        along -= start
    colours = as_rgb(pair.left[tuple(source_window)]).astype(np.float32)
    source = cv2.transform(colours, np.column_stack([RGB_TO_YCBCR, YCBCR_OFFSET]))
    luma, target = (np.ascontiguousarray(each[..., 0], np.float32) for each in (source, right))
    positions = refine_positions(positions, luma, target)
    warped = remap(source, positions, cv2.INTER_LINEAR)
    warped[..., 0] = remap(luma, positions, cv2.INTER_LANCZOS4)  # Only luma has detail that needs it.
    return warped


def _low_pass(planes: Planes, side: int = 13) -> Planes:
    return np.asarray(cv2.blur(cv2.blur(planes, (side, side)), (side, side)), np.float32)


def _tile_spans(length: int) -> Iterator[tuple[slice, slice, slice]]:
    """Yield slices along one side: each tile, the tile with its margins, and the tile relative to that."""
    count = -(-length // _TILE)
    side = -(-length // (count * ALIGNMENT)) * ALIGNMENT
    for start in range(0, length, side):
        stop, first = min(start + side, length), max(start - _MARGIN, 0)
        yield (
            slice(start, stop),
            slice(first, min(stop + _MARGIN, length)),
            slice(start - first, stop - first),
        )
