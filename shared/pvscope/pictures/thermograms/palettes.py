"""Colour palettes as curves through YCrCb, from cold to hot: the known ones, and one traced in a picture."""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path

Colours = NDArray[np.float32]  # Rows of luma and two chromas, weighted so that distances can be compared.

ENTRIES = 256
CHROMA_WEIGHT = 0.5  # JPEG and video keep chroma at half the resolution, and far less exactly.
_NO_COLOUR = np.array([0, 128, 128], np.float32)
_WEIGHTS = np.array([1, CHROMA_WEIGHT, CHROMA_WEIGHT], np.float32)

# Evenly spaced RGB colours, measured in what these cameras wrote.
_OF_CAMERAS = {
    "ironbow": "000000 0d0262 3f008e 6b00a4 9103a7 b11197 cb2480 de3a5d ef543e fb6d21 ff8a08 ffa400 ffbe00 "
    "ffd717 ffeb45 fbf992 ffffff",
    "Zenmuse ironbow": "0f0b26 230e73 550f8d 8e118f b82071 cc3b4b dc5b19 e3780f e7940e eab110 eacb2a "
    "eadc71 fbe9ae fffdf5",
    "iron red": "000014 11014a 3c026a 700482 a00a82 ce2050 f34613 f97004 fd9600 feb900 ffe004 fff470 ffffff",
    "rainbow": "000348 001966 003d98 0057c5 0070dc 068caf 40aa3b 8dc607 d2d701 e9d206 fbb811 fe881e fb2d37 "
    "f7194c f9616d ffa895 ffe7cb",
    "high-contrast rainbow": "000000 780177 de01e4 6700bb 00119c 0088c4 00d4ca 008753 1e6500 84a800 ddd800 "
    "a76900 7c0201 a91a16 d83634 ea9694 fcf8f5",
    "IRBIS": "000006 00004a 000095 0037bf 007ee7 00bace 00e86c 3cf248 83f927 b8fa13 ddf709 fcf400 fcca00 "
    "fca300 fc7100 fc3900 fc0000 fc2d68 fc66be fca7f8 fcf6fc",
}
_OF_PLOTS = {
    "hues": "0000ff 00ffff 00ff00 ffff00 ff0000",
    "cool-warm": "3b4cc0 6282ea 8db0fe b8d0f9 dddddd f5c4ad f49a7b de604d b40426",
}
_OF_OPENCV = {
    "inferno": cv2.COLORMAP_INFERNO,
    "magma": cv2.COLORMAP_MAGMA,
    "plasma": cv2.COLORMAP_PLASMA,
    "viridis": cv2.COLORMAP_VIRIDIS,
    "cividis": cv2.COLORMAP_CIVIDIS,
    "parula": cv2.COLORMAP_PARULA,
    "turbo": cv2.COLORMAP_TURBO,
    "jet": cv2.COLORMAP_JET,
    "hot": cv2.COLORMAP_HOT,
}
_KNOTS, _ROUNDS = 40, 6
_LEAST_KNOT_SHARE = 0.002
_LEAST_LUMA_RISE = 0.5  # Over every sixteenth of the palette, as a share of an even rise from black to white.
_CLEAR_LUMA_STEP = 80


@dataclass(frozen=True)
class Palette:
    name: str  # Empty for one that was traced.
    colours: Colours

    @property
    def is_thermal(self) -> bool:
        """Whether only thermal cameras use it."""
        return self.name in _OF_CAMERAS

    @property
    def brightens_throughout(self) -> bool:
        luma = self.colours[:, 0]
        return bool(
            (luma[16:] - luma[:-16]).min() >= _LEAST_LUMA_RISE * np.ptp(luma) / 16 and np.ptp(luma) > 100
        )


def weighted(ycrcb: NDArray[np.uint8] | NDArray[np.float32]) -> Colours:
    return np.asarray((ycrcb.reshape(-1, 3) - _NO_COLOUR) * _WEIGHTS, np.float32)


def nearest(colours: Colours, entries: Colours) -> tuple[NDArray[np.intp], NDArray[np.float32]]:
    """For each colour, the nearest entry and how far it is."""
    scores = colours @ (-2 * entries.T)
    scores += (entries**2).sum(axis=1)
    index = scores.argmin(axis=1)
    return index, np.linalg.norm(colours - entries[index], axis=1)


@cache
def known_palettes() -> tuple[Palette, ...]:
    ramp = np.arange(ENTRIES, dtype=np.uint8)[np.newaxis]
    tables = {name: cv2.applyColorMap(ramp, code)[0, :, ::-1] for name, code in _OF_OPENCV.items()}
    for name, text in (_OF_CAMERAS | _OF_PLOTS).items():
        knots = np.frombuffer(bytes.fromhex(text), np.uint8).reshape(-1, 3).astype(np.float32)
        tables[name] = _resampled(knots, np.arange(len(knots), dtype=np.float32)).round().astype(np.uint8)
    return tuple(
        Palette(name, weighted(np.asarray(cv2.cvtColor(rgb[np.newaxis], cv2.COLOR_RGB2YCrCb), np.uint8)))
        for name, rgb in tables.items()
    )


def trace_palette(colours: Colours) -> Palette:
    """The longest path through the clusters of a picture's colours. The caller judges whether it fits."""
    knots = _clusters(colours)
    tree = minimum_spanning_tree(np.linalg.norm(knots[:, None] - knots, axis=2))
    lengths, before = shortest_path(tree, directed=False, return_predecessors=True)
    start, end = np.unravel_index(np.where(np.isfinite(lengths), lengths, 0).argmax(), lengths.shape)
    path = [int(end)]
    while path[-1] != start:
        path.append(int(before[start, path[-1]]))
    curve = knots[path]
    if len(curve) > 1:  # The rarest colours, and so the hot spots, lie beyond the outermost clusters.
        curve = np.vstack([2 * curve[0] - curve[1], curve, 2 * curve[-1] - curve[-2]])
    luma, red, blue = curve[-1] - curve[0]
    if (luma if abs(luma) > _CLEAR_LUMA_STEP else luma / 2 + red - blue) < 0:  # Hot is bright, or else red.
        curve = curve[::-1]
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(curve, axis=0), axis=1))]
    return Palette("", _resampled(curve, along))


def _clusters(colours: Colours) -> Colours:
    """K-means from the most distant colours, which is repeatable and reaches the rare ones."""
    knots, distance = [colours[0]], np.linalg.norm(colours - colours[0], axis=1)
    while len(knots) < _KNOTS and distance.max() > 0:
        knots.append(colours[distance.argmax()])
        distance = np.minimum(distance, np.linalg.norm(colours - knots[-1], axis=1))
    centres = np.array(knots)
    for _ in range(_ROUNDS):
        index, _ = nearest(colours, centres)
        members = np.bincount(index)
        sums = np.stack([np.bincount(index, channel) for channel in colours.T], axis=1)
        kept = members > _LEAST_KNOT_SHARE * len(colours)
        centres = (sums[kept] / members[kept, None]).astype(np.float32)
    return centres


def _resampled(knots: Colours, along: NDArray[np.float32]) -> Colours:
    steps = np.linspace(0, along[-1], ENTRIES)
    return np.stack([np.interp(steps, along, channel) for channel in knots.T], axis=1).astype(np.float32)
