"""From a pair to an MPO. The right view is also restored once, so that its loss is measured, not guessed."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cache

import cv2
import numpy as np

from pvscope.pictures.mpo import join_views
from pvscope_stereo.coded import as_rgb, compress, nearest_quality
from pvscope_stereo.colour import Pixels
from pvscope_stereo.decoder import StoredView, Views, pair_of, read_view, upright_views
from pvscope_stereo.labels import labelled
from pvscope_stereo.originals import LEFT_QUALITY, Originals
from pvscope_stereo.restoring.restorer import Checkpoint, Restorer, changed
from pvscope_stereo.restoring.strength import COMMENT, NO_CHANGE, best_strength

DEFAULT_QUALITY = 65

_MOST_TRIALS = 6
# The error of rounding to 8 bits. Anything less is as good as no error, whose PSNR would be infinite.
_LEAST_SQUARED_ERROR = 1 / 12
# Fresh photos lose 2 to 3 dB at the default quality, in a plain decode.
_UNUSUAL_LOSS_DB = 4


@dataclass(frozen=True)
class Encoded:
    mpo: bytes
    views: Views
    """As a decode will give them."""
    right_quality: int
    original_bytes: int
    reference_bytes: int
    loss_db: float
    plain_loss_db: float
    warnings: list[str]


@dataclass(frozen=True)
class _Trial:
    quality: int
    view: StoredView
    restored: Pixels
    loss_db: float
    plain_loss_db: float


def encode(
    originals: Originals,
    restorer: Restorer,
    *,
    right_quality: int | None = None,
    max_loss_db: float | None = None,
    checkpoint: Checkpoint = lambda: None,
) -> Encoded:
    trials = _Trials(originals, restorer, checkpoint)
    chosen = (
        trials.at(right_quality or DEFAULT_QUALITY) if max_loss_db is None else trials.within(max_loss_db)
    )
    reference, camera, warnings = trials.reference, originals.camera_right, list(originals.warnings)
    if camera and len(reference) > len(camera.jpeg):
        reference = camera.jpeg
    if camera and len(chosen.view.jpeg) >= len(camera.jpeg):
        warnings.append(f"The right view is no smaller at quality {chosen.quality}, so it is kept as it was.")
        chosen = _Trial(nearest_quality(camera.coding) if camera.coding else 100, camera, camera.pixels, 0, 0)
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
    squared_error = cv2.norm(original, copy, cv2.NORM_L2SQR) / original.size
    return 10 * math.log10(255**2 / max(squared_error, _LEAST_SQUARED_ERROR))


class _Trials:
    """The right view at one quality or another."""

    def __init__(self, originals: Originals, restorer: Restorer, checkpoint: Checkpoint) -> None:
        self._originals, self._restorer, self._checkpoint = originals, restorer, checkpoint
        reference = self._stored(LEFT_QUALITY)
        self.reference = labelled(reference.jpeg, originals.right_labels)
        self._reference_db = psnr(originals.right, reference.pixels)

    def at(self, quality: int) -> _Trial:
        original, view = self._originals.right, self._stored(quality)
        pair = pair_of(self._originals.left, view)
        assert pair is not None
        changes = list(self._restorer.changes(pair, self._checkpoint))
        strength = best_strength(
            (change, as_rgb(original[window]).astype(np.float32) - as_rgb(view.pixels[window]))
            for window, change in changes
        )
        restored = np.empty_like(original)
        for window, change in changes:
            restored[window] = changed(pair.right_planes[window], change, strength, grey=original.ndim == 2)
        if strength == NO_CHANGE or self._loss(restored) >= self._loss(view.pixels):
            strength, restored = NO_CHANGE, view.pixels

        jpeg = labelled(view.jpeg, [*self._originals.right_labels, (COMMENT, strength.as_comment())])
        camera = self._originals.camera_right
        stored = replace(view, jpeg=jpeg, orientation=(camera or view).orientation)
        return _Trial(quality, stored, restored, self._loss(restored), self._loss(view.pixels))

    def within(self, max_loss_db: float) -> _Trial:
        """The lowest quality that loses no more.

        Restoring is slow, but wins about as much at the next quality. So plain decodes tell what to try.
        """
        plain_loss = cache(lambda quality: self._loss(self._stored(quality).pixels))
        too_low, enough, best, gain_db = 0, LEFT_QUALITY, None, 1.5
        for _ in range(_MOST_TRIALS):
            if not (untried := range(too_low + 1, enough)):
                break
            likely = bisect_left(untried, True, key=lambda each: plain_loss(each) - gain_db <= max_loss_db)
            trial = self.at(untried[min(likely, len(untried) - 1)])
            gain_db = trial.plain_loss_db - trial.loss_db
            if trial.loss_db <= max_loss_db:
                enough, best = trial.quality, trial
            else:
                too_low = trial.quality
        return best or self.at(LEFT_QUALITY)

    def _stored(self, quality: int) -> StoredView:
        self._checkpoint()
        return read_view(compress(self._originals.right, quality), math.inf)

    def _loss(self, copy: Pixels) -> float:
        return self._reference_db - psnr(self._originals.right, copy)
