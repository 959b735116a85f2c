"""Turn grey and false-colour pictures back into levels that rise with temperature.

A palette is a curve through YCrCb from cold to hot, and a pixel's level is its position along that curve. If
no known palette fits the picture, one is traced through the picture's own colours.
"""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path

from pvscope.errors import CannotJudgeError
from pvscope.pictures.grey import Samples, size_of
from pvscope.pictures.thermograms.model import Plane, Thermogram, fill_gaps, without_temperatures

Pixels = NDArray[np.uint8]
Colours = NDArray[np.float32]  # (n, 3) luma and two chromas, weighted so that distances can be compared.

PALETTE_SIZE = 256
CHROMA_WEIGHT = 0.5  # JPEG and video keep chroma at half the resolution, and far less exactly.
_YCRCB_OFFSET = np.array([0, 128, 128], np.float32)
_WEIGHTS = np.array([1, CHROMA_WEIGHT, CHROMA_WEIGHT], np.float32)

# Evenly spaced RGB colours, measured in pictures from these cameras.
_CAMERA_PALETTES = {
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
_PLOT_PALETTES = {
    "hues": "0000ff 00ffff 00ff00 ffff00 ff0000",
    "cool-warm": "3b4cc0 6282ea 8db0fe b8d0f9 dddddd f5c4ad f49a7b de604d b40426",
}
_OPENCV_PALETTES = {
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
_REASON = (
    "The file is a {} picture without radiometric data. The camera's radiometric format gives temperatures."
)

# Choosing a palette. Chromas and tolerances are distances in weighted YCrCb, and shares are of the sample.
_SAMPLE_SIZE = 3000
_SMOOTH_SHARE = 0.5  # Only the smoothest are used: at edges, compression mixes colours that no palette has.
_GREY_CHROMA, _GREY_SHARE = 4, 0.85  # A picture is grey if this share has no more than this chroma.
_MARKED_SHARE = 0.002  # A grey picture with more coloured pixels than this gets a warning.
_KNOWN_TOLERANCE, _KNOWN_SHARE = 10, 0.75  # A palette fits if this share lies within this distance of it.
_TRACED_TOLERANCE, _ONE_HUE_TOLERANCE, _TRACED_SHARE = 5, 2, 0.85  # Stricter for a traced palette.
_SAME_HUE = 0.97  # Hues count as one if their mean unit vector is this long: a spread of about 14°.
_VIVID_CHROMA, _MIN_VIVID_SHARE = 15, 0.3  # No palette fits unless this share has more chroma than this.
# The share of a palette that a picture must span to count as thermal by colour alone.
_MIN_THERMAL_SPAN = 0.3
_MAX_CLUSTERS, _KMEANS_ROUNDS = 40, 6
_MIN_CLUSTER_SHARE = 0.002
_CLEAR_LUMA_STEP = 80  # If a traced palette's ends differ in luma by more, the brighter one is hot.

# Inverting a palette.
_MIN_LUMA_RISE = 0.5  # The least rise over each sixteenth of a palette, as a share of an even rise.
_OFF_PALETTE, _GREY_OFF_PALETTE = 24, 12  # A coloured or a grey pixel further away may be part of a label.
_DROPPED_BITS = 2  # Dropped from each channel, so that a picture has few colours to look up.
_LOOKUP_BATCH = 4096
_MIN_LABEL_KERNEL, _LETTER_KERNEL = np.ones((5, 5), np.uint8), np.ones((15, 15), np.uint8)
_MARGIN_SHARE = 0.15  # Labels are looked for within this share of the picture's sides from its edge.


@dataclass(frozen=True)
class Palette:
    name: str  # Empty for a traced palette.
    colours: Colours

    @property
    def is_thermal(self) -> bool:
        """Whether only thermal cameras use this palette, as opposed to plotting libraries."""
        return self.name in _CAMERA_PALETTES

    @property
    def has_rising_luma(self) -> bool:
        luma = self.colours[:, 0]
        return bool(
            (luma[16:] - luma[:-16]).min() >= _MIN_LUMA_RISE * np.ptp(luma) / 16 and np.ptp(luma) > 100
        )


def from_picture(samples: Samples) -> Thermogram:
    """Make a frame without temperatures. Raise CannotJudgeError if the picture is an ordinary photo."""
    channels = np.atleast_3d(samples)
    if channels.shape[2] < 3:
        return without_temperatures(channels[..., 0], _REASON.format("grey"))
    ycrcb = _ycrcb(channels)
    colours, smooth = _sample_colours(ycrcb)
    coloured = np.mean(_chroma(colours) > _GREY_CHROMA)
    if coloured <= 1 - _GREY_SHARE:
        grey = ycrcb[..., 0] if channels.dtype == np.uint8 else channels[..., 1]
        marks = ("The grey picture has coloured marks. They were read by their brightness alone.",)
        return without_temperatures(grey, _REASON.format("grey"), marks if coloured > _MARKED_SHARE else ())
    palette = _choose_palette(smooth)
    if palette is None:
        raise CannotJudgeError(
            "The picture's colours follow no thermal palette, so it seems to be an ordinary photo. "
            "Give the thermal camera's frame, without a visible-light picture blended into it."
        )
    levels, warnings = _invert_palette(ycrcb, palette)
    if not palette.name:
        warnings += ("The palette is unknown. Its brighter or redder end was taken as hot.",)
    return Thermogram(levels, False, _REASON.format("false-colour"), size_of(levels), warnings=warnings)


def has_thermal_palette(samples: Samples) -> bool:
    """Return whether a picture spans much of a palette that only thermal cameras use."""
    if samples.ndim < 3 or samples.shape[2] < 3:
        return False
    _, smooth = _sample_colours(_ycrcb(samples))
    palette = _best_known(smooth)
    if not palette.is_thermal or not _fits(smooth, palette, _KNOWN_TOLERANCE, _KNOWN_SHARE):
        return False
    low, high = np.percentile(_nearest(smooth, palette.colours)[0], [10, 90])
    return bool(high - low > _MIN_THERMAL_SPAN * PALETTE_SIZE)


@cache
def known_palettes() -> tuple[Palette, ...]:
    ramp = np.arange(PALETTE_SIZE, dtype=np.uint8)[np.newaxis]
    tables = {name: cv2.applyColorMap(ramp, code)[0, :, ::-1] for name, code in _OPENCV_PALETTES.items()}
    for name, text in (_CAMERA_PALETTES | _PLOT_PALETTES).items():
        knots = np.frombuffer(bytes.fromhex(text), np.uint8).reshape(-1, 3).astype(np.float32)
        tables[name] = _resample(knots, np.arange(len(knots), dtype=np.float32)).round().astype(np.uint8)
    return tuple(
        Palette(name, _weighted(np.asarray(cv2.cvtColor(rgb[np.newaxis], cv2.COLOR_RGB2YCrCb), np.uint8)))
        for name, rgb in tables.items()
    )


def _ycrcb(channels: Samples) -> Pixels:
    rgb = channels[..., :3]
    if rgb.dtype != np.uint8:
        deep = fill_gaps(rgb)[0]
        white = next((each for each in (1, 255, 65535) if deep.max() <= each), deep.max())
        rgb = (np.clip(deep / white, 0, 1) * 255).round().astype(np.uint8)
    return np.asarray(cv2.cvtColor(np.ascontiguousarray(rgb), cv2.COLOR_RGB2YCrCb), np.uint8)


def _weighted(ycrcb: NDArray[np.uint8] | NDArray[np.float32]) -> Colours:
    return np.asarray((ycrcb.reshape(-1, 3) - _YCRCB_OFFSET) * _WEIGHTS, np.float32)


def _chroma(colours: Colours) -> NDArray[np.float32]:
    return np.asarray(np.hypot(colours[:, 1], colours[:, 2]))


def _nearest(colours: Colours, entries: Colours) -> tuple[NDArray[np.intp], NDArray[np.float32]]:
    """Return the index of each colour's nearest entry, and the distance to it."""
    scores = colours @ (-2 * entries.T)
    scores += (entries**2).sum(axis=1)
    index = scores.argmin(axis=1)
    return index, np.linalg.norm(colours - entries[index], axis=1)


def _sample_colours(ycrcb: Pixels) -> tuple[Colours, Colours]:
    """Return colours sampled from the whole picture, and the distinct ones of them that are not at edges."""
    height, width = ycrcb.shape[:2]
    random = np.random.default_rng(0)
    rows, columns = random.integers(height, size=_SAMPLE_SIZE), random.integers(width, size=_SAMPLE_SIZE)
    everywhere = _weighted(ycrcb[rows, columns])
    # Count each colour once, or a saturated background would swamp the sample.
    unique = np.sort(np.unique(ycrcb[rows, columns] @ np.array([1 << 16, 1 << 8, 1]), return_index=True)[1])
    rows, columns, colours = rows[unique], columns[unique], everywhere[unique]
    roughness = np.zeros(len(unique))
    for down, right in ((-2, -2), (-2, 2), (2, -2), (2, 2)):
        beside = ycrcb[(rows + down).clip(0, height - 1), (columns + right).clip(0, width - 1)]
        roughness += np.abs(_weighted(beside) - colours).sum(axis=1)
    return everywhere, colours[roughness <= np.quantile(roughness, _SMOOTH_SHARE)]


def _choose_palette(colours: Colours) -> Palette | None:
    known = _best_known(colours)
    if _fits(colours, known, _KNOWN_TOLERANCE, _KNOWN_SHARE):
        return known
    traced = _trace_palette(colours)
    tolerance = _TRACED_TOLERANCE if _changes_hue(colours) else _ONE_HUE_TOLERANCE
    return traced if _fits(colours, traced, tolerance, _TRACED_SHARE) else None


def _best_known(colours: Colours) -> Palette:
    return min(known_palettes(), key=lambda palette: _fit_error(colours[:600], palette))


def _fit_error(colours: Colours, palette: Palette) -> float:
    return float(np.minimum(_nearest(_without_greys(colours), palette.colours[::2])[1], _OFF_PALETTE).mean())


def _fits(colours: Colours, palette: Palette, tolerance: float, share: float) -> bool:
    tinted = _without_greys(colours)
    is_vivid = np.mean(_chroma(tinted) > _VIVID_CHROMA) >= _MIN_VIVID_SHARE
    return bool(is_vivid and np.mean(_nearest(tinted, palette.colours)[1] <= tolerance) >= share)


def _without_greys(colours: Colours) -> Colours:
    """Drop black, white and grey, which margins and labels have in any palette, unless little is left."""
    tinted = colours[_chroma(colours) > _GREY_CHROMA]
    return tinted if len(tinted) >= len(colours) / 10 else colours


def _changes_hue(colours: Colours) -> bool:
    """Return whether the hue varies. Light and shade on one material also form a curve, but of one hue."""
    vivid = colours[_chroma(colours) > _VIVID_CHROMA]
    directions = vivid[:, 1:] / _chroma(vivid)[:, np.newaxis]
    return bool(len(vivid) and np.linalg.norm(directions.mean(axis=0)) < _SAME_HUE)


def _trace_palette(colours: Colours) -> Palette:
    """Take the longest path in the minimum spanning tree of the colours' clusters. It may not fit well."""
    knots = _clusters(colours)
    tree = minimum_spanning_tree(np.linalg.norm(knots[:, None] - knots, axis=2))
    lengths, predecessors = shortest_path(tree, directed=False, return_predecessors=True)
    start, end = np.unravel_index(np.where(np.isfinite(lengths), lengths, 0).argmax(), lengths.shape)
    path = [int(end)]
    while path[-1] != start:
        path.append(int(predecessors[start, path[-1]]))
    curve = knots[path]
    if len(curve) > 1:  # Extend both ends: hot spots are rare colours, beyond the outermost clusters.
        curve = np.vstack([2 * curve[0] - curve[1], curve, 2 * curve[-1] - curve[-2]])
    luma, red, blue = curve[-1] - curve[0]
    if (luma if abs(luma) > _CLEAR_LUMA_STEP else luma / 2 + red - blue) < 0:  # Hot is bright, or else red.
        curve = curve[::-1]
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(curve, axis=0), axis=1))]
    return Palette("", _resample(curve, along))


def _clusters(colours: Colours) -> Colours:
    """Run k-means from farthest-point seeds, which is deterministic and reaches the rare colours."""
    knots, distance = [colours[0]], np.linalg.norm(colours - colours[0], axis=1)
    while len(knots) < _MAX_CLUSTERS and distance.max() > 0:
        knots.append(colours[distance.argmax()])
        distance = np.minimum(distance, np.linalg.norm(colours - knots[-1], axis=1))
    centres = np.array(knots)
    for _ in range(_KMEANS_ROUNDS):
        index, _ = _nearest(colours, centres)
        members = np.bincount(index)
        sums = np.stack([np.bincount(index, channel) for channel in colours.T], axis=1)
        kept = members > _MIN_CLUSTER_SHARE * len(colours)
        centres = (sums[kept] / members[kept, None]).astype(np.float32)
    return centres


def _resample(knots: Colours, along: NDArray[np.float32]) -> Colours:
    steps = np.linspace(0, along[-1], PALETTE_SIZE)
    return np.stack([np.interp(steps, along, channel) for channel in knots.T], axis=1).astype(np.float32)


def _invert_palette(ycrcb: Pixels, palette: Palette) -> tuple[Plane, tuple[str, ...]]:
    """Return each pixel's level from 0 to 1, with labels blanked out, and any warning."""
    entries, off_palette = _look_up(ycrcb, palette)
    if palette.has_rising_luma:  # Luma is at full resolution, so it keeps a hot spot of one pixel.
        luma = np.maximum.accumulate(palette.colours[:, 0])
        by_luma = np.interp(np.arange(256), luma, np.linspace(0, 1, PALETTE_SIZE)).astype(np.float32)
        levels = by_luma.take(ycrcb[..., 0])
    else:
        levels = np.divide(entries, PALETTE_SIZE - 1, dtype=np.float32)
    labels = _label_mask(off_palette)
    if not labels.any() or labels.all():
        return levels, ()
    levels[labels] = np.median(levels[~labels])
    return levels, ("Labels or logos at the picture's edge were blanked out.",)


def _look_up(ycrcb: Pixels, palette: Palette) -> tuple[Pixels, Pixels]:
    """Return each pixel's nearest palette entry, and a mask of the pixels that are far even from that."""
    bits = 8 - _DROPPED_BITS
    luma, red, blue = np.moveaxis(ycrcb >> _DROPPED_BITS, 2, 0)
    cells = (luma.astype(np.int32) << bits | red) << bits | blue
    used = np.zeros(1 << 3 * bits, bool)
    used[cells] = True
    table = np.zeros((len(used), 2), np.uint8)
    indices = np.flatnonzero(used)
    for start in range(0, len(indices), _LOOKUP_BATCH):
        part = indices[start : start + _LOOKUP_BATCH]
        corners = np.stack(np.unravel_index(part, (1 << bits,) * 3), axis=1) << _DROPPED_BITS
        centres = corners.astype(np.float32) + ((1 << _DROPPED_BITS) - 1) / 2
        colours = _weighted(centres)
        table[part, 0], distances = _nearest(colours, palette.colours)
        table[part, 1] = distances > np.where(
            _chroma(colours) > _GREY_CHROMA, _OFF_PALETTE, _GREY_OFF_PALETTE
        )
    found = table.take(cells, axis=0)
    return found[..., 0], np.ascontiguousarray(found[..., 1])


def _label_mask(off_palette: Pixels) -> NDArray[np.bool_]:
    """Mask large off-palette patches near the edge, and their text. Small ones may be blurred hot spots."""
    solid = cv2.morphologyEx(off_palette, cv2.MORPH_OPEN, _MIN_LABEL_KERNEL)
    top, left = (round(side * _MARGIN_SHARE) for side in solid.shape)
    solid[top : len(solid) - top, left : solid.shape[1] - left] = 0
    return np.asarray(cv2.morphologyEx(solid, cv2.MORPH_CLOSE, _LETTER_KERNEL) > 0)
