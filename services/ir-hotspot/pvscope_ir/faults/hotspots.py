"""Locates the hot spots of one module by the chain of Purits (2023, §4.2 and §4.3).

The steps are the thesis's: perspective warp, z-score, Otsu, opening, watershed and a filter by size. They run
inside a module's outline, because over a whole frame Otsu picks the ground wherever that is the hotter.

All that is known of a frame's modules, and the spots and temperatures that follow from it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope.contracts.labels import HEALTHY
from pvscope.errors import InputError
from pvscope_ir import quadrilaterals
from pvscope_ir.crops import Picture
from pvscope_ir.faults import patches as patching
from pvscope_ir.faults.features import Signs
from pvscope_ir.faults.patches import CELLS_ACROSS, FACE, MARGIN, RIM, SHAPE, Mask, Numbers, Patches
from pvscope_ir.faults.severity import WIDE_FAULTS, FaultTemperature, scale_to_full_sun

_MOST_ITERATIONS = 10
_MOST_SPOTS = 24
_ZOOMS = (2, 6)  # of a patch, so that a cell is 8 to 24 pixels wide
_INSET = 1  # pixels of a patch; a hot cell may touch the module's frame
_POINT_SHARE = 0.005  # of the module, which is a third of a cell
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))


@dataclass(frozen=True)
class HotSpot:
    centre: tuple[float, float]
    box: tuple[float, float, float, float]  # x0, y0, x1, y1
    area_px: float
    area_share: float  # of the whole module
    delta_t_k: float | None  # of its hottest pixel, over healthy neighbours
    delta_t_1000_k: float | None


@dataclass(frozen=True)
class SpotParameters:
    """Purits' four. They shape the list of a faulty module's spots, and never change its verdict."""

    opening_iterations: int = (
        1  # each removes shapes another eighth of a cell thick, or finer in a close view
    )
    least_area: float = 1.0  # pixels of the frame
    greatest_area: float = math.inf
    threshold: float = 2.7  # standard deviations of a healthy module's face

    def __post_init__(self) -> None:
        if self.opening_iterations not in range(_MOST_ITERATIONS + 1):
            raise InputError(
                f"The opening cannot run {self.opening_iterations} times. "
                f"Give opening_iterations as a whole number from 0 to {_MOST_ITERATIONS}."
            )
        if not (0 <= self.least_area <= self.greatest_area and self.least_area < math.inf):
            raise InputError(
                f"No hot spot can cover from {self.least_area:g} to {self.greatest_area:g} pixels. "
                "Give a least_area of 0 or more, and a greatest_area that is no smaller."
            )
        if not 0 < self.threshold < math.inf:
            raise InputError(
                f"The hot spots' threshold is {self.threshold:g}. Give a z-score above 0, such as 2.7."
            )


@dataclass(frozen=True)
class Healthy:
    """What spots are measured against, in the frame's unit."""

    level: float  # of healthy neighbours
    face: Picture  # the module's face as it would be without its spots
    deviation: float


@dataclass(frozen=True)
class Frame:
    values: Picture
    radiometric: bool
    irradiance_w_m2: float | None


def _warp(values: Picture, patches: Patches, index: int) -> tuple[Picture, Mask, Numbers]:
    """The module at about the frame's own resolution, where its face is, and the way back to the frame."""
    zoom = int(np.clip(math.ceil(patches.pixels_per_cell[index] * CELLS_ACROSS / SHAPE[1]), *_ZOOMS))
    to_frame = patching.magnified(patches.to_frame[index], zoom)
    face = np.zeros(SHAPE, bool)
    inside = np.s_[MARGIN + _INSET : -MARGIN - _INSET, MARGIN + _INSET : -MARGIN - _INSET]
    face[inside] = patches.seen[index][inside]
    return patching.sampled(values, to_frame, zoom), face.repeat(zoom, 0).repeat(zoom, 1), to_frame


def _hot(scores: Picture, face: Mask, parameters: SpotParameters) -> NDArray[np.uint8]:
    """Over the threshold, and over Otsu's, which keeps the glow around a very hot cell out of its area."""
    top = float(np.clip(scores[face].max(), 1, 10 * parameters.threshold))
    normalised = np.clip(scores[face] * (255 / top), 0, 255).astype(np.uint8)
    otsu = cv2.threshold(normalised, 0, 255, cv2.THRESH_OTSU)[0] * top / 255
    hot = (face & (scores > max(parameters.threshold, otsu))).astype(np.uint8)
    if parameters.opening_iterations == 0:
        return hot
    opened = cv2.morphologyEx(hot, cv2.MORPH_OPEN, _CROSS, iterations=int(parameters.opening_iterations))
    return np.asarray(opened, np.uint8)


def _watershed(scores: Picture, hot: NDArray[np.uint8]) -> list[Mask]:
    """Part the hot pixels into spots. Two peaks are two spots if a clear valley runs between them."""
    count, labels = cv2.connectedComponents(hot)
    blobs = np.asarray(labels, np.int32)
    peaks = np.full(count, np.inf, np.float32)
    peaks[1:] = [scores[blobs == blob].max() for blob in range(1, count)]
    count, basins = cv2.connectedComponents((scores >= 0.7 * peaks[blobs]).astype(np.uint8))
    flooded = basins.astype(np.float32)
    for height in np.linspace(0.7, 0, 8):
        wet = (hot > 0) & (scores >= height * np.where(hot, peaks[blobs], 0))
        while (rising := wet & (flooded == 0) & ((grown := cv2.dilate(flooded, _CROSS)) > 0)).any():
            flooded[rising] = grown[rising]
    # A spot's area is taken at half its height, where the edge of a blurred cell lies.
    regions = [flooded == basin for basin in range(1, count)]
    return [region & (scores >= scores[region].max() / 2) for region in regions]


def locate(
    frame: Frame, patches: Patches, index: int, healthy: Healthy, parameters: SpotParameters
) -> tuple[HotSpot, ...]:
    """The spots of module `index`, the hottest first."""
    picture, face, to_frame = _warp(frame.values, patches, index)
    background = cv2.resize(np.pad(healthy.face, MARGIN + RIM, "edge"), picture.shape[::-1])
    scores = np.asarray(cv2.GaussianBlur(picture - background, (5, 5), 0) / healthy.deviation, np.float32)
    module_px = float(quadrilaterals.areas(patches.corners[index]))
    pixel_share = (SHAPE[0] / len(picture)) ** 2 / patches.pixels[index][patching.MODULE].size
    ranked = []
    for region in _watershed(scores, _hot(scores, face, parameters)):
        share = float(region.sum() * pixel_share)
        if not parameters.least_area <= share * module_px <= parameters.greatest_area:
            continue
        points = patching.transformed(np.argwhere(region)[:, ::-1].astype(float), to_frame)
        points = np.clip(points, 0, np.array(frame.values.shape[::-1]) - 1)
        # Warping blurs a peak, so the temperature is read from the frame's own pixels.
        columns, rows = np.rint(points).astype(int).T
        excess = float(frame.values[rows, columns].max()) - healthy.level
        delta = excess if frame.radiometric else None
        (x, y), (x0, y0), (x1, y1) = np.array([points.mean(0), points.min(0), points.max(0)]).tolist()
        scaled = scale_to_full_sun(delta, frame.irradiance_w_m2, point=share < _POINT_SHARE)
        box = (x0, y0, x1, y1)
        ranked.append((excess, HotSpot((x, y), box, share * module_px, share, delta, scaled)))
    return tuple(spot for _, spot in sorted(ranked, key=lambda pair: -pair[0])[:_MOST_SPOTS])


# With the default threshold, a spot that is plain enough to flag its module is also located.
_DEVIATIONS_IN_LIMIT = 4.0


@dataclass(frozen=True)
class Case:
    frame: Frame
    patches: Patches
    signs: Signs

    def _healthy_level(self, index: int) -> float:
        """Where a module is cooler than its neighbours, its own sound cells are the nearer reference."""
        return float(self.patches.levels[index] - max(0, self.signs.lift[index]))

    def _healthy(self, index: int) -> Healthy:
        signs, level = self.signs, self._healthy_level(index)
        spot, area, whole = (sign.strength[index] for sign in (signs.spot, signs.area, signs.level))
        if area > max(spot, whole):
            floor = level + max(0.0, float(signs.area.size[index] / 2 - signs.spot.limit[index]))
            face = np.full_like(signs.spotless[index], floor)
        else:
            # The cap keeps a hot patch that is too large for a spot from counting as background.
            face = (
                np.minimum(signs.spotless[index], float(signs.area.limit[index])) + self.patches.levels[index]
            )
        return Healthy(level, face, float(signs.spot.limit[index]) / _DEVIATIONS_IN_LIMIT)

    def spots(self, index: int, parameters: SpotParameters) -> tuple[HotSpot, ...]:
        return locate(self.frame, self.patches, index, self._healthy(index), parameters)

    def _heat(self, temperature_c: float, healthy_c: float) -> FaultTemperature:
        delta = temperature_c - healthy_c
        return FaultTemperature(delta, scale_to_full_sun(delta, self.frame.irradiance_w_m2), temperature_c)

    def heats(self, index: int, label: str, spots: Sequence[HotSpot]) -> dict[str, FaultTemperature]:
        """The heat of the named fault, then that of any other kind which the module plainly has too."""
        level = float(self.patches.levels[index])
        if label == HEALTHY:
            return {label: self._heat(level, level - float(self.signs.level.size[index]))}
        healthy = self._healthy_level(index)
        face = self.patches.pixels[index][FACE]
        hottest = self._heat(float(face.max()), healthy)
        if spots and spots[0].delta_t_k is not None:
            hottest = FaultTemperature(
                spots[0].delta_t_k, spots[0].delta_t_1000_k, healthy + spots[0].delta_t_k
            )
        wide = label in WIDE_FAULTS
        other = self.signs.spot if wide else self.signs.level
        kinds = [label, "cell" if wide else "offline_module"] if other.strength[index] >= 1 else [label]
        # Sixths, because a half-cut module's substring may be warm over one half only.
        sixths = [np.median(part) for half in np.split(face, 2) for part in np.array_split(half, 3, axis=1)]
        substring = self._heat(float(max(sixths)), healthy)
        module = self._heat(level, healthy)
        by_kind = {"diode": substring, "diode_multi": substring, "offline_module": module}
        return {kind: by_kind.get(kind, hottest) for kind in kinds}
