"""How much of the network's change a view should get.

Only the encoder has the original, so it measures this and leaves it in a JPEG comment. That matters where
the original is unlike a photo fresh from the sensor: a drawing, or a picture that was a JPEG before.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pvscope.pictures.jpeg import header_segments
from pvscope_stereo.coded import TO_RGB, Coding, Planes, nearest_quality

COMMENT = 0xFE
_NOTE = re.compile(rb"pvscope restore (100|\d?\d) (100|\d?\d)")
_FINEST_QUALITY = 95


@dataclass(frozen=True)
class Strength:
    """Each from 0 to 1, in hundredths."""

    luma: float = 1
    chroma: float = 1

    def as_comment(self) -> bytes:
        return b"pvscope restore %d %d" % (round(100 * self.luma), round(100 * self.chroma))


NO_CHANGE = Strength(0, 0)


def is_strength(comment: bytes) -> bool:
    return _NOTE.fullmatch(comment) is not None


def read_strength(jpeg: bytes, coding: Coding | None) -> Strength:
    """Where the file does not say: full strength, unless it has lost so little that restoring may harm it."""
    for segment in header_segments(jpeg):
        if segment.marker == COMMENT and (note := _NOTE.fullmatch(segment.payload)):
            return Strength(int(note[1]) / 100, int(note[2]) / 100)
    return Strength() if coding and nearest_quality(coding) <= _FINEST_QUALITY else NO_CHANGE


def best_strength(tiles: Iterable[tuple[Planes, Planes]]) -> Strength:
    """By least squares, from each tile's change in YCbCr and the plain decode's error in RGB."""
    products, matches = np.zeros((2, 2)), np.zeros(2)
    for change, error in tiles:
        luma, chroma = change[..., :1].repeat(3, axis=2), change[..., 1:] @ TO_RGB[:, 1:].T
        directions = np.array([luma.ravel(), chroma.ravel()], np.float64)
        products += directions @ directions.T
        matches += directions @ error.ravel()
    shares = np.linalg.solve(products + 1e-6 * np.eye(2), matches)
    return Strength(*(round(100 * share) / 100 for share in shares.clip(0, 1).tolist()))
