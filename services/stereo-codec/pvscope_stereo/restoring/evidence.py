"""What the network sees: the right view, and how the left one differs from it once it is laid over it."""

from dataclasses import dataclass

import cv2
import numpy as np

from pvscope_stereo.coded import (
    NEUTRAL,
    TO_YCC,
    Coding,
    Planes,
    as_rgb,
    recompressed,
    typical_step,
    within_steps,
)
from pvscope_stereo.colour import Pixels
from pvscope_stereo.restoring.matching import Matches, Window, refined, sample

# The order of the planes. The first three groups are Y, Cb and Cr.
DETAIL, DIFFERENCE, STRIPPED = slice(0, 3), slice(3, 6), slice(6, 9)
ALLOWED, BRIGHTNESS = slice(9, 10), slice(10, 11)
PLANES, CONDITIONS = 11, 5
# Sides must be multiples of this: a block of thinned chroma.
ALIGNMENT = 16

_INTERPOLATION_REACH = 8
_LARGEST_SOURCE = 4096


@dataclass(frozen=True)
class Pair:
    left: Pixels
    left_step: float
    right_planes: Pixels
    coding: Coding
    matches: Matches


def conditions(pair: Pair) -> Planes:
    """How coarsely each view is stored."""
    step, (across, down) = pair.coding.step, pair.coding.thinning or (1, 1)
    ratios = [step / 12, pair.left_step / step, typical_step(pair.coding.chroma_steps) / step / 3]
    return np.array([*np.log(ratios).clip(-2, 2), across - 1, down - 1], np.float32)


def evidence(pair: Pair, window: Window) -> Planes:
    """For a window that starts on a block. It is padded to whole blocks, and measured in typical steps."""
    right = pair.right_planes[window].astype(np.float32)
    if pair.coding.thinning is None:
        right[..., 1:] = NEUTRAL[1:]
    left = _laid_over(pair, window, right)
    padding = (0, -right.shape[0] % ALIGNMENT), (0, -right.shape[1] % ALIGNMENT), (0, 0)
    right, left = np.pad(right, padding, "edge"), np.pad(left, padding, "edge")

    # The lenses differ in exposure and colour, so only the left view's detail is of use.
    broad = _broad(right)
    detail, left_detail = right - broad, left - _broad(left)
    contrast, left_contrast = (_broad(each[..., 0] ** 2, 33) + 9 for each in (detail, left_detail))
    left_detail *= np.sqrt(contrast / left_contrast).clip(0.25, 2.5)[..., None]
    if pair.coding.thinning is None:
        left_detail[..., 1:] = 0
    left = (broad + left_detail).clip(0, 255)

    planes = np.empty((PLANES, *right.shape[:2]), np.float32)
    planes[DETAIL] = detail.transpose(2, 0, 1)
    planes[DIFFERENCE] = (left - right).transpose(2, 0, 1)
    # If both views show the same, the right one has lost just what compression would strip from the left.
    planes[STRIPPED] = (left - recompressed(left, pair.coding)).transpose(2, 0, 1)
    planes[ALLOWED] = within_steps(planes[DIFFERENCE][0], pair.coding.luma_steps)
    planes[: BRIGHTNESS.start] /= pair.coding.step
    planes[BRIGHTNESS] = right[..., 0] / 128 - 1
    return planes


def _laid_over(pair: Pair, window: Window, right: Planes) -> Planes:
    places = pair.matches.within(window)
    reached = []
    for axis, side in ((1, pair.left.shape[0]), (0, pair.left.shape[1])):
        along = places[..., axis]
        start = int(np.clip(along.min() - _INTERPOLATION_REACH, 0, side - 1))
        stop = int(np.clip(along.max() + _INTERPOLATION_REACH, start + 1, start + _LARGEST_SOURCE))
        reached.append(slice(start, stop))
        along -= start
    colours = as_rgb(pair.left[tuple(reached)]).astype(np.float32)
    source = cv2.transform(colours, np.column_stack([TO_YCC, NEUTRAL]))
    luma, target = (np.ascontiguousarray(each[..., 0], np.float32) for each in (source, right))
    places = refined(places, luma, target)
    warped = sample(source, places, cv2.INTER_LINEAR)
    warped[..., 0] = sample(luma, places, cv2.INTER_LANCZOS4)  # Only luma has detail that needs it.
    return warped


def _broad(planes: Planes, side: int = 13) -> Planes:
    return np.asarray(cv2.blur(cv2.blur(planes, (side, side)), (side, side)), np.float32)
