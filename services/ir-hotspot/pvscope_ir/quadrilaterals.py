"""Plane geometry of four-cornered outlines. Arrays of them are n×4×2, clockwise on the screen."""

import cv2
import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]


def cross(first: Points, second: Points) -> NDArray[np.float64]:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def _following(points: Points) -> Points:
    """Several times faster than np.roll on one outline."""
    return np.concatenate([points[..., 1:, :], points[..., :1, :]], axis=-2)


def sides(quads: Points) -> Points:
    """The step from each corner to the next."""
    return _following(quads) - quads


def areas(quads: Points) -> NDArray[np.float64]:
    """Negative where the corners run anticlockwise."""
    return np.asarray(cross(quads, sides(quads)).sum(axis=-1) / 2)


def widths(quads: Points) -> NDArray[np.float64]:
    """The distance between the two long sides."""
    lengths = np.linalg.norm(sides(quads), axis=-1)
    return np.asarray(2 * areas(quads) / (lengths[..., :2] + lengths[..., 2:]).max(axis=-1))


def is_convex(quads: Points) -> NDArray[np.bool_]:
    steps = sides(quads)
    return np.asarray((cross(steps, _following(steps)) > 0).all(axis=-1))


def intersection_area(first: Points, second: Points) -> float:
    return float(cv2.intersectConvexConvex(first.astype(np.float32), second.astype(np.float32))[0])


def frame_quad(size: tuple[int, int]) -> Points:
    """The centres of the corner pixels of a frame of this width and height."""
    return np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]) * (np.array(size) - 1)


def clip_to_frame(quad: Points, size: tuple[int, int]) -> Points | None:
    """Four corners that cover most of what a frame of this width and height shows of `quad`."""
    frame = frame_quad(size).astype(np.float32)
    area, shared = cv2.intersectConvexConvex(quad.astype(np.float32), frame)
    if area < 1:
        return None
    corners = np.clip(cv2.convexHull(shared).reshape(-1, 2).astype(np.float64), 0, frame[2])
    while len(corners) > 4:
        steps = sides(corners)
        corners = np.delete(corners, (np.argmin(cross(steps, _following(steps))) + 1) % len(steps), axis=0)
    if len(corners) == 3:  # blunt one tip, so that the corners still define a perspective
        corners = np.vstack([0.95 * corners[0] + 0.05 * corners[[2, 1]], corners[1:]])
    return corners if len(corners) == 4 and is_convex(corners) else None


def from_top_left(quads: Points) -> Points:
    order = (quads.sum(axis=2).argmin(axis=1)[:, None] + np.arange(4)) % 4
    return np.take_along_axis(quads, order[..., None], axis=1)


def reading_order(quads: Points) -> list[int]:
    """Line by line from the top, each from the left. The lines follow the tilt of the modules."""
    if not len(quads):
        return []
    steps = sides(quads).reshape(-1, 2) @ np.array([1, 1j])
    tilt = np.angle((steps**4 / np.abs(steps) ** 3).sum()) / 4
    upright = (quads @ np.array([1, 1j])) * np.exp(-1j * tilt)
    centres, heights = upright.mean(axis=1), np.ptp(upright.imag, axis=1)
    lines: list[list[int]] = []
    # Each module continues the line whose end is level with it, so a line may bend with the lens.
    for index in np.argsort(centres.real).tolist():
        misses = np.abs(centres.imag[[line[-1] for line in lines]] - centres.imag[index])
        if lines and misses.min() < heights[index] / 2:
            lines[int(misses.argmin())].append(index)
        else:
            lines.append([index])
    lines.sort(key=lambda line: centres.imag[line].mean())
    return [index for line in lines for index in line]
