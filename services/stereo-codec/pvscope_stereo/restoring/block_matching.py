"""The two decoders of Grisanti (2023), §4.3: each block of the right view moves towards its match."""

import math
from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_stereo.coded import as_grey, as_rgb
from pvscope_stereo.colour import Pixels
from pvscope_stereo.restoring.restorer import Checkpoint

_ALPHA, _THRESHOLD = 0.25, 0.043 * 255
_BLOCK = 41
_OVERHANG = int(0.4 * _BLOCK)  # A match may lie partly outside the left view.
_FLAT_DEVIATION = 2
_FEATURE_PIXELS = 1e6
_LEAST_MATCHES = 16
_SAME_ROW = np.array([[0, 0, 0], [0, 0, -1], [0, 1, 0]], np.float64)


def by_correlation(left: Pixels, right: Pixels, checkpoint: Checkpoint) -> Pixels:
    """Twelve blocks, channel by channel: the one at the same place or at the correlation's peak."""
    sources, targets = np.atleast_3d(_like(left, right)), np.atleast_3d(right).copy()
    height, width, channels = targets.shape
    for rows, columns, channel in product(_parts(height, 3), _parts(width, 4), range(channels)):
        checkpoint()
        block, source = targets[rows, columns, channel], sources[..., channel]
        searched = source[_widened(rows, height // 16), _widened(columns, width // 4)]
        x, y = cv2.minMaxLoc(cv2.matchTemplate(searched, block, cv2.TM_CCOEFF_NORMED))[3]
        candidates = source[rows, columns], searched[y : y + block.shape[0], x : x + block.shape[1]]
        differences = [cv2.norm(candidate, block, cv2.NORM_L1) for candidate in candidates]
        block[:] = _enhanced(block, candidates[np.argmin(differences)])
    return targets.reshape(right.shape)


def along_epipolar_lines(left: Pixels, right: Pixels, checkpoint: Checkpoint) -> Pixels:
    """Blocks of 41 × 41, by the least squared difference along the line. Flat ones are left alone."""
    fundamental, (height, width) = _fundamental_matrix(as_grey(left), as_grey(right)), right.shape[:2]
    left, restored = _like(left, right), right.copy()
    padded = np.pad(left, [(_OVERHANG, _OVERHANG), (_OVERHANG, _OVERHANG), (0, 0)][: left.ndim], "edge")
    for top, start in product(range(0, height, _BLOCK), range(0, width, _BLOCK)):
        checkpoint()
        block = restored[top : top + _BLOCK, start : start + _BLOCK]
        if cv2.meanStdDev(block)[1].max() < _FLAT_DEVIATION:
            continue
        size = np.array(block.shape[1::-1])
        corners = (
            _on_line(fundamental, np.array([start, top]) + size // 2, width // 4) - size // 2 + _OVERHANG
        )
        corners = corners[((corners >= 0) & (corners + size <= padded.shape[1::-1])).all(axis=1)]
        if len(corners):
            x, y = min(_best_of_runs(padded, block, corners))[1] - np.array(_OVERHANG)
            match = left[max(y, 0) : max(y + size[1], 0), max(x, 0) : max(x + size[0], 0)]
            shared = block[max(-y, 0) :, max(-x, 0) :][: match.shape[0], : match.shape[1]]
            shared[:] = _enhanced(shared, match)
    return restored


def _enhanced(block: Pixels, match: Pixels) -> Pixels:
    """Equations 16 and 17, with their sign mended and the test on the difference's magnitude."""
    difference = match.astype(np.float32) - block
    return np.rint(block + _ALPHA * difference * (np.abs(difference) < _THRESHOLD)).astype(np.uint8)


def _fundamental_matrix(left: Pixels, right: Pixels) -> NDArray[Any]:
    """By SIFT and LMedS, from a point of the right view to its line in the left."""
    scale = min(1, math.sqrt(_FEATURE_PIXELS / right.size))
    if min(right.shape) * scale < _BLOCK:
        return _SAME_ROW
    small = (
        cv2.resize(view, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA) for view in (right, left)
    )
    (points, features), (left_points, left_features) = (
        cv2.SIFT.create(2000).detectAndCompute(view, None) for view in small
    )
    if min(len(points), len(left_points)) < _LEAST_MATCHES:
        return _SAME_ROW
    places = [
        (points[best.queryIdx].pt, left_points[best.trainIdx].pt)
        for best, second in cv2.BFMatcher().knnMatch(features, left_features, k=2)
        if best.distance < 0.75 * second.distance
    ]
    if len(places) < _LEAST_MATCHES:
        return _SAME_ROW
    in_right, in_left = np.array(places).swapaxes(0, 1) / scale
    matrix, _ = cv2.findFundamentalMat(in_right, in_left, cv2.FM_LMEDS)
    return _SAME_ROW if matrix is None else matrix


def _on_line(fundamental: NDArray[Any], centre: NDArray[Any], reach: int) -> NDArray[Any]:
    """The pixels of a point's epipolar line that are within reach of the point's own place."""
    line = fundamental @ (*centre, 1)
    line /= max(math.hypot(*line[:2]), 1e-30)
    nearest = centre - line[:2] * (line @ (*centre, 1))
    pixels = nearest + np.outer(np.arange(-reach, reach + 1), (line[1], -line[0]))
    return np.rint(pixels.clip(-1e6, 1e6)).astype(int)


def _best_of_runs(source: Pixels, block: Pixels, corners: NDArray[Any]) -> Iterator[tuple[float, list[int]]]:
    """A slanting line is searched in runs, so that the rectangle around each stays narrow."""
    for run in np.array_split(corners, 1 + np.ptp(corners, axis=0).min() // _BLOCK):
        (x0, y0), (x1, y1) = run.min(axis=0), run.max(axis=0) + block.shape[1::-1]
        scores = cv2.matchTemplate(source[y0:y1, x0:x1], block, cv2.TM_SQDIFF)[run[:, 1] - y0, run[:, 0] - x0]
        yield float(scores.min()), run[scores.argmin()].tolist()


def _like(left: Pixels, right: Pixels) -> Pixels:
    return as_grey(left) if right.ndim == 2 else as_rgb(left)


def _parts(length: int, count: int) -> list[slice]:
    edges = sorted({length * index // count for index in range(count + 1)})
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _widened(side: slice, reach: int) -> slice:
    return slice(max(side.start - reach, 0), side.stop + reach)
