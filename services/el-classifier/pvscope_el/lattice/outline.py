"""Proposes quadrilaterals that may be modules, from the photo's lit regions. The lattice fit tests them.

An outline or quad is (4, 2) x and y. Outlines are in working pixels, and clockwise from the top left.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_el.lattice.picture import Floats, Mask, Picture

Contour = NDArray[Any]

# Gaps to close, in overview pixels: the first keeps close modules apart, and the last joins loose cells.
_CLOSING_SIZES_PX = (1, 7, 25)
_MIN_AREA_SHARE = 0.004  # the smallest region, as a share of the picture
_MIN_SHARE_OF_LARGEST = 0.06
_MAX_REGIONS = 24
_MAX_PAIRED_REGIONS = 6  # with more regions than this, their pairs are not tried
_MAX_HULL_SIDES = 8
_MIN_CORNER_SINE = 0.5  # sides must meet at 30° or more
_MAX_AREA_OVER_HULL = 1.45  # a quad's area over that of its region's convex hull
_MIN_BREADTH_PX = 16
_MAX_ELONGATION = 9
_ON_SIDE_PX = 2.0  # how near a point must be to a side to count as on it
_BOW_SHARE = 0.04  # how far a lens may bow a side, as a share of the quad's size
_MAX_FITTED_POINTS = 48
_BORDER_REACH_PX = 3.0  # how far inside and outside a border its contrast is sampled
_SAME_OUTLINE_SHARE = 0.02  # outlines whose corners differ by less than this share of their size are one
_MAX_SHARED_AREA = 0.15  # the outlines of neighbouring modules may overlap by this share
_GLOW_SHARE = 0.1  # a known module's outline is enlarged by this share, to cover its glow
_MAX_STRAY_SHARE = 0.02  # other light on less than this share of a module's area is ignored


def largest_lit_outline(picture: Picture) -> Floats | None:
    """Return the outline of the largest lit region, which in most photos is the module."""
    mask = _lit_mask(picture.overview, lit_thresholds(picture.overview)[0])
    found = _lit_regions(mask, _CLOSING_SIZES_PX[1])
    if not found or (quad := _enclosing_quad(found[0])) is None:
        return None
    outline = order_corners(picture.from_overview(quad))
    return outline if can_hold_cells(outline) else None


def propose_outlines(picture: Picture, known_outlines: Sequence[Floats] = ()) -> Iterator[list[Floats]]:
    """Yield two lists of outlines, each with the best first: of single regions, then of their unions.

    Regions that overlap `known_outlines`, the modules that are already found, are skipped.
    """
    known = [picture.to_overview(outline) for outline in known_outlines]
    levels = (
        each for each in lit_thresholds(picture.overview) if _has_other_light(picture.overview, each, known)
    )
    masks = [_lit_mask(picture.overview, level) for level in levels]
    proposed: list[Floats] = []
    for grouping in (_single_regions, _joined_regions):
        found = (region for mask in masks for region in grouping(mask))
        free = (each for each in found if not any(overlaps(cv2.convexHull(each), quad) for quad in known))
        quads = [quad for quad in map(_enclosing_quad, free) if quad is not None]
        if grouping is _joined_regions:
            quads.append(picture.to_overview(whole_picture(picture)))
        first_new = len(proposed)
        for quad in sorted(quads, key=lambda quad: -_outline_score(picture.overview, quad)):
            outline = order_corners(picture.from_overview(quad))
            if can_hold_cells(outline) and not any(_is_same_outline(outline, other) for other in proposed):
                proposed.append(outline)
        yield proposed[first_new:]


def border_contrast(overview: Floats, quad: Floats) -> float:
    """Return how much brighter the inside of a quad's border is: half the mean side, half the weakest."""
    ends = np.roll(quad, -1, axis=0)
    points = quad[:, None] + (ends - quad)[:, None] * np.linspace(0.05, 0.95, 40)[:, None]
    inward = quad.mean(axis=0) - (quad + ends) / 2
    step = _BORDER_REACH_PX * (inward / np.linalg.norm(inward, axis=1, keepdims=True))[:, None]
    inside, outside = (
        cv2.remap(overview, at[..., 0], at[..., 1], cv2.INTER_LINEAR).mean(axis=1)
        for at in ((points + step).astype(np.float32), (points - step).astype(np.float32))
    )
    return float(np.mean(inside - outside) + np.min(inside - outside)) / 2


def whole_picture(picture: Picture) -> Floats:
    return np.asarray(np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * picture.size - 0.5)


def lit_thresholds(overview: Floats) -> tuple[float, ...]:
    """Return Otsu's threshold, followed by lower ones for dim cells and a higher one for glow."""
    levels = (np.clip(overview, 0, 1) * 255).astype(np.uint8)
    otsu = (cv2.threshold(levels, 0, 255, cv2.THRESH_OTSU)[0] + 0.5) / 255
    return otsu, otsu / 2, otsu + (1 - otsu) / 3, otsu / 5


def order_corners(corners: Floats) -> Floats:
    """Order corners clockwise, so that the first side is the one that points most nearly to the right."""
    offsets = corners - corners.mean(axis=0)
    clockwise = corners[np.argsort(np.arctan2(offsets[:, 1], offsets[:, 0]))]
    sides = np.roll(clockwise, -1, axis=0) - clockwise
    headings = sides - np.roll(sides, 2, axis=0)
    rightward = headings[:, 0] / (np.linalg.norm(headings, axis=1) + 1e-9)
    return np.roll(clockwise, -int(np.argmax(rightward)), axis=0)


def can_hold_cells(quad: Floats) -> bool:
    """Return whether an outline is convex, and neither too small nor too thin to hold cells."""
    sides = np.linalg.norm(quad - np.roll(quad, 1, axis=0), axis=1)
    breadth = min(area(quad) / max(sides.max(), 1.0), sides.min())
    return _is_convex(quad) and bool(breadth >= max(_MIN_BREADTH_PX, sides.max() / _MAX_ELONGATION))


def area(quad: Floats) -> float:
    return float(cv2.contourArea(quad.astype(np.float32)))


def overlap(first: Floats, second: Floats) -> float:
    """Return the share of the smaller outline that lies inside the other."""
    shared = cv2.intersectConvexConvex(first.astype(np.float32), second.astype(np.float32))[0]
    return float(shared) / max(min(area(first), area(second)), 1e-9)


def overlaps(first: Contour, second: Contour) -> bool:
    """Return whether two outlines share more area than two modules side by side would."""
    return overlap(first, second) > _MAX_SHARED_AREA


def _has_other_light(overview: Floats, level: float, known: list[Floats]) -> bool:
    """Return whether enough is brighter than `level`, outside the known modules, to be another module."""
    lit = (overview > level).view(np.uint8)
    for quad in known:
        cv2.fillConvexPoly(lit, np.rint(quad + _GLOW_SHARE * (quad - quad.mean(axis=0))).astype(np.int32), 0)
    return cv2.countNonZero(lit) >= _MAX_STRAY_SHARE * min(map(area, known), default=0)


def _outline_score(overview: Floats, quad: Floats) -> float:
    return border_contrast(overview, quad) * math.sqrt(area(quad))


def _is_same_outline(first: Floats, second: Floats) -> bool:
    return bool(np.abs(first - second).max() < _SAME_OUTLINE_SHARE * np.sqrt(area(first)))


def _lit_mask(overview: Floats, threshold: float) -> Mask:
    lit = (overview > threshold).astype(np.uint8)
    return np.asarray(cv2.morphologyEx(lit, cv2.MORPH_OPEN, np.ones((3, 3), np.uint8)), np.uint8)


def _lit_regions(mask: Mask, closing_px: int = 1) -> list[Contour]:
    """Return the contour of each sizeable lit region, the largest first."""
    padded = np.pad(mask, closing_px)
    closed = cv2.morphologyEx(padded, cv2.MORPH_CLOSE, np.ones((closing_px, closing_px), np.uint8))
    contours = cv2.findContours(closed, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    by_area = sorted(contours, key=cv2.contourArea, reverse=True)
    if not by_area:
        return []
    min_area = max(_MIN_AREA_SHARE * mask.size, _MIN_SHARE_OF_LARGEST * cv2.contourArea(by_area[0]))
    return [each.reshape(-1, 2) - closing_px for each in by_area if cv2.contourArea(each) >= min_area]


def _single_regions(mask: Mask) -> Iterator[Contour]:
    for closing_px in _CLOSING_SIZES_PX[:2]:
        found = _lit_regions(mask, closing_px)
        if len(found) <= _MAX_REGIONS:
            yield from found


def _joined_regions(mask: Mask) -> Iterator[Contour]:
    """Yield unions of regions, since wide cell gaps or a dark substring split a module into several."""
    yield from _lit_regions(mask, _CLOSING_SIZES_PX[-1])[:_MAX_REGIONS]
    for closing_px in _CLOSING_SIZES_PX[:2]:
        parts = _lit_regions(mask, closing_px)
        if len(parts) > 1:
            yield np.vstack(parts)
        if 2 < len(parts) <= _MAX_PAIRED_REGIONS:
            pairs = [np.vstack(pair) for pair in combinations(parts, 2)]
            yield from sorted(pairs, key=lambda pair: cv2.contourArea(cv2.convexHull(pair)))[: len(parts)]


def _enclosing_quad(points: Contour) -> Floats | None:
    """Fit a quad to a contour, from the four sides of its convex hull that hold the most points.

    Counting points ignores the sides along which the hull cuts across a dead corner cell.
    """
    hull = cv2.convexHull(points.astype(np.int32))
    vertices = _simplify(hull)
    sides = [
        _fit_side(points, start, end) for start, end in zip(vertices, np.roll(vertices, -1, 0), strict=True)
    ]
    hull_area = cv2.contourArea(hull)
    for chosen in sorted(combinations(sides, 4), key=lambda four: -sum(support for _, support in four)):
        quad = _corners_of(np.array([line for line, _ in chosen]))
        if quad is not None and 0.9 * hull_area < area(quad) < _MAX_AREA_OVER_HULL * hull_area:
            return _refit(points, _refit(points, quad))
    return None


def _refit(points: Contour, quad: Floats) -> Floats:
    """Refit each side to all points near it, as the hull has only a piece of a side that a lens bows."""
    reach = _BOW_SHARE * math.sqrt(area(quad))
    ends = zip(quad, np.roll(quad, -1, axis=0), strict=True)
    refitted = _corners_of(np.array([_fit_side(points, start, end, reach)[0] for start, end in ends]))
    return quad if refitted is None else refitted


def _simplify(hull: Contour) -> Floats:
    tolerance = 0.004 * cv2.arcLength(hull, closed=True)
    while len(polygon := cv2.approxPolyDP(hull, tolerance, closed=True)) > _MAX_HULL_SIDES:
        tolerance *= 1.3
    return polygon.reshape(-1, 2).astype(np.float64)


def _fit_side(points: Contour, start: Floats, end: Floats, reach: float = 0.0) -> tuple[Floats, int]:
    """Fit the line ax + by + c = 0 to the points near a side. Return (a, b, c) and how many they are."""
    length = float(np.linalg.norm(end - start)) + 1e-9
    normal = np.array([end[1] - start[1], start[0] - end[0]]) / length
    near = points[np.abs((points - start) @ normal) < max(reach, _ON_SIDE_PX + 0.01 * length)]
    if len(near) < length / 2:
        return np.append(normal, -normal @ start), len(near)
    subset = near[:: 1 + len(near) // _MAX_FITTED_POINTS].astype(np.float32)
    along_x, along_y, x, y = cv2.fitLine(subset, cv2.DIST_HUBER, 0, 0.01, 0.01).ravel()
    return np.array([along_y, -along_x, along_x * y - along_y * x], np.float64), len(near)


def _corners_of(lines: Floats) -> Floats | None:
    """Intersect four lines in turn. Return None unless they make a convex quad with distinct corners."""
    intersections = np.cross(lines, np.roll(lines, -1, axis=0))
    if np.abs(intersections[:, 2]).min() < _MIN_CORNER_SINE:
        return None
    quad = np.asarray(intersections[:, :2] / intersections[:, 2:])
    return quad if _is_convex(quad) else None


def _is_convex(quad: Floats) -> bool:
    return bool(cv2.isContourConvex(quad.astype(np.float32)))
