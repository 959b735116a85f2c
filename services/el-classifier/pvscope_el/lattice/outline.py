"""Proposes four-cornered outlines that may be modules. Whether one is, the lattice fit decides."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_el.lattice.picture import Floats, Mask, Picture

# Gaps to bridge, in overview pixels: none keeps close modules apart, the widest joins loose cells.
BRIDGES_PX = (1, 7, 25)
MIN_AREA_SHARE = 0.004
MIN_SHARE_OF_LARGEST = 0.06
MAX_REGIONS = 24
MAX_PAIRED_REGIONS = 6
MAX_HULL_SIDES = 8
MIN_CORNER_SINE = 0.5
MAX_AREA_OVER_HULL = 1.45
MIN_BREADTH_PX = 16
MAX_ELONGATION = 9
ON_SIDE_PX = 2.0
BOW_SHARE = 0.04
MAX_FITTED_POINTS = 48
BORDER_REACH_PX = 3.0
SAME_OUTLINE_SHARE = 0.02
MAX_SHARED_AREA = 0.15
GLOW_SHARE, MAX_STRAY_SHARE = 0.1, 0.02

Contour = NDArray[Any]


def largest_lit_outline(picture: Picture) -> Floats | None:
    """That of the largest lit region, which in most photos is the module."""
    found = regions(lit_mask(picture.overview, lit_thresholds(picture.overview)[0]), BRIDGES_PX[1])
    if not found or (quad := enclosing_quad(found[0])) is None:
        return None
    outline = order_corners(picture.from_overview(quad))
    return outline if can_hold_cells(outline) else None


def propose_outlines(picture: Picture, taken: Sequence[Floats] = ()) -> Iterator[list[Floats]]:
    """Two rounds of outlines in working pixels, single regions and then unions, each with its best first.

    `taken` are the outlines of modules that are known already. No time goes into their regions.
    """
    known = [picture.to_overview(outline) for outline in taken]
    levels = (each for each in lit_thresholds(picture.overview) if _shows_more(picture.overview, each, known))
    masks = [lit_mask(picture.overview, level) for level in levels]
    proposed: list[Floats] = []
    for grouping in (_single_regions, _joined_regions):
        found = (region for mask in masks for region in grouping(mask))
        free = (each for each in found if not any(overlaps(cv2.convexHull(each), quad) for quad in known))
        quads = [quad for quad in map(enclosing_quad, free) if quad is not None]
        if grouping is _joined_regions:
            quads.append(picture.to_overview(whole_picture(picture)))
        first_new = len(proposed)
        for quad in sorted(quads, key=lambda quad: -_promise(picture.overview, quad)):
            outline = order_corners(picture.from_overview(quad))
            if can_hold_cells(outline) and not any(_same(outline, other) for other in proposed):
                proposed.append(outline)
        yield proposed[first_new:]


def _shows_more(overview: Floats, level: float, known: list[Floats]) -> bool:
    """Whether enough else is lit for another module."""
    lit = (overview > level).view(np.uint8)
    for quad in known:
        cv2.fillConvexPoly(lit, np.rint(quad + GLOW_SHARE * (quad - quad.mean(axis=0))).astype(np.int32), 0)
    return cv2.countNonZero(lit) >= MAX_STRAY_SHARE * min(map(area, known), default=0)


def _promise(overview: Floats, quad: Floats) -> float:
    return border_contrast(overview, quad) * math.sqrt(area(quad))


def _same(first: Floats, second: Floats) -> bool:
    return bool(np.abs(first - second).max() < SAME_OUTLINE_SHARE * np.sqrt(area(first)))


def border_contrast(overview: Floats, quad: Floats) -> float:
    """How much brighter it is just inside the outline than just outside, in the mean of the sides."""
    ends = np.roll(quad, -1, axis=0)
    points = quad[:, None] + (ends - quad)[:, None] * np.linspace(0.05, 0.95, 40)[:, None]
    inward = quad.mean(axis=0) - (quad + ends) / 2
    step = BORDER_REACH_PX * (inward / np.linalg.norm(inward, axis=1, keepdims=True))[:, None]
    inside, outside = (
        cv2.remap(overview, at[..., 0], at[..., 1], cv2.INTER_LINEAR).mean(axis=1)
        for at in ((points + step).astype(np.float32), (points - step).astype(np.float32))
    )
    return float(np.mean(inside - outside) + np.min(inside - outside)) / 2


def whole_picture(picture: Picture) -> Floats:
    return np.asarray(np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * picture.size - 0.5)


def lit_thresholds(overview: Floats) -> tuple[float, ...]:
    """Otsu's level, then lower ones for dim cells and a higher one for glow."""
    levels = (np.clip(overview, 0, 1) * 255).astype(np.uint8)
    otsu = (cv2.threshold(levels, 0, 255, cv2.THRESH_OTSU)[0] + 0.5) / 255
    return otsu, otsu / 2, otsu + (1 - otsu) / 3, otsu / 5


def lit_mask(overview: Floats, threshold: float) -> Mask:
    lit = (overview > threshold).astype(np.uint8)
    return np.asarray(cv2.morphologyEx(lit, cv2.MORPH_OPEN, np.ones((3, 3), np.uint8)), np.uint8)


def regions(mask: Mask, bridge_px: int = 1) -> list[Contour]:
    """The border points of each sizeable lit region, the largest first."""
    padded = np.pad(mask, bridge_px)
    closed = cv2.morphologyEx(padded, cv2.MORPH_CLOSE, np.ones((bridge_px, bridge_px), np.uint8))
    contours = cv2.findContours(closed, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    by_area = sorted(contours, key=cv2.contourArea, reverse=True)
    if not by_area:
        return []
    least = max(MIN_AREA_SHARE * mask.size, MIN_SHARE_OF_LARGEST * cv2.contourArea(by_area[0]))
    return [each.reshape(-1, 2) - bridge_px for each in by_area if cv2.contourArea(each) >= least]


def _single_regions(mask: Mask) -> Iterator[Contour]:
    for bridge_px in BRIDGES_PX[:2]:
        found = regions(mask, bridge_px)
        if len(found) <= MAX_REGIONS:
            yield from found


def _joined_regions(mask: Mask) -> Iterator[Contour]:
    """Wide gaps between cells, or a dark substring, part a module into several regions."""
    yield from regions(mask, BRIDGES_PX[-1])[:MAX_REGIONS]
    for bridge_px in BRIDGES_PX[:2]:
        parts = regions(mask, bridge_px)
        if len(parts) > 1:
            yield np.vstack(parts)
        if 2 < len(parts) <= MAX_PAIRED_REGIONS:
            pairs = [np.vstack(pair) for pair in combinations(parts, 2)]
            yield from sorted(pairs, key=lambda pair: cv2.contourArea(cv2.convexHull(pair)))[: len(parts)]


def enclosing_quad(points: Contour) -> Floats | None:
    """The four sides of the hull that most border points lie on.

    Counting points passes over the hull's short cuts across dead corner cells.
    """
    hull = cv2.convexHull(points.astype(np.int32))
    vertices = _simplify(hull)
    sides = [
        _fit_side(points, start, end) for start, end in zip(vertices, np.roll(vertices, -1, 0), strict=True)
    ]
    hull_area = cv2.contourArea(hull)
    for chosen in sorted(combinations(sides, 4), key=lambda four: -sum(support for _, support in four)):
        quad = _corners_of(np.array([line for line, _ in chosen]))
        if quad is not None and 0.9 * hull_area < area(quad) < MAX_AREA_OVER_HULL * hull_area:
            return _refitted(points, _refitted(points, quad))
    return None


def _refitted(points: Contour, quad: Floats) -> Floats:
    """A side that a lens has bowed is fitted as a whole, and not by the piece that the hull gave it."""
    reach = BOW_SHARE * math.sqrt(area(quad))
    ends = zip(quad, np.roll(quad, -1, axis=0), strict=True)
    refitted = _corners_of(np.array([_fit_side(points, start, end, reach)[0] for start, end in ends]))
    return quad if refitted is None else refitted


def _simplify(hull: Contour) -> Floats:
    tolerance = 0.004 * cv2.arcLength(hull, closed=True)
    while len(polygon := cv2.approxPolyDP(hull, tolerance, closed=True)) > MAX_HULL_SIDES:
        tolerance *= 1.3
    return polygon.reshape(-1, 2).astype(np.float64)


def _fit_side(points: Contour, start: Floats, end: Floats, reach: float = 0.0) -> tuple[Floats, int]:
    """The line (a, b, c) with ax + by + c = 0 along a side of the hull, and the points that it holds."""
    length = float(np.linalg.norm(end - start)) + 1e-9
    normal = np.array([end[1] - start[1], start[0] - end[0]]) / length
    near = points[np.abs((points - start) @ normal) < max(reach, ON_SIDE_PX + 0.01 * length)]
    if len(near) < length / 2:
        return np.append(normal, -normal @ start), len(near)
    some = near[:: 1 + len(near) // MAX_FITTED_POINTS].astype(np.float32)
    along_x, along_y, x, y = cv2.fitLine(some, cv2.DIST_HUBER, 0, 0.01, 0.01).ravel()
    return np.array([along_y, -along_x, along_x * y - along_y * x], np.float64), len(near)


def _corners_of(lines: Floats) -> Floats | None:
    meetings = np.cross(lines, np.roll(lines, -1, axis=0))
    if np.abs(meetings[:, 2]).min() < MIN_CORNER_SINE:
        return None
    quad = np.asarray(meetings[:, :2] / meetings[:, 2:])
    return quad if is_convex(quad) else None


def order_corners(corners: Floats) -> Floats:
    """Clockwise, starting so that the first side is the one that runs most nearly to the right."""
    offsets = corners - corners.mean(axis=0)
    clockwise = corners[np.argsort(np.arctan2(offsets[:, 1], offsets[:, 0]))]
    sides = np.roll(clockwise, -1, axis=0) - clockwise
    headings = sides - np.roll(sides, 2, axis=0)
    rightward = headings[:, 0] / (np.linalg.norm(headings, axis=1) + 1e-9)
    return np.roll(clockwise, -int(np.argmax(rightward)), axis=0)


def is_convex(quad: Floats) -> bool:
    return bool(cv2.isContourConvex(quad.astype(np.float32)))


def can_hold_cells(quad: Floats) -> bool:
    """Whether an outline is convex, and neither too small nor too thin to hold cells."""
    sides = np.linalg.norm(quad - np.roll(quad, 1, axis=0), axis=1)
    breadth = min(area(quad) / max(sides.max(), 1.0), sides.min())
    return is_convex(quad) and bool(breadth >= max(MIN_BREADTH_PX, sides.max() / MAX_ELONGATION))


def area(quad: Floats) -> float:
    return float(cv2.contourArea(quad.astype(np.float32)))


def overlap(first: Floats, second: Floats) -> float:
    """The share of the smaller outline that lies inside the other."""
    shared = cv2.intersectConvexConvex(first.astype(np.float32), second.astype(np.float32))[0]
    return float(shared) / max(min(area(first), area(second)), 1e-9)


def overlaps(first: Contour, second: Contour) -> bool:
    """Whether they share more than two modules side by side would."""
    return overlap(first, second) > MAX_SHARED_AREA
