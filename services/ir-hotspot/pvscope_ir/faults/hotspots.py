"""Locates the hot spots of a faulty module, and measures the fault's temperature.

The search follows Purits (2023, §4.2 and §4.3): perspective warp, z-score, Otsu's threshold, opening,
watershed and a filter by size. It runs inside a module's outline, because over a whole frame Otsu's
threshold picks the ground wherever that is hotter than the modules.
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
from pvscope_ir.arrays import Floats, Image, Mask
from pvscope_ir.faults.features import Features
from pvscope_ir.faults.patches import (
    CELLS_ACROSS,
    FACE,
    MARGIN,
    MODULE,
    PATCH_SHAPE,
    RIM,
    Patches,
    apply_homography,
    warp_patch,
)
from pvscope_ir.faults.severity import WIDE_FAULTS, FaultTemperature, scale_to_full_sun

MAX_SPOTS = 24  # listed for one module
_MAX_ITERATIONS = 10
_ZOOM_RANGE = (2, 6)  # of a patch, so that a cell is 8 to 24 pixels wide
# The search leaves out only one patch pixel of the rim, because a hot cell may touch the module's frame.
_SEARCHED = np.s_[MARGIN + 1 : -MARGIN - 1, MARGIN + 1 : -MARGIN - 1]
_POINT_SHARE = 0.005  # a spot under this share of the module, a third of a cell, is a point source
# The spot feature's threshold is taken as this z-score, so the default search finds any spot that it flags.
_Z_AT_SPOT_THRESHOLD = 4.0
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))


@dataclass(frozen=True)
class SpotParameters:
    """Purits' four parameters. They shape the list of a faulty module's spots, but never its verdict."""

    opening_iterations: int = 1  # each removes shapes another eighth of a cell thick, or less in a close view
    least_area: float = 1.0  # in pixels of the frame
    greatest_area: float = math.inf
    threshold: float = 2.7  # in standard deviations of a healthy module's face

    def __post_init__(self) -> None:
        if self.opening_iterations not in range(_MAX_ITERATIONS + 1):
            raise InputError(
                f"The opening cannot run {self.opening_iterations} times. "
                f"Give opening_iterations as a whole number from 0 to {_MAX_ITERATIONS}."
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
class HotSpot:
    centre: tuple[float, float]  # x and y in pixels of the frame
    box: tuple[float, float, float, float]  # x0, y0, x1, y1
    area_px: float
    area_share: float  # of the whole module
    delta_t_k: float | None  # the rise of its hottest pixel over healthy neighbours
    delta_t_1000_k: float | None  # the same, scaled to 1000 W/m²


@dataclass(frozen=True)
class MeasuredFrame:
    """A frame with the patches and features of its modules. Each `index` counts within `patches`."""

    values: Image
    radiometric: bool
    irradiance_w_m2: float | None
    patches: Patches
    features: Features

    def hot_spots(self, index: int, parameters: SpotParameters) -> tuple[HotSpot, ...]:
        """Return a module's spots, the hottest first."""
        z_scores, searched, to_frame = self._z_scores(index)
        module_px = float(quadrilaterals.areas(self.patches.corners[index]))
        pixel_share = (PATCH_SHAPE[0] / len(z_scores)) ** 2 / self.patches.pixels[index][MODULE].size
        ranked = []
        for region in _watershed(z_scores, _hot_pixels(z_scores, searched, parameters)):
            share = float(region.sum() * pixel_share)
            if not parameters.least_area <= share * module_px <= parameters.greatest_area:
                continue
            points = apply_homography(np.argwhere(region)[:, ::-1].astype(float), to_frame)
            points = np.clip(points, 0, np.array(self.values.shape[::-1]) - 1)
            # Warping blurs a peak, so the temperature is read from the frame's own pixels.
            columns, rows = np.rint(points).astype(int).T
            rise = float(self.values[rows, columns].max()) - self._healthy_value(index)
            delta = rise if self.radiometric else None
            scaled = scale_to_full_sun(delta, self.irradiance_w_m2, point=share < _POINT_SHARE)
            (x, y), (x0, y0), (x1, y1) = np.array([points.mean(0), points.min(0), points.max(0)]).tolist()
            ranked.append((rise, HotSpot((x, y), (x0, y0, x1, y1), share * module_px, share, delta, scaled)))
        return tuple(spot for _, spot in sorted(ranked, key=lambda pair: -pair[0])[:MAX_SPOTS])

    def temperatures(self, index: int, label: str, spots: Sequence[HotSpot]) -> dict[str, FaultTemperature]:
        """Return the temperature of the fault `label`, and of a second kind that the module clearly shows."""
        median_c = float(self.patches.medians[index])
        if label == HEALTHY:
            return {label: self._temperature(median_c, median_c - float(self.features.module.value[index]))}
        healthy_c, face = self._healthy_value(index), self.patches.pixels[index][FACE]
        hottest = self._temperature(float(face.max()), healthy_c)
        if spots and (delta := spots[0].delta_t_k) is not None:
            hottest = FaultTemperature(delta, spots[0].delta_t_1000_k, healthy_c + delta)
        # A half-cut module's substring may be warm over one half only, so each sixth is measured.
        sixths = [np.median(part) for half in np.split(face, 2) for part in np.array_split(half, 3, axis=1)]
        substring = self._temperature(float(max(sixths)), healthy_c)
        module = self._temperature(median_c, healthy_c)
        by_label = {"diode": substring, "diode_multi": substring, "offline_module": module}
        found = {label: by_label.get(label, hottest)}
        if label in WIDE_FAULTS and self.features.spot.score[index] >= 1:
            found["cell"] = hottest
        if label not in WIDE_FAULTS and self.features.module.score[index] >= 1:
            found["offline_module"] = module
        return found

    def _temperature(self, temperature_c: float, healthy_c: float) -> FaultTemperature:
        delta = temperature_c - healthy_c
        return FaultTemperature(delta, scale_to_full_sun(delta, self.irradiance_w_m2), temperature_c)

    def _healthy_value(self, index: int) -> float:
        """Return the reference for ΔT: the healthy neighbours, or the module's own median if it is cooler."""
        return float(self.patches.medians[index] - max(0, self.features.median_rise[index]))

    def _z_scores(self, index: int) -> tuple[Image, Mask, Floats]:
        """Return a module's z-scores at about the frame's resolution, where to search, and the homography."""
        width_px = self.patches.pixels_per_cell[index] * CELLS_ACROSS
        zoom = int(np.clip(math.ceil(width_px / PATCH_SHAPE[1]), *_ZOOM_RANGE))
        patch, to_frame = warp_patch(self.values, self.patches.to_frame[index], zoom)
        searched = np.zeros(PATCH_SHAPE, bool)
        searched[_SEARCHED] = self.patches.visible[index][_SEARCHED]
        background = cv2.resize(np.pad(self._background(index), MARGIN + RIM, "edge"), patch.shape[::-1])
        std = float(self.features.spot.threshold[index]) / _Z_AT_SPOT_THRESHOLD
        z_scores = np.asarray(cv2.GaussianBlur(patch - background, (5, 5), 0) / std, np.float32)
        return z_scores, searched.repeat(zoom, 0).repeat(zoom, 1), to_frame

    def _background(self, index: int) -> Image:
        """Return the module's face as it would be without its fault. It is flat if a warm area dominates."""
        spot, area, background = self.features.spot, self.features.area, self.features.background[index]
        if area.score[index] > max(spot.score[index], self.features.module.score[index]):
            offset = max(0.0, float(area.value[index] / 2 - spot.threshold[index]))
            return np.full_like(background, self._healthy_value(index) + offset)
        # The cap keeps a hot patch that is too large for a spot from counting as background.
        return np.minimum(background, float(area.threshold[index])) + self.patches.medians[index]


def _hot_pixels(z_scores: Image, searched: Mask, parameters: SpotParameters) -> NDArray[np.uint8]:
    """Mark the pixels over both the z-score threshold and Otsu's, which cuts off a very hot cell's glow."""
    top = float(np.clip(z_scores[searched].max(), 1, 10 * parameters.threshold))
    normalised = np.clip(z_scores[searched] * (255 / top), 0, 255).astype(np.uint8)
    otsu = cv2.threshold(normalised, 0, 255, cv2.THRESH_OTSU)[0] * top / 255
    hot = (searched & (z_scores > max(parameters.threshold, otsu))).astype(np.uint8)
    if parameters.opening_iterations == 0:
        return hot
    opened = cv2.morphologyEx(hot, cv2.MORPH_OPEN, _CROSS, iterations=int(parameters.opening_iterations))
    return np.asarray(opened, np.uint8)


def _watershed(z_scores: Image, hot: NDArray[np.uint8]) -> list[Mask]:
    """Split the hot pixels into spots. Peaks are separate if the valley between is under 70 % of the top."""
    count, labels = cv2.connectedComponents(hot)
    blobs = np.asarray(labels, np.int32)
    peaks = np.full(count, np.inf, np.float32)
    peaks[1:] = [z_scores[blobs == blob].max() for blob in range(1, count)]
    count, basins = cv2.connectedComponents((z_scores >= 0.7 * peaks[blobs]).astype(np.uint8))
    flooded = basins.astype(np.float32)
    for height in np.linspace(0.7, 0, 8):
        above = (hot > 0) & (z_scores >= height * np.where(hot, peaks[blobs], 0))
        while (frontier := above & (flooded == 0) & ((grown := cv2.dilate(flooded, _CROSS)) > 0)).any():
            flooded[frontier] = grown[frontier]
    # A spot's area is taken at half its height, where the edge of a blurred cell lies.
    regions = [flooded == basin for basin in range(1, count)]
    return [region & (z_scores >= z_scores[region].max() / 2) for region in regions]
