"""From an MPO to its two views."""

from dataclasses import dataclass

import numpy as np

from pvscope.pictures import failures_as_refusals, jpeg
from pvscope.pictures.metadata import Metadata, upright_metadata
from pvscope.pictures.mpo import check_same_size, split_views
from pvscope.pictures.orientation import UPRIGHT, turn_upright
from pvscope.uploads.parts import name_view_in_errors
from pvscope_stereo.coded import Coding, read_coding, read_planes
from pvscope_stereo.colour import Pixels
from pvscope_stereo.methods import StereoMethod
from pvscope_stereo.restoring import block_matching
from pvscope_stereo.restoring.evidence import Pair
from pvscope_stereo.restoring.matching import match_views
from pvscope_stereo.restoring.restorer import Checkpoint, Restorer, changed
from pvscope_stereo.restoring.strength import NO_CHANGE, read_strength


@dataclass(frozen=True)
class StoredView:
    """A JPEG, and its pixels as any viewer decodes them, not yet turned upright."""

    jpeg: bytes
    pixels: Pixels
    orientation: int
    coding: Coding | None


@dataclass(frozen=True)
class Views:
    """Upright."""

    left: Pixels
    right: Pixels
    left_metadata: Metadata
    right_metadata: Metadata


def decode(
    mpo: bytes,
    method: StereoMethod,
    restorer: Restorer,
    max_megapixels: float,
    checkpoint: Checkpoint = lambda: None,
) -> Views:
    left, right = read_views(mpo, max_megapixels)
    if method is StereoMethod.OURS:
        restored = _restored(left, right, restorer, checkpoint)
    elif method is StereoMethod.CORRELATION:
        restored = block_matching.by_correlation(left.pixels, right.pixels, checkpoint)
    elif method is StereoMethod.EPIPOLAR:
        restored = block_matching.along_epipolar_lines(left.pixels, right.pixels, checkpoint)
    else:
        restored = right.pixels
    return upright_views(left, right, restored)


def read_views(mpo: bytes, max_megapixels: float) -> tuple[StoredView, StoredView]:
    left, right = split_views(mpo)
    with name_view_in_errors("left"):
        left_view = read_view(left, max_megapixels)
    with name_view_in_errors("right"):
        return left_view, read_view(right, max_megapixels)


def read_view(content: bytes, max_megapixels: float) -> StoredView:
    with failures_as_refusals("JPEG"):
        stored = jpeg.parse(content, max_megapixels)
        return StoredView(content, stored.samples(), stored.orientation, read_coding(content))


def pair_of(left: StoredView, right: StoredView) -> Pair | None:
    """None where the right view is a kind of JPEG that cannot be restored."""
    if right.coding is None:
        return None
    left_step = (left.coding or right.coding).step
    return Pair(
        left.pixels, left_step, read_planes(right.jpeg), right.coding, match_views(left.pixels, right.pixels)
    )


def upright_views(left: StoredView, right: StoredView, restored: Pixels) -> Views:
    # Some cameras say only in the first picture how they were held.
    right_orientation = left.orientation if right.orientation == UPRIGHT else right.orientation
    left_pixels = np.asarray(turn_upright(left.pixels, left.orientation), np.uint8)
    right_pixels = np.asarray(turn_upright(restored, right_orientation), np.uint8)
    check_same_size(size_of(left_pixels), size_of(right_pixels))
    return Views(left_pixels, right_pixels, upright_metadata(left.jpeg), upright_metadata(right.jpeg))


def size_of(pixels: Pixels) -> tuple[int, int]:
    return pixels.shape[1], pixels.shape[0]


def _restored(left: StoredView, right: StoredView, restorer: Restorer, checkpoint: Checkpoint) -> Pixels:
    strength = read_strength(right.jpeg, right.coding)
    pair = None if strength == NO_CHANGE else pair_of(left, right)
    if pair is None:
        return right.pixels
    restored = right.pixels.copy()
    for window, change in restorer.changes(pair, checkpoint):
        restored[window] = changed(pair.right_planes[window], change, strength, grey=restored.ndim == 2)
    return restored
