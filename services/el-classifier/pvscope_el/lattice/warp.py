"""A module's own coordinates: (u, v) from 0 to 1 across its outline, in which its lines run straight."""

from dataclasses import dataclass, field
from functools import cached_property

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pvscope_el.lattice.picture import Floats, Picture, smooth

UNIT_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.float32)
MESH_STEP_PX = 8
MIN_CANVAS_PX, MAX_CANVAS_PX = 640, 1100
# Straightening needs only some of the lines, and not the faintest.
STRAIGHTENING_PX = 880
MARGIN = 0.06
# Added before the logarithm, so that noise in the dark does not pass for contrast.
LOG_FLOOR = 0.12

# One for each of `_bend_terms`: how strongly it is held at zero.
BEND_STIFFNESS = np.array([1e-4, 1e-4, 1e-4, 1e-4, 3e-3, 1e-2, 1e-2, 1e-2])
# Polynomials run wild outside the module, so there the bend keeps its value at the margin.
BEND_REACH = 1 + 2 * MARGIN
PERSPECTIVE_TERMS = 2
STRIPS = 20
BLOCKS = 8
MAX_LAG_PX = 5
STRIP_DISTANCES_BY_PASS = ((1,), (1, 2, 4), (2, 5, 9))


@dataclass(frozen=True)
class Warp:
    """A homography from the unit square, after a polynomial bend of u (`bend[0]`) and v (`bend[1]`)."""

    homography: Floats
    bend: Floats = field(default_factory=lambda: np.zeros((2, len(BEND_STIFFNESS))))

    @classmethod
    def of(cls, corners: Floats) -> "Warp":
        return cls(np.asarray(cv2.getPerspectiveTransform(UNIT_SQUARE, corners.astype(np.float32)), float))

    def mesh(self, us: Floats, vs: Floats) -> Floats:
        """The picture's [x, y] at every pairing of `vs` (rows) and `us` (columns)."""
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
    """Log brightness over a frame and its margin. `us` and `vs` are the coordinates of its pixels."""

    pixels: Floats
    us: Floats
    vs: Floats

    def coordinates(self, axis: int) -> Floats:
        return (self.us, self.vs)[axis]

    def strips(self, axis: int, count: int) -> Floats:
        """`count` profiles along u (axis 0) or v (axis 1), each the mean of one strip of the module."""
        along = self.coordinates(1 - axis)
        first, last = np.searchsorted(along, [0, 1])
        weights = _strip_weights(last - first, count)
        return weights @ (self.pixels[first:last] if axis == 0 else self.pixels[:, first:last].T)


def _strip_weights(length: int, count: int) -> Floats:
    """Each pixel's part in each strip's mean. A product with it is far quicker than cv2.resize."""
    borders = np.arange(count + 1, dtype=np.float32)[:, None] * np.float32(length / count)
    passed = np.clip(borders - np.arange(length, dtype=np.float32), 0, 1)
    return (passed[1:] - passed[:-1]) * np.float32(count / length)


def render(picture: Picture, frame: Warp, most_px: int = MAX_CANVAS_PX) -> Canvas:
    """The frame and a margin round it, at about the picture's own resolution."""
    extent = frame.extent
    scale = np.clip(extent.max(), MIN_CANVAS_PX, most_px) / extent.max()
    return render_window(picture, frame, (-MARGIN, 1 + MARGIN), (-MARGIN, 1 + MARGIN), float(scale))


def render_window(
    picture: Picture, frame: Warp, u_range: tuple[float, float], v_range: tuple[float, float], scale: float
) -> Canvas:
    """Any window of the frame's plane, at `scale` canvas pixels a working pixel. Off the picture is black."""
    (us, mesh_us), (vs, mesh_vs) = (
        _pixel_centres(*span, length * scale)
        for span, length in zip((u_range, v_range), frame.extent, strict=True)
    )
    level = int(np.clip(np.floor(np.log2(1.2 / scale)), 0, len(picture.pyramid) - 1))
    coarse = (frame.mesh(mesh_us, mesh_vs) / 2**level).astype(np.float32)
    inner = np.s_[MESH_STEP_PX:-MESH_STEP_PX, MESH_STEP_PX:-MESH_STEP_PX]
    xs, ys = (cv2.resize(each, None, fx=MESH_STEP_PX, fy=MESH_STEP_PX)[inner] for each in cv2.split(coarse))
    pixels = np.asarray(cv2.remap(picture.pyramid[level], xs, ys, cv2.INTER_LINEAR), np.float32)
    pixels += LOG_FLOOR
    return Canvas(np.log(np.maximum(pixels, LOG_FLOOR / 2, out=pixels), out=pixels), us, vs)


def _pixel_centres(start: float, stop: float, px_per_unit: float) -> tuple[Floats, Floats]:
    """Coordinates of the canvas pixels, and of a coarse mesh that reaches one node past them."""
    nodes = max(2, round((stop - start) * px_per_unit / MESH_STEP_PX))
    step = (stop - start) / nodes
    pixels = start + (np.arange(nodes * MESH_STEP_PX) + 0.5) * step / MESH_STEP_PX
    return pixels, start + (np.arange(-1, nodes + 1) + 0.5) * step


def straighten(picture: Picture, frame: Warp) -> Warp:
    """Bend the frame until cell borders and busbars run straight in it. This needs no layout."""
    for distances in STRIP_DISTANCES_BY_PASS:
        canvas = render(picture, frame, STRAIGHTENING_PX)
        axes = [(_ridges(canvas, axis), canvas.coordinates(axis)) for axis in (0, 1)]
        correction = np.array([_fit_bend(*each, distances) for each in axes])
        # Where the lines hardly stray, even far strips can be matched without drawing them anew.
        is_nearly_straight = _stray_px(correction, canvas) < MAX_LAG_PX - 1
        if is_nearly_straight and distances != STRIP_DISTANCES_BY_PASS[-1]:
            correction = np.array([_fit_bend(*each, STRIP_DISTANCES_BY_PASS[-1]) for each in axes])
        frame = _with_perspective_absorbed(Warp(frame.homography, frame.bend + correction))
        if is_nearly_straight:
            break
    return frame


def _stray_px(bend: Floats, canvas: Canvas) -> float:
    """How far any line moves sideways over half of the module's length."""
    places = np.linspace(0, 1, 5)
    fields = (_bend_field(bend[axis], places, places) * len(canvas.coordinates(axis)) for axis in (0, 1))
    return max(float(np.abs(each[:, 2:] - each[:, :-2]).max()) for each in fields)


def _with_perspective_absorbed(frame: Warp) -> Warp:
    """Tilt and fan are perspective. Moved into the homography, they also even out the spacing."""
    ends = np.array([0.0, 1.0])
    corners = frame.mesh(ends, ends)[[0, 0, 1, 1], [0, 1, 1, 0]]
    bow = frame.bend.copy()
    bow[:, :PERSPECTIVE_TERMS] = 0
    return Warp(Warp.of(corners).homography, bow)


def _bend_terms(across: Floats, along: Floats) -> tuple[Floats, Floats]:
    """How lines stray sideways: tilt and fan, then the bows of a lens, which leave the corners in place.

    Each term is a factor for the place across times one for the place along, in a row of the two results.
    """
    x, y = (np.minimum(np.maximum(2 * each - 1, -BEND_REACH), BEND_REACH) for each in (across, along))
    one, bow_x, bow_y = np.ones(len(x)), x * x - 1, y * y - 1
    return (
        np.array([one, x, one, x, bow_x, one, bow_x, x * bow_x]),
        np.array([y, y, bow_y, bow_y, y, y * bow_y, bow_y, bow_y]),
    )


def _bend_field(coefficients: Floats, across: Floats, along: Floats) -> Floats:
    by_across, by_along = _bend_terms(across, along)
    return (by_across.T * coefficients) @ by_along


def _ridges(canvas: Canvas, axis: int) -> Floats:
    strips = canvas.strips(axis, STRIPS)
    ridges = smooth(strips, 1.2) - smooth(strips, 3.5)
    # The module's edge and black cracks would drown the faint lines.
    return np.tanh(ridges / (3 * np.mean(np.abs(ridges)) + 1e-9))


def _fit_bend(ridges: Floats, across: Floats, distances: tuple[int, ...]) -> Floats:
    """The bend that explains how the lines shift from one strip to another."""
    block_centres = across.reshape(BLOCKS, -1).mean(axis=1)
    terms = np.einsum("tb,ts->sbt", *_bend_terms(block_centres, (np.arange(STRIPS) + 0.5) / STRIPS))
    matches = [_block_shifts(ridges[:-distance], ridges[distance:]) for distance in distances]
    design = np.vstack([(terms[d:] - terms[:-d]).reshape(-1, len(BEND_STIFFNESS)) for d in distances])
    shifts, weights = (np.concatenate(parts) for parts in zip(*matches, strict=True))
    return np.asarray(_robust_fit(design, shifts, weights) * (across[1] - across[0]))


def _block_shifts(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """For each block of each pair of strips: the shift that matches them best, and its weight."""
    width = first.shape[1]
    padded = cv2.copyMakeBorder(second, 0, 0, MAX_LAG_PX, MAX_LAG_PX, cv2.BORDER_CONSTANT)
    lagged = sliding_window_view(padded, width, axis=1).reshape(len(first), 2 * MAX_LAG_PX + 1, BLOCKS, -1)
    scores = np.einsum("slbx,sbx->lsb", lagged, first.reshape(len(first), BLOCKS, -1)).reshape(
        2 * MAX_LAG_PX + 1, -1
    )
    best = scores[1:-1].argmax(axis=0) + 1
    before, peak, after = (scores[best + step, np.arange(len(best))] for step in (-1, 0, 1))
    fraction = (after - before) / np.maximum(2 * (2 * peak - before - after), 1e-9)
    weights = np.where((peak > before) & (peak > after), np.maximum(peak, 0), 0)
    return best - MAX_LAG_PX + np.clip(fraction, -1, 1), weights / (weights.mean() + 1e-9)


def _robust_fit(design: Floats, shifts: Floats, weights: Floats) -> Floats:
    coefficients = np.zeros(design.shape[1])
    for tolerance_px in (4.0, 2.0, 1.0, 0.7, 0.7):
        trust = weights / (1 + ((shifts - design @ coefficients) / tolerance_px) ** 2)
        normal = design.T @ (design * trust[:, None]) + np.diag(BEND_STIFFNESS) * STRIPS
        coefficients = np.linalg.solve(normal, design.T @ (trust * shifts))
    return coefficients
