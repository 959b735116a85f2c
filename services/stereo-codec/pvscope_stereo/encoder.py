"""Encode a stereo pair as an MPO whose right view has a lower JPEG quality than its left.

The encoder also restores the right view as a decoder will, so its loss is measured and not estimated. The
loss is the PSNR, in dB, that the view lacks compared with a JPEG of the left view's quality.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cache

import cv2
import numpy as np

from pvscope.errors import InputError
from pvscope.pictures import read_header
from pvscope.pictures.jpeg import COMMENT, JPEG_START
from pvscope.pictures.mpo import check_same_size, is_stereo_mpo, join_views
from pvscope.uploads.parts import SIDES, name_view_in_errors
from pvscope_stereo.colour import Pixels, as_rgb, decode_colour, to_eight_bits, white_level
from pvscope_stereo.compression import compress, nearest_quality
from pvscope_stereo.decoder import StoredView, Views, prepare_pair, read_view, read_views, upright_views
from pvscope_stereo.metadata import (
    MetadataSegment,
    build_metadata_segments,
    insert_segments,
    read_metadata_segments,
    upright_metadata,
)
from pvscope_stereo.restoring.restorer import NO_CHANGE, Checkpoint, Restorer, apply_change, fit_strength

LEFT_QUALITY = 85
DEFAULT_QUALITY = 65  # For the right view.

_MAX_JPEG_SIDE = 65500
_MAX_SEARCH_STEPS = 6
# The error of rounding to 8 bits. This floor keeps the PSNR of a perfect copy finite.
_MIN_SQUARED_ERROR = 1 / 12
_UNUSUAL_LOSS_DB = 4  # A photo that was never compressed loses 2 to 3 dB at the default quality, unrestored.


@dataclass(frozen=True)
class Originals:
    """The input to the encoder, from two picture files or from a camera's MPO."""

    left: StoredView  # Already the JPEG that goes into the MPO.
    right: Pixels
    right_segments: list[MetadataSegment]
    camera_right: StoredView | None  # The right view's JPEG, if the input was an MPO.
    right_was_jpeg: bool
    size_bytes: int
    warnings: list[str]


@dataclass(frozen=True)
class Encoded:
    mpo: bytes
    views: Views  # As decoding the MPO will give them.
    right_quality: int
    original_bytes: int
    reference_bytes: int  # The size of the MPO if the right view's quality were not lowered.
    loss_db: float
    plain_loss_db: float  # The loss without restoring, as in any other viewer.
    warnings: list[str]


@dataclass(frozen=True)
class _Candidate:
    quality: int
    view: StoredView
    restored: Pixels
    loss_db: float
    plain_loss_db: float


def read_mpo_pair(content: bytes, max_megapixels: float) -> Originals:
    left, right = read_views(content, max_megapixels)
    return Originals(left, right.pixels, read_metadata_segments(right.jpeg), right, True, len(content), [])


def read_file_pair(left: bytes, right: bytes, max_megapixels: float) -> Originals:
    """Decode two picture files of equal size to 8 bits, and compress the left one."""
    files = dict(zip(SIDES, (left, right), strict=True))
    check_same_size(*(_checked_size(side, content, max_megapixels) for side, content in files.items()))
    samples, warnings = {}, []
    for side, content in files.items():
        with name_view_in_errors(side):
            samples[side] = decode_colour(content, max_megapixels)
    white = white_level(*samples.values())
    if any(view.dtype != np.uint8 for view in samples.values()):
        warnings.append(
            f"A JPEG holds 8 bits, so the levels from 0 to {white:g} were reduced to those, and the loss "
            "leaves that out. Keep the originals for measurements."
        )

    pixels, segments = {side: to_eight_bits(samples.pop(side), white) for side in SIDES}, {}
    for side, content in files.items():
        segments[side], dropped = build_metadata_segments(upright_metadata(content), pixels[side])
        warnings += [
            f"The {side} view's {name} does not fit into an MPO, and is left out." for name in dropped
        ]
    if np.array_equal(pixels["left"], pixels["right"]):
        warnings.append("Both views are the same picture. Check that the right file was given.")
    left_jpeg = insert_segments(compress(pixels["left"], LEFT_QUALITY), segments["left"])
    stored = read_view(left_jpeg, max_megapixels)
    was_jpeg, size_bytes = right.startswith(JPEG_START), len(left) + len(right)
    return Originals(stored, pixels["right"], segments["right"], None, was_jpeg, size_bytes, warnings)


def encode(
    originals: Originals,
    restorer: Restorer,
    *,
    right_quality: int | None = None,
    max_loss_db: float | None = None,
    checkpoint: Checkpoint = lambda: None,
) -> Encoded:
    """Encode the right view at `right_quality`, or at the lowest quality that loses at most `max_loss_db`."""
    right_encoder = _RightViewEncoder(originals, restorer, checkpoint)
    if max_loss_db is None:
        chosen = right_encoder.at_quality(right_quality or DEFAULT_QUALITY)
    else:
        chosen = right_encoder.within_loss(max_loss_db)
    reference, camera, warnings = right_encoder.reference, originals.camera_right, list(originals.warnings)
    if camera and len(reference) > len(camera.jpeg):
        reference = camera.jpeg
    if camera and len(chosen.view.jpeg) >= len(camera.jpeg):
        warnings.append(f"The right view is no smaller at quality {chosen.quality}, so it is kept as it was.")
        quality = nearest_quality(camera.quantisation) if camera.quantisation else 100
        chosen = _Candidate(quality, camera, camera.pixels, loss_db=0, plain_loss_db=0)
    elif originals.right_was_jpeg and chosen.plain_loss_db > _UNUSUAL_LOSS_DB:
        warnings.append(
            "The right view was a JPEG already, which quality 85 copies almost exactly, flaws and all. "
            "That makes the loss in dB greater than it would be against the scene."
        )
    mpo = join_views(originals.left.jpeg, chosen.view.jpeg)
    if not camera and len(mpo) > originals.size_bytes:
        warnings.append("The MPO is larger than the two files that it was made from.")
    return Encoded(
        mpo,
        upright_views(originals.left, chosen.view, chosen.restored),
        chosen.quality,
        originals.size_bytes,
        len(join_views(originals.left.jpeg, reference)),
        chosen.loss_db,
        chosen.plain_loss_db,
        warnings,
    )


def psnr(original: Pixels, copy: Pixels) -> float:
    """Return the peak signal-to-noise ratio of an 8-bit copy, in dB."""
    squared_error = cv2.norm(original, copy, cv2.NORM_L2SQR) / original.size
    return 10 * math.log10(255**2 / max(squared_error, _MIN_SQUARED_ERROR))


class _RightViewEncoder:
    """Compresses and restores the right view at different qualities, and measures the loss."""

    def __init__(self, originals: Originals, restorer: Restorer, checkpoint: Checkpoint) -> None:
        self._originals, self._restorer, self._checkpoint = originals, restorer, checkpoint
        reference = self._compress(LEFT_QUALITY)
        self.reference = insert_segments(reference.jpeg, originals.right_segments)
        self._reference_db = psnr(originals.right, reference.pixels)

    def at_quality(self, quality: int) -> _Candidate:
        original, view = self._originals.right, self._compress(quality)
        pair = prepare_pair(self._originals.left, view)
        assert pair is not None
        changes = list(self._restorer.changes(pair, self._checkpoint))
        strength = fit_strength(
            (change, as_rgb(original[window]).astype(np.float32) - as_rgb(view.pixels[window]))
            for window, change in changes
        )
        restored, grey = np.empty_like(original), original.ndim == 2
        for window, change in changes:
            restored[window] = apply_change(pair.right_planes[window], change, strength, grey=grey)
        if strength == NO_CHANGE or self._loss(restored) >= self._loss(view.pixels):
            strength, restored = NO_CHANGE, view.pixels

        jpeg = insert_segments(view.jpeg, [*self._originals.right_segments, (COMMENT, strength.as_comment())])
        camera = self._originals.camera_right
        stored = replace(view, jpeg=jpeg, orientation=(camera or view).orientation)
        return _Candidate(quality, stored, restored, self._loss(restored), self._loss(view.pixels))

    def within_loss(self, max_loss_db: float) -> _Candidate:
        """Search for the lowest quality whose loss is at most `max_loss_db`.

        Restoring is slow, but gains about as much at neighbouring qualities. So the next quality to try is
        predicted from unrestored decodes and the last gain, which is first guessed as 1.5 dB.
        """
        plain_loss = cache(lambda quality: self._loss(self._compress(quality).pixels))
        too_low, high_enough, best, gain_db = 0, LEFT_QUALITY, None, 1.5
        for _ in range(_MAX_SEARCH_STEPS):
            if not (untried := range(too_low + 1, high_enough)):
                break
            likely = bisect_left(untried, True, key=lambda each: plain_loss(each) - gain_db <= max_loss_db)
            candidate = self.at_quality(untried[min(likely, len(untried) - 1)])
            gain_db = candidate.plain_loss_db - candidate.loss_db
            if candidate.loss_db <= max_loss_db:
                high_enough, best = candidate.quality, candidate
            else:
                too_low = candidate.quality
        return best or self.at_quality(LEFT_QUALITY)

    def _compress(self, quality: int) -> StoredView:
        self._checkpoint()
        return read_view(compress(self._originals.right, quality), math.inf)

    def _loss(self, copy: Pixels) -> float:
        return self._reference_db - psnr(self._originals.right, copy)


def _checked_size(side: str, content: bytes, max_megapixels: float) -> tuple[int, int]:
    with name_view_in_errors(side):
        if is_stereo_mpo(content):
            raise InputError("The file is an MPO, which holds both views. Give it alone.")
        header = read_header(content, max_megapixels)
        if max(header.width, header.height) > _MAX_JPEG_SIDE:
            raise InputError(f"A JPEG's sides end at {_MAX_JPEG_SIDE:,} pixels. Scale the picture down.")
    return header.width, header.height
