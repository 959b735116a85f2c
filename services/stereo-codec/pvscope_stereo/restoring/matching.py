"""Find where each pixel of the right view lies in the left one. The views need not be rectified.

Dense optical flow is combined with semi-global matching along rows, which finds the thin, near objects that
the flow misses. In the helpers, `target` is the right view and `source` the left, both grey.
"""

import math
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_stereo.colour import Pixels, Planes, as_grey

Window = tuple[slice, slice]  # Rows and columns.

_WORKING_PIXELS = (1e6, 2.5e6)  # A view is matched at half its size, but within these limits.
_WORKING_SIDES = (48, 8000)
_THUMBNAIL_SIDE = 128  # The size at which `global_shift` correlates the views.
_SGM_PIXELS = 400_000  # Semi-global matching works at no more than this size.
_SGM_MAX_DISPARITIES = 192
_SGM_BLOCK = 5


@dataclass(frozen=True)
class FlowField:
    """The offsets from the right view to the left, for views of `height` × `width` pixels."""

    offsets: Planes  # (rows, columns, 2) x and y in pixels of the views. The grid itself may be coarser.
    height: int
    width: int

    def positions_in(self, window: Window) -> Planes:
        """Return (rows, columns, 2): x and y in the left view of each pixel in a window of the right."""
        rows, columns = (np.arange(side.start, side.stop, dtype=np.float32) for side in window)
        positions = np.dstack(np.meshgrid(columns, rows))
        scale = np.array(
            [self.offsets.shape[1] / self.width, self.offsets.shape[0] / self.height], np.float32
        )
        return positions + remap(self.offsets, (positions + 0.5) * scale - 0.5, cv2.INTER_LINEAR)


def match_views(left: Pixels, right: Pixels) -> FlowField:
    """Estimate the flow from the right view to the left. Either view may be grey or RGB."""
    height, width = right.shape[:2]
    scale = min(1, math.sqrt(np.clip(height * width / 4, *_WORKING_PIXELS) / (height * width)))
    size = [int(np.clip(round(side * scale), *_WORKING_SIDES)) for side in (width, height)]
    source, target = (_resize(as_grey(view), size) for view in (left, right))
    source = _match_exposure(source, target)

    # Dense flow follows only moderate offsets, and a camera's views may lie a third of the picture apart.
    shift, grid = global_shift(source, target), pixel_grid(target)
    flow: Any = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    flow.setFinestScale(0)
    flow.setPatchStride(4)
    flow.setGradientDescentIterations(12)
    flow.setVariationalRefinementIterations(3)
    offsets = flow.calc(target, remap(source, grid + shift, cv2.INTER_NEAREST), None) + shift
    offsets = _fuse_offsets(offsets, _semi_global_offsets(source, target, offsets), source, target)
    return FlowField(offsets * np.array([width / size[0], height / size[1]], np.float32), height, width)


def global_shift(source: Pixels, target: Pixels) -> Planes:
    """Return (x, y) in pixels: roughly how far right and down the grey `source` shows most of `target`."""
    full = np.array(target.shape[::-1])
    width, height = np.maximum(full * _THUMBNAIL_SIDE // full.max(), 1).tolist()
    small = (_resize(view, [width, height]).astype(np.float32) for view in (source, target))
    scene, pattern = (view - cv2.GaussianBlur(view, (0, 0), 6) for view in small)
    reach_x, reach_y = width // 3, height // 6
    scores = cv2.matchTemplate(np.pad(scene, ((reach_y, reach_y), (reach_x, reach_x))), pattern, cv2.TM_CCORR)
    _, best, _, (x, y) = cv2.minMaxLoc(scores)
    shift = np.array([x - reach_x, y - reach_y]) * (best > scores[reach_y, reach_x])
    return np.rint(shift * full / (width, height)).astype(np.float32)


def refine_positions(positions: Planes, source: Planes, target: Planes) -> Planes:
    """Refine matches to a fraction of a pixel with two Lucas-Kanade steps.

    `positions` is (height, width, 2): x and y in `source` of each pixel of `target`. Both pictures are luma.
    """
    for _ in range(2):
        warped = remap(source, positions, cv2.INTER_CUBIC)
        difference = target - warped
        difference -= cv2.blur(difference, (9, 9))  # Ignore local differences in exposure.
        both = warped + target
        across, down = (cv2.Sobel(both, -1, *axis, ksize=1, scale=0.25) for axis in ((1, 0), (0, 1)))
        # Each pixel's 2 × 2 normal equations. Adding 4 to the diagonal damps the step in flat areas.
        xx, xy, yy, xd, yd = (
            cv2.GaussianBlur(product, (13, 13), 2.5)
            for product in (across**2 + 4, across * down, down**2 + 4, across * difference, down * difference)
        )
        determinant = xx * yy - xy * xy
        steps = [(yy * xd - xy * yd) / determinant, (xx * yd - xy * xd) / determinant]
        positions = positions + cv2.merge(steps).clip(-1, 1)
    return positions


def remap(picture: NDArray[Any], positions: NDArray[Any], interpolation: int) -> NDArray[Any]:
    """Sample a picture at `positions`, (height, width, 2) x and y, repeating its border beyond the edge."""
    return cv2.remap(picture, positions, None, interpolation, borderMode=cv2.BORDER_REPLICATE)


def pixel_grid(picture: NDArray[Any]) -> Planes:
    """Return (height, width, 2): the x and y of each pixel."""
    height, width = picture.shape[:2]
    return np.dstack(np.meshgrid(np.arange(width, dtype=np.float32), np.arange(height, dtype=np.float32)))


def _resize(picture: Pixels, size: list[int]) -> NDArray[Any]:
    return cv2.resize(picture, size, interpolation=cv2.INTER_AREA)


def _match_exposure(source: Pixels, target: Pixels) -> Pixels:
    gain = (target.std() + 1) / (source.std() + 1)
    levels = (np.arange(256) - source.mean()) * gain + target.mean()
    return np.rint(levels).clip(0, 255).astype(np.uint8)[source]


def _semi_global_offsets(source: Pixels, target: Pixels, rough: Planes) -> Planes:
    """Match along rows. The `rough` offsets set the search range, and are kept where matching fails."""
    height, width = target.shape
    scale = min(1, math.sqrt(_SGM_PIXELS / target.size))
    size = max(round(width * scale), 2 * _SGM_BLOCK), max(round(height * scale), 2 * _SGM_BLOCK)
    lowest, highest = np.percentile(rough[::4, ::4, 0], (1, 99)).tolist()
    highest += width / 25
    count = min(16 * math.ceil((highest - lowest + width / 25) * scale / 16), _SGM_MAX_DISPARITIES)

    # Align the source's rows with the target's, and shift it so that every disparity is positive.
    slope_x, slope_y, drop = _fit_vertical_offset(rough)
    affine = np.array([[1, 0, highest], [slope_x, 1 + slope_y, drop]])
    overhang = round(count * width / size[0])
    affine[:, 2] -= affine[:, 0] * overhang
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    rectified = cv2.warpAffine(source, affine, (width + overhang, height), None, flags, cv2.BORDER_REPLICATE)
    small = [
        cv2.resize(view, (size[0] + count, size[1]), interpolation=cv2.INTER_AREA)
        for view in (np.pad(target, ((0, 0), (overhang, 0)), "edge"), rectified)
    ]
    matcher = cv2.StereoSGBM.create(
        minDisparity=0,
        numDisparities=count,
        blockSize=_SGM_BLOCK,
        P1=8 * _SGM_BLOCK**2,
        P2=32 * _SGM_BLOCK**2,
        disp12MaxDiff=1,
        preFilterCap=31,
        uniquenessRatio=5,
        speckleWindowSize=60,
        speckleRange=2,
        mode=cv2.STEREO_SGBM_MODE_SGBM_3WAY,
    )
    sixteenths = matcher.compute(small[0], small[1])[:, count:]  # Of a pixel; negative where unmatched.
    sixteenths = cv2.resize(sixteenths, (width, height), interpolation=cv2.INTER_NEAREST_EXACT)

    across = highest - sixteenths.astype(np.float32) * (width / size[0] / 16)
    down = slope_x * (np.arange(width) + across - highest) + slope_y * np.arange(height)[:, None] + drop
    return np.where(sixteenths[..., None] >= 0, np.dstack([across, down.astype(np.float32)]), rough)


def _fit_vertical_offset(offsets: Planes) -> list[float]:
    """Fit the vertical offset as a·x + b·y + c by least squares on the better half. Return [a, b, c]."""
    rows, columns = np.mgrid[: offsets.shape[0] : 8, : offsets.shape[1] : 8].reshape(2, -1)
    positions, drops = np.column_stack([columns, rows, np.ones(len(rows))]), offsets[rows, columns, 1]
    plane = np.array([0, 0, np.median(drops)])
    for _ in range(3):
        residual = np.abs(positions @ plane - drops)
        inliers = residual <= np.median(residual)
        plane = np.linalg.lstsq(positions[inliers], drops[inliers])[0]
    return plane.tolist()


def _fuse_offsets(flow: Planes, along_rows: Planes, source: Pixels, target: Pixels) -> Planes:
    """Choose the better-fitting offset for each pixel. Where both fit, as on a blank wall, trust the rows."""
    grid = pixel_grid(target)

    def residual(offsets: Planes) -> NDArray[Any]:
        difference = remap(source, grid + offsets, cv2.INTER_LINEAR).astype(np.float32) - target
        return cv2.blur(np.abs(difference - cv2.blur(difference, (13, 13))), (9, 9))

    agree = np.abs(flow[..., 0] - along_rows[..., 0]) < 1  # Where they agree, the flow is more precise.
    flow_fits_better = 1.2 * residual(flow) + 0.2 < residual(along_rows)  # By a clear margin.
    return np.where((agree | flow_fits_better)[..., None], flow, along_rows)
