"""Plane geometry of quadrilaterals ("quads"): arrays of (n, 4, 2) corners in pixels, clockwise on screen."""

import cv2
import numpy as np

from pvscope_ir.arrays import Floats, Mask, Points


def cross(first: Points, second: Points) -> Floats:
    """Return the cross products of 2-D vectors, positive where `second` turns clockwise on screen."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def sides(quads: Points) -> Points:
    """Return the (n, 4, 2) vectors from each corner to the next."""
    return _roll(quads) - quads


def areas(quads: Points) -> Floats:
    """Return the (n,) signed areas, which are negative where the corners run anticlockwise."""
    return cross(quads, sides(quads)).sum(axis=-1) / 2


def widths(quads: Points) -> Floats:
    """Return the (n,) mean distances between the two long sides."""
    lengths = np.linalg.norm(sides(quads), axis=-1)
    return np.asarray(2 * areas(quads) / (lengths[..., :2] + lengths[..., 2:]).max(axis=-1))


def is_convex(quads: Points) -> Mask:
    """Return which quads are both convex and clockwise."""
    edges = sides(quads)
    return np.asarray((cross(edges, _roll(edges)) > 0).all(axis=-1))


def intersection_area(first: Points, second: Points) -> float:
    """Return the area in square pixels that two convex (4, 2) quadrilaterals share."""
    return float(cv2.intersectConvexConvex(first.astype(np.float32), second.astype(np.float32))[0])


def frame_quad(size: tuple[int, int]) -> Points:
    """Return the centres of the corner pixels of a frame of `size` (width, height)."""
    return np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]) * (np.array(size) - 1)


def clip_to_frame(quad: Points, size: tuple[int, int]) -> Points | None:
    """Return four corners that cover most of the part of `quad` inside the frame, or None if none is."""
    frame = frame_quad(size).astype(np.float32)
    area, inside = cv2.intersectConvexConvex(quad.astype(np.float32), frame)
    if area < 1:
        return None
    corners = np.clip(cv2.convexHull(inside).reshape(-1, 2).astype(np.float64), 0, frame[2])
    while len(corners) > 4:  # Drop the corner whose loss costs the least area.
        edges = sides(corners)
        corners = np.delete(corners, (np.argmin(cross(edges, _roll(edges))) + 1) % len(edges), axis=0)
    if len(corners) == 3:  # Blunt one tip, since a homography needs four corners.
        corners = np.vstack([0.95 * corners[0] + 0.05 * corners[[2, 1]], corners[1:]])
    return corners if len(corners) == 4 and is_convex(corners) else None


def start_at_top_left(quads: Points) -> Points:
    """Rotate the corners of (n, 4, 2) quadrilaterals so that each begins at its top left."""
    order = (quads.sum(axis=2).argmin(axis=1)[:, None] + np.arange(4)) % 4
    return np.take_along_axis(quads, order[..., None], axis=1)


def reading_order(quads: Points) -> list[int]:
    """Return the indices row by row from the top, each from the left. Rows follow the modules' tilt."""
    if not len(quads):
        return []
    edges = sides(quads).reshape(-1, 2) @ np.array([1, 1j])
    tilt = np.angle((edges**4 / np.abs(edges) ** 3).sum()) / 4  # the sides' mean direction, modulo 90°
    upright = (quads @ np.array([1, 1j])) * np.exp(-1j * tilt)
    centres, heights = upright.mean(axis=1), np.ptp(upright.imag, axis=1)
    rows: list[list[int]] = []
    # Each module continues the row whose last module is level with it, so a row may bend with the lens.
    for index in np.argsort(centres.real).tolist():
        offsets = np.abs(centres.imag[[row[-1] for row in rows]] - centres.imag[index])
        if rows and offsets.min() < heights[index] / 2:
            rows[int(offsets.argmin())].append(index)
        else:
            rows.append([index])
    rows.sort(key=lambda row: centres.imag[row].mean())
    return [index for row in rows for index in row]


def _roll(points: Points) -> Points:
    """Shift the corners back by one place. On a single quad this is several times faster than np.roll."""
    return np.concatenate([points[..., 1:, :], points[..., :1, :]], axis=-2)
