"""Decode an MPO into its two views, restoring the right one with the help of the left."""

from dataclasses import dataclass

import numpy as np

from pvscope.pictures import jpeg
from pvscope.pictures.exif import UPRIGHT, turn_upright
from pvscope.pictures.formats import translate_decode_errors
from pvscope.pictures.grey import size_of
from pvscope.pictures.mpo import check_same_size, split_views
from pvscope.uploads.parts import name_view_in_errors
from pvscope_stereo.colour import Pixels
from pvscope_stereo.compression import Quantisation, read_quantisation, read_ycbcr
from pvscope_stereo.metadata import Metadata, upright_metadata
from pvscope_stereo.methods import StereoMethod
from pvscope_stereo.restoring import block_matching
from pvscope_stereo.restoring.matching import match_views
from pvscope_stereo.restoring.restorer import (
    NO_CHANGE,
    Checkpoint,
    Pair,
    Restorer,
    apply_change,
    read_strength,
)


@dataclass(frozen=True)
class StoredView:
    """A JPEG, and its pixels as any viewer decodes them, before the orientation is applied."""

    jpeg: bytes
    pixels: Pixels
    orientation: int
    quantisation: Quantisation | None


@dataclass(frozen=True)
class Views:
    """The two decoded views, upright, with their metadata."""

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
        restored = _restore(left, right, restorer, checkpoint)
    elif method is StereoMethod.CORRELATION:
        restored = block_matching.restore_by_correlation(left.pixels, right.pixels, checkpoint)
    elif method is StereoMethod.EPIPOLAR:
        restored = block_matching.restore_along_epipolar_lines(left.pixels, right.pixels, checkpoint)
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
    with translate_decode_errors("JPEG"):
        stored = jpeg.parse(content, max_megapixels)
        return StoredView(content, stored.decode_samples(), stored.orientation, read_quantisation(content))


def prepare_pair(left: StoredView, right: StoredView) -> Pair | None:
    """Match the views for the restorer. Return None if the right one is a JPEG that cannot be restored."""
    if right.quantisation is None:
        return None
    left_step = (left.quantisation or right.quantisation).step
    flow = match_views(left.pixels, right.pixels)
    return Pair(left.pixels, left_step, read_ycbcr(right.jpeg), right.quantisation, flow)


def upright_views(left: StoredView, right: StoredView, restored: Pixels) -> Views:
    """Turn the left view and the `restored` right view upright, and check that their sizes agree."""
    # Some cameras record the orientation only in the first picture.
    right_orientation = left.orientation if right.orientation == UPRIGHT else right.orientation
    left_pixels = np.asarray(turn_upright(left.pixels, left.orientation), np.uint8)
    right_pixels = np.asarray(turn_upright(restored, right_orientation), np.uint8)
    check_same_size(size_of(left_pixels), size_of(right_pixels))
    return Views(left_pixels, right_pixels, upright_metadata(left.jpeg), upright_metadata(right.jpeg))


def _restore(left: StoredView, right: StoredView, restorer: Restorer, checkpoint: Checkpoint) -> Pixels:
    strength = read_strength(right.jpeg, right.quantisation)
    pair = None if strength == NO_CHANGE else prepare_pair(left, right)
    if pair is None:
        return right.pixels
    restored = right.pixels.copy()
    for window, change in restorer.changes(pair, checkpoint):
        restored[window] = apply_change(pair.right_planes[window], change, strength, grey=restored.ndim == 2)
    return restored
