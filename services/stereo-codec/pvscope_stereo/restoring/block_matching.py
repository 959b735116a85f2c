"""The two decoders of Grisanti (2023), §4.3: each block of the right view is blended with its match."""

import math
from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_stereo.colour import Pixels, as_grey, as_rgb
from pvscope_stereo.restoring.restorer import Checkpoint

_ALPHA = 0.25  # The share of the way that a pixel moves towards its match.
_THRESHOLD = 0.043 * 255  # A pixel that differs from its match by this many levels or more is left alone.
_BLOCK = 41
_OVERHANG = int(0.4 * _BLOCK)  # A match may lie partly outside the left view.
_FLAT_DEVIATION = 2  # A block with a lower standard deviation, in grey levels, is not matched.
_MAX_SIFT_PIXELS = 1e6
_MIN_MATCHES = 16
# The fundamental matrix of a rectified pair, used when none can be estimated.
_RECTIFIED = np.array([[0, 0, 0], [0, 0, -1], [0, 1, 0]], np.float64)


def restore_by_correlation(left: Pixels, right: Pixels, checkpoint: Checkpoint) -> Pixels:
    """Restore twelve blocks per channel, each from the same place or the NCC peak, whichever differs less."""
    sources, targets = np.atleast_3d(_match_channels(left, right)), np.atleast_3d(right).copy()
    height, width, channels = targets.shape
    for rows, columns, channel in product(_split_evenly(height, 3), _split_evenly(width, 4), range(channels)):
        checkpoint()
        block, source = targets[rows, columns, channel], sources[..., channel]
        searched = source[_widen(rows, height // 16), _widen(columns, width // 4)]
        x, y = cv2.minMaxLoc(cv2.matchTemplate(searched, block, cv2.TM_CCOEFF_NORMED))[3]
        candidates = source[rows, columns], searched[y : y + block.shape[0], x : x + block.shape[1]]
        differences = [cv2.norm(candidate, block, cv2.NORM_L1) for candidate in candidates]
        block[:] = _blend(block, candidates[np.argmin(differences)])
    return targets.reshape(right.shape)


def restore_along_epipolar_lines(left: Pixels, right: Pixels, checkpoint: Checkpoint) -> Pixels:
    """Restore blocks of 41 × 41 pixels, each from the least squared difference along its epipolar line."""
    fundamental, (height, width) = _fundamental_matrix(as_grey(left), as_grey(right)), right.shape[:2]
    left, restored = _match_channels(left, right), right.copy()
    padded = np.pad(left, [(_OVERHANG, _OVERHANG), (_OVERHANG, _OVERHANG), (0, 0)][: left.ndim], "edge")
    for top, start in product(range(0, height, _BLOCK), range(0, width, _BLOCK)):
        checkpoint()
        block = restored[top : top + _BLOCK, start : start + _BLOCK]
        if cv2.meanStdDev(block)[1].max() < _FLAT_DEVIATION:
            continue
        size = np.array(block.shape[1::-1])
        corners = (
            _epipolar_pixels(fundamental, np.array([start, top]) + size // 2, width // 4)
            - size // 2
            + _OVERHANG
        )
        corners = corners[((corners >= 0) & (corners + size <= padded.shape[1::-1])).all(axis=1)]
        if len(corners):
            x, y = min(_best_matches(padded, block, corners))[1] - np.array(_OVERHANG)
            match = left[max(y, 0) : max(y + size[1], 0), max(x, 0) : max(x + size[0], 0)]
            shared = block[max(-y, 0) :, max(-x, 0) :][: match.shape[0], : match.shape[1]]
            shared[:] = _blend(shared, match)
    return restored


def _blend(block: Pixels, match: Pixels) -> Pixels:
    """Apply the paper's equations 16 and 17, with their sign corrected and the threshold on the magnitude."""
    difference = match.astype(np.float32) - block
    return np.rint(block + _ALPHA * difference * (np.abs(difference) < _THRESHOLD)).astype(np.uint8)


def _fundamental_matrix(left: Pixels, right: Pixels) -> NDArray[Any]:
    """Estimate by SIFT and LMedS the (3, 3) matrix that maps a right pixel to its line in the left view."""
    scale = min(1, math.sqrt(_MAX_SIFT_PIXELS / right.size))
    if min(right.shape) * scale < _BLOCK:
        return _RECTIFIED
    small = (
        cv2.resize(view, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA) for view in (right, left)
    )
    (points, features), (left_points, left_features) = (
        cv2.SIFT.create(2000).detectAndCompute(view, None) for view in small
    )
    if min(len(points), len(left_points)) < _MIN_MATCHES:
        return _RECTIFIED
    matches = [
        (points[best.queryIdx].pt, left_points[best.trainIdx].pt)
        for best, second in cv2.BFMatcher().knnMatch(features, left_features, k=2)
        if best.distance < 0.75 * second.distance  # The ratio test, which drops ambiguous matches.
    ]
    if len(matches) < _MIN_MATCHES:
        return _RECTIFIED
    in_right, in_left = np.array(matches).swapaxes(0, 1) / scale
    matrix, _ = cv2.findFundamentalMat(in_right, in_left, cv2.FM_LMEDS)
    return _RECTIFIED if matrix is None else matrix


def _epipolar_pixels(fundamental: NDArray[Any], centre: NDArray[Any], radius: int) -> NDArray[Any]:
    """Return (n, 2) x and y on the epipolar line of `centre`, within `radius` of its nearest point."""
    line = fundamental @ (*centre, 1)
    line /= max(math.hypot(*line[:2]), 1e-30)
    nearest = centre - line[:2] * (line @ (*centre, 1))
    pixels = nearest + np.outer(np.arange(-radius, radius + 1), (line[1], -line[0]))
    return np.rint(pixels.clip(-1e6, 1e6)).astype(int)


def _best_matches(source: Pixels, block: Pixels, corners: NDArray[Any]) -> Iterator[tuple[float, list[int]]]:
    """Yield (squared difference, corner) for each run of a line. Runs keep the searched rectangles small."""
    for run in np.array_split(corners, 1 + np.ptp(corners, axis=0).min() // _BLOCK):
        (x0, y0), (x1, y1) = run.min(axis=0), run.max(axis=0) + block.shape[1::-1]
        scores = cv2.matchTemplate(source[y0:y1, x0:x1], block, cv2.TM_SQDIFF)[run[:, 1] - y0, run[:, 0] - x0]
        yield float(scores.min()), run[scores.argmin()].tolist()


def _match_channels(left: Pixels, right: Pixels) -> Pixels:
    return as_grey(left) if right.ndim == 2 else as_rgb(left)


def _split_evenly(length: int, count: int) -> list[slice]:
    edges = sorted({length * index // count for index in range(count + 1)})
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _widen(side: slice, radius: int) -> slice:
    return slice(max(side.start - radius, 0), side.stop + radius)
