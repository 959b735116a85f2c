"""Where each pixel of the right view lies in the left one. The views need not be rectified."""

import math
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_stereo.coded import Planes, as_grey
from pvscope_stereo.colour import Pixels
from pvscope_stereo.restoring.scanlines import offsets_along_rows

Window = tuple[slice, slice]

# A picture is matched at half its size, but with no fewer and no more pixels than these.
_WORKING_PIXELS = (1e6, 2.5e6)
_WORKING_SIDES = (48, 8000)
_THUMBNAIL_SIDE = 128


@dataclass(frozen=True)
class Matches:
    offsets: Planes
    """From the right view to the left, as x and y in pixels of the views, on a grid that may be coarser."""
    height: int
    width: int

    def within(self, window: Window) -> Planes:
        """The place in the left view of each pixel in a window of the right."""
        rows, columns = (np.arange(side.start, side.stop, dtype=np.float32) for side in window)
        places = np.dstack(np.meshgrid(columns, rows))
        scale = np.array(
            [self.offsets.shape[1] / self.width, self.offsets.shape[0] / self.height], np.float32
        )
        return places + sample(self.offsets, (places + 0.5) * scale - 0.5, cv2.INTER_LINEAR)


def match_views(left: Pixels, right: Pixels) -> Matches:
    height, width = right.shape[:2]
    scale = min(1, math.sqrt(np.clip(height * width / 4, *_WORKING_PIXELS) / (height * width)))
    size = [int(np.clip(round(side * scale), *_WORKING_SIDES)) for side in (width, height)]
    source, target = (_resized(as_grey(view), size) for view in (left, right))
    source = _exposed_like(source, target)

    # Dense flow follows only moderate offsets, and a camera's views may lie a third of the picture apart.
    shift, grid = overall_shift(source, target), pixel_grid(target)
    flow: Any = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    flow.setFinestScale(0)
    flow.setPatchStride(4)
    flow.setGradientDescentIterations(12)
    flow.setVariationalRefinementIterations(3)
    offsets = flow.calc(target, sample(source, grid + shift, cv2.INTER_NEAREST), None) + shift
    offsets = _best_of(offsets, offsets_along_rows(source, target, offsets), source, target)
    return Matches(offsets * np.array([width / size[0], height / size[1]], np.float32), height, width)


def refined(places: Planes, source: Planes, target: Planes) -> Planes:
    """To a fraction of a pixel, by two steps of Lucas and Kanade. Both pictures are luma."""
    for _ in range(2):
        warped = sample(source, places, cv2.INTER_CUBIC)
        difference = target - warped
        difference -= cv2.blur(difference, (9, 9))
        both = warped + target
        across, down = (cv2.Sobel(both, -1, *axis, ksize=1, scale=0.25) for axis in ((1, 0), (0, 1)))
        xx, xy, yy, xd, yd = (
            cv2.GaussianBlur(product, (13, 13), 2.5)
            for product in (across**2 + 4, across * down, down**2 + 4, across * difference, down * difference)
        )
        determinant = xx * yy - xy * xy
        steps = [(yy * xd - xy * yd) / determinant, (xx * yd - xy * xd) / determinant]
        places = places + cv2.merge(steps).clip(-1, 1)
    return places


def sample(picture: NDArray[Any], places: NDArray[Any], interpolation: int) -> NDArray[Any]:
    return cv2.remap(picture, places, None, interpolation, borderMode=cv2.BORDER_REPLICATE)


def pixel_grid(picture: NDArray[Any]) -> Planes:
    height, width = picture.shape[:2]
    return np.dstack(np.meshgrid(np.arange(width, dtype=np.float32), np.arange(height, dtype=np.float32)))


def _resized(picture: Pixels, size: list[int]) -> NDArray[Any]:
    return cv2.resize(picture, size, interpolation=cv2.INTER_AREA)


def _exposed_like(source: Pixels, target: Pixels) -> Pixels:
    gain = (target.std() + 1) / (source.std() + 1)
    levels = (np.arange(256) - source.mean()) * gain + target.mean()
    return np.rint(levels).clip(0, 255).astype(np.uint8)[source]


def overall_shift(source: Pixels, target: Pixels) -> Planes:
    """Roughly how far right and down the source shows most of the target. Both are grey."""
    full = np.array(target.shape[::-1])
    width, height = np.maximum(full * _THUMBNAIL_SIDE // full.max(), 1).tolist()
    small = (_resized(view, [width, height]).astype(np.float32) for view in (source, target))
    scene, pattern = (view - cv2.GaussianBlur(view, (0, 0), 6) for view in small)
    reach_x, reach_y = width // 3, height // 6
    scores = cv2.matchTemplate(np.pad(scene, ((reach_y, reach_y), (reach_x, reach_x))), pattern, cv2.TM_CCORR)
    _, best, _, (x, y) = cv2.minMaxLoc(scores)
    shift = np.array([x - reach_x, y - reach_y]) * (best > scores[reach_y, reach_x])
    return np.rint(shift * full / (width, height)).astype(np.float32)


def _best_of(flow: Planes, along_rows: Planes, source: Pixels, target: Pixels) -> Planes:
    """Pixel by pixel, whichever fits better. Where both fit, as on a blank wall, the rows are the surer."""
    grid = pixel_grid(target)

    def misfit(offsets: Planes) -> NDArray[Any]:
        difference = sample(source, grid + offsets, cv2.INTER_LINEAR).astype(np.float32) - target
        return cv2.blur(np.abs(difference - cv2.blur(difference, (13, 13))), (9, 9))

    agree = np.abs(flow[..., 0] - along_rows[..., 0]) < 1  # Then the flow is the finer.
    return np.where((agree | (1.2 * misfit(flow) + 0.2 < misfit(along_rows)))[..., None], flow, along_rows)
