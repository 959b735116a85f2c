"""The whole chain of Purits (2023, §4.2 and §4.3) on one frame, as a baseline.

Normalise, Otsu, opening, watershed, Canny, perspective warp, z-score, and a filter by size. The thesis leaves
its four parameters to the user, and names only the z-score of 2.7.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

_KERNEL = np.ones((3, 3), np.uint8)
_LEAST_PANEL_PX = 150
_SURE_PANEL = 0.3  # of the greatest distance from the background


@dataclass(frozen=True)
class Parameters:
    opening_iterations: int = 1
    least_area: float = 2
    greatest_area: float = 2000
    threshold: float = 2.7


# The best on the validation frames, by `python -m benchmarks.ir_faults --tune-purits`.
TUNED = Parameters(least_area=10, threshold=1.5)


def _panel_mask(grey: NDArray[np.uint8], iterations: int) -> NDArray[np.uint8]:
    _, warm = cv2.threshold(grey, 0, 255, cv2.THRESH_BINARY | cv2.THRESH_OTSU)
    opened = cv2.morphologyEx(warm, cv2.MORPH_OPEN, _KERNEL, iterations=iterations)
    depth = cv2.distanceTransform(opened, cv2.DIST_L2, 5)
    sure = (depth > _SURE_PANEL * depth.max()).astype(np.uint8)
    markers = cv2.connectedComponents(sure)[1] + 1
    markers[(cv2.dilate(opened, _KERNEL, iterations=3) > 0) & (sure == 0)] = 0
    return (cv2.watershed(cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR), markers) > 1).astype(np.uint8) * 255


def _panels(mask: NDArray[np.uint8]) -> list[NDArray[np.float32]]:
    # Padding closes the outline of a panel that touches the frame's edge.
    edges = cv2.dilate(cv2.Canny(np.pad(mask, 2), 100, 200), _KERNEL)
    quads = []
    for contour in cv2.findContours(edges, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE, offset=(-2, -2))[0]:
        if cv2.contourArea(contour) >= _LEAST_PANEL_PX:
            corners = cv2.approxPolyDP(contour, 0.03 * cv2.arcLength(contour, True), True)[:, 0]
            quad = corners if len(corners) == 4 else cv2.boxPoints(cv2.minAreaRect(contour))
            quads.append(quad.astype(np.float32))
    return quads


def _outliers(
    values: NDArray[np.float32], quad: NDArray[np.float32], chosen: Parameters
) -> list[list[float]]:
    width, height = (max(2, round(float(np.linalg.norm(quad[side] - quad[0])))) for side in (1, 3))
    upright = np.array([[0, 0], [width, 0], [width, height], [0, height]], np.float32)
    to_frame = cv2.getPerspectiveTransform(upright, quad)
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    panel = cv2.warpPerspective(
        values, to_frame, (width, height), flags=flags, borderMode=cv2.BORDER_REPLICATE
    )
    hot = panel > panel.mean() + chosen.threshold * panel.std()
    _, _, stats, centres = cv2.connectedComponentsWithStats(hot.astype(np.uint8))
    areas = stats[1:, cv2.CC_STAT_AREA]
    kept = centres[1:][(areas >= chosen.least_area) & (areas <= chosen.greatest_area)]
    return cv2.perspectiveTransform(kept[None], to_frame)[0].tolist() if len(kept) else []


def hot_spots(values: NDArray[np.float32], chosen: Parameters) -> list[list[float]]:
    """The centre of each, as [x, y]."""
    grey = cv2.normalize(values, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
    panels = _panels(_panel_mask(grey, chosen.opening_iterations))
    return [centre for quad in panels for centre in _outliers(values, quad, chosen)]
