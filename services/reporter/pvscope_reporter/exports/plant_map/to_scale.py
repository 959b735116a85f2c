"""The plant to scale, on its plan or on the ground. Findings too many to draw singly form clusters."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pvscope.errors import NotFoundError
from pvscope.v1.capture_pb2 import Point
from pvscope.v1.plant_map_pb2 import GetMapResponse, MapBox, MapShape
from pvscope_reporter.exports.plant_map.findings import MOST_SINGLE, Condition, Findings
from pvscope_reporter.exports.plant_map.located import locate
from pvscope_reporter.exports.plant_map.places import Places, Points, Projection

_LARGEST, _SMALLEST, _MARGIN = np.array([880, 620]), np.array([420, 220]), 40
_RIM = 30
"""Kept clear for the scale bar and the arrow."""
_LEAST_SPAN = 16
"""In metres, or in modules of a plan."""
_PIN, _LARGEST_PIN, _CLUSTER_CELL = 16, 30, 44
_CROWD_CELL, _MOST_CROWDS = 150, 8
_MOST_MODULES, _COVER_CELL = 3000, 8


@dataclass(frozen=True)
class _Frame:
    centre: Points
    pixels_per_unit: float
    width: int
    height: int

    def pixels(self, flat: Points) -> Points:
        return (flat - self.centre) * (1, -1) * self.pixels_per_unit + (self.width / 2, self.height / 2)

    def shows(self, pixels: Points) -> np.ndarray:
        x, y = pixels.T
        return np.asarray((x >= _RIM) & (x < self.width - _RIM) & (y >= _RIM) & (y < self.height - _RIM))


def draw(drawn: GetMapResponse, findings: Findings, places: Places, part: str) -> Condition:
    """Returns what tells the findings that have no place here."""
    located = locate(findings, places)
    ids, points, figures, projection = located.ids, located.points, located.figures, located.projection
    if part:
        drawn.trail.add(name="Closer view", part=part)
        frame = _frame_around(projection.flat(_corners(part)), places)
    else:
        frame = _frame_around(np.vstack([points, places.corners]), places)
    panel = drawn.panels.add(width=frame.width, height=frame.height, modules=_modules(frame, places))
    if places.is_ground:
        panel.metres_per_pixel = 1 / frame.pixels_per_unit
    pixels = frame.pixels(points)
    shown = np.flatnonzero(frame.shows(pixels))
    single = shown[:MOST_SINGLE]
    if len(shown) > MOST_SINGLE:
        clusters = _clusters(pixels, shown, _CLUSTER_CELL)
        # A cluster that would open as the same view again is drawn singly, as far as there is room.
        if not part or np.ptp(points[shown], axis=0).max() > 2 * _least_span(places):
            single = np.array([each[0] for each in clusters if len(each) == 1], int)
            for members in (each for each in clusters if len(each) > 1):
                panel.shapes.append(
                    _cluster(pixels[members], figures[members], _part(points[members], projection))
                )
        else:
            drawn.left_out = len(shown) - len(single)
    spots = {ids[at]: pixels[at] for at in single}
    size = float(np.clip(0.86 * places.spacing * frame.pixels_per_unit, _PIN, _LARGEST_PIN))
    shapes = findings.by_row(spots)
    _pin(list(shapes.values()), [spots[row_id] for row_id in shapes], size, frame)
    panel.shapes.extend(shapes.values())
    moved = {row_id: shape.name for row_id, shape in shapes.items() if shape.HasField("spot")}
    for crowd in sorted(_clusters(pixels, single, _CROWD_CELL), key=len, reverse=True)[:_MOST_CROWDS]:
        name = next((moved[ids[at]] for at in crowd if ids[at] in moved), None)
        if name and _frame_around(points[crowd], places).pixels_per_unit > 2 * frame.pixels_per_unit:
            drawn.closer.add(name=f"Around {name}", part=_part(points[crowd], projection))
    return located.has_no_place


def _part(flat: Points, projection: Projection) -> str:
    corners = projection.back(np.array([flat.min(axis=0), flat.max(axis=0)]))
    return ",".join(f"{each:.11g}" for each in corners.flat)


def _corners(part: str) -> Points:
    try:
        corners = np.array(part.split(","), float).reshape(2, 2)
    except ValueError:
        corners = np.full((2, 2), np.nan)
    if not (np.abs(corners) < 1e12).all():
        raise NotFoundError("The map has no such part. Open the whole map, and choose one there.")
    return corners


def _least_span(places: Places) -> float:
    return _LEAST_SPAN * (1 if places.is_ground else places.spacing)


def _frame_around(flat: Points, places: Places) -> _Frame:
    span = np.ptp(flat, axis=0)
    scale = float(((_LARGEST - 2 * _MARGIN) / np.maximum(span, _least_span(places))).min())
    width, height = np.maximum(span * scale + 2 * _MARGIN, _SMALLEST).astype(int).tolist()
    return _Frame((flat.min(axis=0) + flat.max(axis=0)) / 2, scale, width, height)


def _modules(frame: _Frame, places: Places) -> list[MapBox]:
    pixels = frame.pixels(places.points)
    x, y = pixels[frame.shows(pixels)].T
    pitch = places.spacing * frame.pixels_per_unit
    if len(x) <= _MOST_MODULES:
        size = max(0.86 * pitch, 2)
        return [
            MapBox(x=a - size / 2, y=b - size / 2, width=size, height=size) for a, b in zip(x, y, strict=True)
        ]
    cell = max(_COVER_CELL, 1.2 * pitch)
    covered = np.zeros((int(frame.height / cell) + 1, int(frame.width / cell) + 3), np.int8)
    covered[(y / cell).astype(int), (x / cell).astype(int) + 1] = 1
    rows, edges = np.nonzero(np.diff(covered))
    runs = zip(rows[::2], edges[::2], edges[1::2], strict=True)
    return [MapBox(x=a * cell, y=row * cell, width=(b - a) * cell, height=cell) for row, a, b in runs]


def _clusters(pixels: Points, shown: np.ndarray, cell: int) -> list[np.ndarray]:
    column, row = (pixels[shown] // cell).T
    cells = row * _LARGEST[0] + column
    order = np.argsort(cells, kind="stable")
    return np.split(shown[order], np.flatnonzero(np.diff(cells[order])) + 1)


def _cluster(pixels: Points, figures: Points, part: str) -> MapShape:
    severities, watts, shares = figures.T
    size = min(22 + 6 * math.log10(len(pixels)), _CLUSTER_CELL - 4)
    # Kept within its cell, so that no two overlap.
    cell = pixels[0] // _CLUSTER_CELL * _CLUSTER_CELL
    x, y = np.clip(pixels.mean(axis=0) - size / 2, cell + 1, cell + _CLUSTER_CELL - size - 1)
    return MapShape(
        box=MapBox(x=x, y=y, width=size, height=size),
        part=part,
        findings=len(pixels),
        severity=int(severities.max()),
        loss_w=None if np.isnan(watts).all() else np.nansum(watts),
        modules_lost=shares.sum(),
    )


def _pin(shapes: list[MapShape], spots: list[Points], size: float, frame: _Frame) -> None:
    """Each on its spot, or else in the nearest free place, so that none hides another."""
    taken = np.empty((0, 2))
    for shape, spot in zip(shapes, spots, strict=True):
        for ring in _rings(size + 1):
            places = spot + ring
            is_free = (np.abs(places[:, None] - taken).max(axis=2) >= 0.95 * size).all(axis=1)
            if (is_free := is_free & frame.shows(places)).any():
                break
        x, y = place = places[is_free.argmax()]
        taken = np.vstack([taken, place])
        shape.box.CopyFrom(MapBox(x=x - size / 2, y=y - size / 2, width=size, height=size))
        if ring.any():
            shape.spot.CopyFrom(Point(x=spot[0], y=spot[1]))


def _rings(pitch: float) -> Iterator[Points]:
    for radius in range(_LARGEST[0] // _PIN):
        steps = range(-radius, radius + 1)
        ring = [(x, y) for x in steps for y in steps if max(abs(x), abs(y)) == radius]
        yield pitch * np.array(sorted(ring, key=lambda step: math.hypot(*step)), float)
