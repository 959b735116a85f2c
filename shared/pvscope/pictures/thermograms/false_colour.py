"""Grey and false-colour pictures as levels that rise with temperature."""

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope.errors import CannotJudgeError
from pvscope.pictures.grey import Samples
from pvscope.pictures.thermograms.levels import fill_gaps, size_of, without_temperatures
from pvscope.pictures.thermograms.model import Plane, Thermogram
from pvscope.pictures.thermograms.palettes import (
    ENTRIES,
    Colours,
    Palette,
    known_palettes,
    nearest,
    trace_palette,
    weighted,
)

Pixels = NDArray[np.uint8]

_WHY = (
    "The file is a {} picture without radiometric data. The camera's radiometric format gives temperatures."
)
_SAMPLES = 3000
_SMOOTH_SHARE = 0.5  # Of the sampled pixels. At edges, compression mixes colours that no palette has.

# Distances in weighted YCrCb, and the shares of the sample that must keep them.
_NEUTRAL, _GREY_SHARE, _MARKED_SHARE = 4, 0.85, 0.002
_ON_KNOWN, _KNOWN_SHARE = 10, 0.75
_ON_TRACED, _ON_ONE_HUE, _TRACED_SHARE = 5, 2, 0.85
_SAME_HUE = 0.97  # The length of the mean hue direction, for a spread of about 14°.
_VIVID, _LEAST_VIVID_SHARE = 15, 0.3
_OFF_PALETTE, _GREY_OFF_PALETTE = 24, 12
_EVIDENT_SPAN = 0.3

_CELL_BITS = 2  # Dropped from each channel, so that a picture has few colours to look up.
_COLOURS_AT_ONCE = 4096
_LEAST_LABEL, _LETTER = np.ones((5, 5), np.uint8), np.ones((15, 15), np.uint8)
_MARGIN_SHARE = 0.15


def from_picture(samples: Samples) -> Thermogram:
    channels = np.atleast_3d(samples)
    if channels.shape[2] < 3:
        return without_temperatures(channels[..., 0], _WHY.format("grey"))
    ycrcb = _ycrcb(channels)
    colours, smooth = _sample(ycrcb)
    coloured = np.mean(_chroma(colours) > _NEUTRAL)
    if coloured <= 1 - _GREY_SHARE:
        grey = ycrcb[..., 0] if channels.dtype == np.uint8 else channels[..., 1]
        marks = ("The grey picture has coloured marks. They were read by their brightness alone.",)
        return without_temperatures(grey, _WHY.format("grey"), marks if coloured > _MARKED_SHARE else ())
    palette = _choose_palette(smooth)
    if palette is None:
        raise CannotJudgeError(
            "The picture's colours follow no thermal palette, so it seems to be an ordinary photo. "
            "Give the thermal camera's frame, without a visible-light picture blended into it."
        )
    levels, warnings = _undo(ycrcb, palette)
    if not palette.name:
        warnings += ("The palette is unknown. Its brighter or redder end was taken as hot.",)
    return Thermogram(levels, False, _WHY.format("false-colour"), size_of(levels), warnings=warnings)


def has_thermal_palette(samples: Samples) -> bool:
    """Whether a picture spans much of a palette that only thermal cameras use."""
    if samples.ndim < 3 or samples.shape[2] < 3:
        return False
    _, smooth = _sample(_ycrcb(samples))
    palette = _best_known(smooth)
    if not palette.is_thermal or not _fits(smooth, palette, _ON_KNOWN, _KNOWN_SHARE):
        return False
    low, high = np.percentile(nearest(smooth, palette.colours)[0], [10, 90])
    return bool(high - low > _EVIDENT_SPAN * ENTRIES)


def _ycrcb(channels: Samples) -> Pixels:
    rgb = channels[..., :3]
    if rgb.dtype != np.uint8:
        deep = fill_gaps(rgb)[0]
        white = next((each for each in (1, 255, 65535) if deep.max() <= each), deep.max())
        rgb = (np.clip(deep / white, 0, 1) * 255).round().astype(np.uint8)
    return np.asarray(cv2.cvtColor(np.ascontiguousarray(rgb), cv2.COLOR_RGB2YCrCb), np.uint8)


def _sample(ycrcb: Pixels) -> tuple[Colours, Colours]:
    """Colours from all over the picture, and those of them that lie away from edges."""
    height, width = ycrcb.shape[:2]
    random = np.random.default_rng(0)
    rows, columns = random.integers(height, size=_SAMPLES), random.integers(width, size=_SAMPLES)
    everywhere = weighted(ycrcb[rows, columns])
    # Each colour once, or a clipped background would be all there is to see.
    once = np.sort(np.unique(ycrcb[rows, columns] @ np.array([1 << 16, 1 << 8, 1]), return_index=True)[1])
    rows, columns, colours = rows[once], columns[once], everywhere[once]
    roughness = np.zeros(len(once))
    for down, right in ((-2, -2), (-2, 2), (2, -2), (2, 2)):
        beside = ycrcb[(rows + down).clip(0, height - 1), (columns + right).clip(0, width - 1)]
        roughness += np.abs(weighted(beside) - colours).sum(axis=1)
    return everywhere, colours[roughness <= np.quantile(roughness, _SMOOTH_SHARE)]


def _chroma(colours: Colours) -> NDArray[np.float32]:
    return np.asarray(np.hypot(colours[:, 1], colours[:, 2]))


def _informative(colours: Colours) -> Colours:
    """Without black, white and grey, which margins and labels have whatever the palette is."""
    tinted = colours[_chroma(colours) > _NEUTRAL]
    return tinted if len(tinted) >= len(colours) / 10 else colours


def _misfit(colours: Colours, palette: Palette) -> float:
    return float(np.minimum(nearest(_informative(colours), palette.colours[::2])[1], _OFF_PALETTE).mean())


def _best_known(colours: Colours) -> Palette:
    return min(known_palettes(), key=lambda palette: _misfit(colours[:600], palette))


def _fits(colours: Colours, palette: Palette, within: float, share: float) -> bool:
    tinted = _informative(colours)
    is_vivid = np.mean(_chroma(tinted) > _VIVID) >= _LEAST_VIVID_SHARE
    return bool(is_vivid and np.mean(nearest(tinted, palette.colours)[1] <= within) >= share)


def _choose_palette(colours: Colours) -> Palette | None:
    known = _best_known(colours)
    if _fits(colours, known, _ON_KNOWN, _KNOWN_SHARE):
        return known
    traced = trace_palette(colours)
    within = _ON_TRACED if _changes_hue(colours) else _ON_ONE_HUE
    return traced if _fits(colours, traced, within, _TRACED_SHARE) else None


def _changes_hue(colours: Colours) -> bool:
    """Light and shade on one material make a line of colours too, but it keeps its hue."""
    vivid = colours[_chroma(colours) > _VIVID]
    directions = vivid[:, 1:] / _chroma(vivid)[:, np.newaxis]
    return bool(len(vivid) and np.linalg.norm(directions.mean(axis=0)) < _SAME_HUE)


def _undo(ycrcb: Pixels, palette: Palette) -> tuple[Plane, tuple[str, ...]]:
    entries, off_palette = _look_up(ycrcb, palette)
    if palette.brightens_throughout:  # Luma is at full resolution, so it keeps a hot spot of one pixel.
        luma = np.maximum.accumulate(palette.colours[:, 0])
        by_luma = np.interp(np.arange(256), luma, np.linspace(0, 1, ENTRIES)).astype(np.float32)
        levels = by_luma.take(ycrcb[..., 0])
    else:
        levels = np.divide(entries, ENTRIES - 1, dtype=np.float32)
    labels = _labels(off_palette)
    if not labels.any() or labels.all():
        return levels, ()
    levels[labels] = np.median(levels[~labels])
    return levels, ("Labels or logos at the picture's edge were blanked out.",)


def _look_up(ycrcb: Pixels, palette: Palette) -> tuple[Pixels, Pixels]:
    """Each pixel's nearest entry, and whether even that is far."""
    bits = 8 - _CELL_BITS
    luma, red, blue = np.moveaxis(ycrcb >> _CELL_BITS, 2, 0)
    cells = (luma.astype(np.int32) << bits | red) << bits | blue
    used = np.zeros(1 << 3 * bits, bool)
    used[cells] = True
    table = np.zeros((len(used), 2), np.uint8)
    indices = np.flatnonzero(used)
    for start in range(0, len(indices), _COLOURS_AT_ONCE):
        part = indices[start : start + _COLOURS_AT_ONCE]
        corners = np.stack(np.unravel_index(part, (1 << bits,) * 3), axis=1) << _CELL_BITS
        centres = corners.astype(np.float32) + ((1 << _CELL_BITS) - 1) / 2
        colours = weighted(centres)
        table[part, 0], distances = nearest(colours, palette.colours)
        table[part, 1] = distances > np.where(_chroma(colours) > _NEUTRAL, _OFF_PALETTE, _GREY_OFF_PALETTE)
    found = table.take(cells, axis=0)
    return found[..., 0], np.ascontiguousarray(found[..., 1])


def _labels(off_palette: Pixels) -> NDArray[np.bool_]:
    """Solid patches near the edge, with the letters in them. A small one may be a blurred hot spot."""
    solid = cv2.morphologyEx(off_palette, cv2.MORPH_OPEN, _LEAST_LABEL)
    top, left = (round(side * _MARGIN_SHARE) for side in solid.shape)
    solid[top : len(solid) - top, left : solid.shape[1] - left] = 0
    return np.asarray(cv2.morphologyEx(solid, cv2.MORPH_CLOSE, _LETTER) > 0)
