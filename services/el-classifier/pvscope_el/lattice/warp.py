"""Maps a module's own coordinates (u, v) to the picture, undoing perspective and lens distortion.

u runs from 0 to 1 across the outline, and v down it. In a good warp, cell borders and busbars are straight.
"""

from dataclasses import dataclass, field
from functools import cached_property

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pvscope_el.lattice.picture import Floats, Picture, smooth

MARGIN = 0.06  # rendered round the module, as a share of its size
LOG_FLOOR = 0.12  # added before the logarithm, so that noise in the dark does not pass for contrast

_UNIT_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.float32)
_MESH_STEP_PX = 8  # the warp is computed at this spacing, and interpolated in between
_MIN_CANVAS_PX, _MAX_CANVAS_PX = 640, 1100
_STRAIGHTENING_PX = 880  # a smaller canvas will do, as straightening does not need the faintest lines

_BEND_PENALTIES = np.array([1e-4, 1e-4, 1e-4, 1e-4, 3e-3, 1e-2, 1e-2, 1e-2])  # one ridge penalty per term
_BEND_REACH = 1 + 2 * MARGIN  # polynomials diverge outside the module, so the bend is constant beyond here
_PERSPECTIVE_TERMS = 2  # the first terms of `_bend_terms`: tilt and fan
# The module is cut into strips, and each strip into blocks, whose shifts between strips are measured.
_STRIPS = 20
_BLOCKS = 8
_MAX_LAG_PX = 5
_STRIP_DISTANCES_BY_PASS = ((1,), (1, 2, 4), (2, 5, 9))


@dataclass(frozen=True)
class Warp:
    """A polynomial bend of u (`bend[0]`) and v (`bend[1]`), then a (3, 3) homography to working pixels."""

    homography: Floats
    bend: Floats = field(default_factory=lambda: np.zeros((2, len(_BEND_PENALTIES))))

    @classmethod
    def of(cls, corners: Floats) -> "Warp":
        """Return the unbent warp from the unit square to (4, 2) corners, clockwise from the top left."""
        return cls(np.asarray(cv2.getPerspectiveTransform(_UNIT_SQUARE, corners.astype(np.float32)), float))

    def mesh(self, us: Floats, vs: Floats) -> Floats:
        """Return the x and y, in working pixels, of a mesh of coordinates: shape (len(vs), len(us), 2)."""
        u = us[None, :] + _bend_field(self.bend[0], us, vs).T
        v = vs[:, None] + _bend_field(self.bend[1], vs, us)
        return np.asarray(cv2.perspectiveTransform(np.dstack([u, v]), self.homography), np.float64)

    @cached_property
    def extent(self) -> Floats:
        """The width and height through the middle, in working pixels."""
        cross = self.mesh(np.linspace(0, 1, 3), np.linspace(0, 1, 3))
        return np.asarray(np.linalg.norm([cross[1, 2] - cross[1, 0], cross[2, 1] - cross[0, 1]], axis=1))


@dataclass(frozen=True)
class Canvas:
    """A rectified image in log brightness. `us` and `vs` are the coordinates of its columns and rows."""

    pixels: Floats
    us: Floats
    vs: Floats

    def coordinates(self, axis: int) -> Floats:
        return (self.us, self.vs)[axis]

    def strips(self, axis: int, count: int) -> Floats:
        """Return `count` profiles along u (axis 0) or v (axis 1), each the mean of a strip of the module."""
        along = self.coordinates(1 - axis)
        first, last = np.searchsorted(along, [0, 1])
        weights = _strip_weights(last - first, count)
        return weights @ (self.pixels[first:last] if axis == 0 else self.pixels[:, first:last].T)


def render(picture: Picture, warp: Warp, max_px: int = _MAX_CANVAS_PX) -> Canvas:
    """Rectify the module and a margin round it, at about the picture's own resolution."""
    extent = warp.extent
    scale = np.clip(extent.max(), _MIN_CANVAS_PX, max_px) / extent.max()
    return render_window(picture, warp, (-MARGIN, 1 + MARGIN), (-MARGIN, 1 + MARGIN), float(scale))


def render_window(
    picture: Picture, warp: Warp, u_range: tuple[float, float], v_range: tuple[float, float], scale: float
) -> Canvas:
    """Rectify any range of u and v, at `scale` canvas pixels per working pixel. Off the picture is black."""
    (us, mesh_us), (vs, mesh_vs) = (
        _pixel_centres(*span, length * scale)
        for span, length in zip((u_range, v_range), warp.extent, strict=True)
    )
    level = int(np.clip(np.floor(np.log2(1.2 / scale)), 0, len(picture.pyramid) - 1))
    coarse = (warp.mesh(mesh_us, mesh_vs) / 2**level).astype(np.float32)
    inner = np.s_[_MESH_STEP_PX:-_MESH_STEP_PX, _MESH_STEP_PX:-_MESH_STEP_PX]
    xs, ys = (cv2.resize(each, None, fx=_MESH_STEP_PX, fy=_MESH_STEP_PX)[inner] for each in cv2.split(coarse))
    pixels = np.asarray(cv2.remap(picture.pyramid[level], xs, ys, cv2.INTER_LINEAR), np.float32)
    pixels += LOG_FLOOR
    return Canvas(np.log(np.maximum(pixels, LOG_FLOOR / 2, out=pixels), out=pixels), us, vs)


def straighten(picture: Picture, warp: Warp) -> Warp:
    """Bend the warp until cell borders and busbars run straight in it. This needs no layout."""
    for distances in _STRIP_DISTANCES_BY_PASS:
        canvas = render(picture, warp, _STRAIGHTENING_PX)
        axes = [(_ridges(canvas, axis), canvas.coordinates(axis)) for axis in (0, 1)]
        correction = np.array([_fit_bend(*each, distances) for each in axes])
        # If the lines hardly drift, even distant strips can be matched without rendering again.
        is_nearly_straight = _max_drift_px(correction, canvas) < _MAX_LAG_PX - 1
        if is_nearly_straight and distances != _STRIP_DISTANCES_BY_PASS[-1]:
            correction = np.array([_fit_bend(*each, _STRIP_DISTANCES_BY_PASS[-1]) for each in axes])
        warp = _with_perspective_absorbed(Warp(warp.homography, warp.bend + correction))
        if is_nearly_straight:
            break
    return warp


def _strip_weights(length: int, count: int) -> Floats:
    """Return each pixel's weight in each strip's mean. Multiplying by it is far faster than cv2.resize."""
    borders = np.arange(count + 1, dtype=np.float32)[:, None] * np.float32(length / count)
    covered = np.clip(borders - np.arange(length, dtype=np.float32), 0, 1)
    return (covered[1:] - covered[:-1]) * np.float32(count / length)


def _pixel_centres(start: float, stop: float, px_per_unit: float) -> tuple[Floats, Floats]:
    """Return the coordinates of the canvas pixels, and of a coarse mesh that reaches one node past them."""
    nodes = max(2, round((stop - start) * px_per_unit / _MESH_STEP_PX))
    step = (stop - start) / nodes
    pixels = start + (np.arange(nodes * _MESH_STEP_PX) + 0.5) * step / _MESH_STEP_PX
    return pixels, start + (np.arange(-1, nodes + 1) + 0.5) * step


def _max_drift_px(bend: Floats, canvas: Canvas) -> float:
    """Return how many canvas pixels any line moves sideways over half of the module's length."""
    places = np.linspace(0, 1, 5)
    fields = (_bend_field(bend[axis], places, places) * len(canvas.coordinates(axis)) for axis in (0, 1))
    return max(float(np.abs(each[:, 2:] - each[:, :-2]).max()) for each in fields)


def _with_perspective_absorbed(warp: Warp) -> Warp:
    """Move tilt and fan, which are perspective, into the homography. That also evens out the spacing."""
    ends = np.array([0.0, 1.0])
    corners = warp.mesh(ends, ends)[[0, 0, 1, 1], [0, 1, 1, 0]]
    bow = warp.bend.copy()
    bow[:, :_PERSPECTIVE_TERMS] = 0
    return Warp(Warp.of(corners).homography, bow)


def _bend_terms(across: Floats, along: Floats) -> tuple[Floats, Floats]:
    """Return the basis of a line's sideways shift: tilt and fan, then lens bows, which keep the corners.

    Each of the 8 terms is separable: a row of the first result, (8, len(across)), times the same row of the
    second, (8, len(along)).
    """
    x, y = (np.minimum(np.maximum(2 * each - 1, -_BEND_REACH), _BEND_REACH) for each in (across, along))
    one, bow_x, bow_y = np.ones(len(x)), x * x - 1, y * y - 1
    return (
        np.array([one, x, one, x, bow_x, one, bow_x, x * bow_x]),
        np.array([y, y, bow_y, bow_y, y, y * bow_y, bow_y, bow_y]),
    )


def _bend_field(coefficients: Floats, across: Floats, along: Floats) -> Floats:
    by_across, by_along = _bend_terms(across, along)
    return (by_across.T * coefficients) @ by_along


def _ridges(canvas: Canvas, axis: int) -> Floats:
    """Band-pass each strip's profile, so that only thin lines remain."""
    strips = canvas.strips(axis, _STRIPS)
    ridges = smooth(strips, 1.2) - smooth(strips, 3.5)
    # Compress large values, or the module's edge and black cracks would drown the faint lines.
    return np.tanh(ridges / (3 * np.mean(np.abs(ridges)) + 1e-9))


def _fit_bend(ridges: Floats, across: Floats, distances: tuple[int, ...]) -> Floats:
    """Fit the bend that explains how the lines shift between strips that are `distances` apart."""
    block_centres = across.reshape(_BLOCKS, -1).mean(axis=1)
    terms = np.einsum("tb,ts->sbt", *_bend_terms(block_centres, (np.arange(_STRIPS) + 0.5) / _STRIPS))
    matches = [_block_shifts(ridges[:-distance], ridges[distance:]) for distance in distances]
    design = np.vstack([(terms[d:] - terms[:-d]).reshape(-1, len(_BEND_PENALTIES)) for d in distances])
    shifts, weights = (np.concatenate(parts) for parts in zip(*matches, strict=True))
    return np.asarray(_robust_fit(design, shifts, weights) * (across[1] - across[0]))


def _block_shifts(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Cross-correlate each block of each pair of strips. Return the best shifts in pixels, and weights."""
    width = first.shape[1]
    padded = cv2.copyMakeBorder(second, 0, 0, _MAX_LAG_PX, _MAX_LAG_PX, cv2.BORDER_CONSTANT)
    lagged = sliding_window_view(padded, width, axis=1).reshape(len(first), 2 * _MAX_LAG_PX + 1, _BLOCKS, -1)
    scores = np.einsum("slbx,sbx->lsb", lagged, first.reshape(len(first), _BLOCKS, -1)).reshape(
        2 * _MAX_LAG_PX + 1, -1
    )
    best = scores[1:-1].argmax(axis=0) + 1
    before, peak, after = (scores[best + step, np.arange(len(best))] for step in (-1, 0, 1))
    fraction = (after - before) / np.maximum(2 * (2 * peak - before - after), 1e-9)
    weights = np.where((peak > before) & (peak > after), np.maximum(peak, 0), 0)
    return best - _MAX_LAG_PX + np.clip(fraction, -1, 1), weights / (weights.mean() + 1e-9)


def _robust_fit(design: Floats, shifts: Floats, weights: Floats) -> Floats:
    """Solve a ridge regression by iteratively reweighted least squares, with Cauchy weights."""
    coefficients = np.zeros(design.shape[1])
    for tolerance_px in (4.0, 2.0, 1.0, 0.7, 0.7):
        robust_weights = weights / (1 + ((shifts - design @ coefficients) / tolerance_px) ** 2)
        normal = design.T @ (design * robust_weights[:, None]) + np.diag(_BEND_PENALTIES) * _STRIPS
        coefficients = np.linalg.solve(normal, design.T @ (robust_weights * shifts))
    return coefficients
