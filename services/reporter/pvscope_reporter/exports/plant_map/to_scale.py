"""The plant to scale, on its site plan or on the ground. Findings too many for a pin each form clusters."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pvscope.errors import NotFoundError
from pvscope.v1.capture_pb2 import Point
from pvscope.v1.plant_map_pb2 import GetMapResponse, MapBox, MapShape
from pvscope_reporter.exports.plant_map import positions
from pvscope_reporter.exports.plant_map.positions import ModulePositions, Points, Projection
from pvscope_reporter.storage.inspections import Condition
from pvscope_reporter.storage.map_queries import MapQueries, among

# Sizes are in pixels. The rim is kept clear for the scale bar and the north arrow.
_LARGEST, _SMALLEST, _MARGIN, _RIM = np.array([880, 620]), np.array([420, 220]), 40, 30
_PIN, _LARGEST_PIN, _MOST_PINS, _CLUSTER_CELL = 16, 30, 200, 44
_CROWD_CELL, _MOST_CROWDS = 150, 8
_MOST_MODULE_BOXES, _COVER_CELL = 3000, 8  # More modules are drawn as the grid cells that they cover.
_BOX_SHARE = 0.86  # How much of the distance between two modules a box fills.
_LEAST_SPAN = 16  # The closest view, in metres on the ground, or in modules on a plan.


@dataclass(frozen=True)
class _Viewport:
    """Maps projected points, with y upwards, to a panel's pixels, with y downwards."""

    centre: Points
    pixels_per_unit: float
    width: int
    height: int

    def pixels(self, points: Points) -> Points:
        return (points - self.centre) * (1, -1) * self.pixels_per_unit + (self.width / 2, self.height / 2)

    def shows(self, pixels: Points) -> np.ndarray:
        x, y = pixels.T
        return np.asarray((x >= _RIM) & (x < self.width - _RIM) & (y >= _RIM) & (y < self.height - _RIM))


def draw(drawn: GetMapResponse, queries: MapQueries, modules: ModulePositions, part: str) -> Condition:
    """Draw a part, or else the whole plant, into `drawn`. Return a filter for the unplaced findings."""
    ids, points, figures, projection, unplaced = positions.finding_positions(queries, modules)
    if part:
        drawn.trail.add(name="Closer view", part=part)
        view = _viewport_around(projection.forward(_decode_part(part)), modules)
    else:
        view = _viewport_around(np.vstack([points, modules.bounds]), modules)
    panel = drawn.panels.add(width=view.width, height=view.height, modules=_module_boxes(view, modules))
    if modules.is_ground:
        panel.metres_per_pixel = 1 / view.pixels_per_unit
    pixels = view.pixels(points)
    shown = np.flatnonzero(view.shows(pixels))
    single = shown[:_MOST_PINS]
    if len(shown) > _MOST_PINS:
        clusters = _group_by_cell(pixels, shown, _CLUSTER_CELL)
        # A cluster that would only open as this same view again is drawn as pins, up to their limit.
        if not part or np.ptp(points[shown], axis=0).max() > 2 * _least_span(modules):
            single = np.array([each[0] for each in clusters if len(each) == 1], int)
            for members in (each for each in clusters if len(each) > 1):
                closer = _encode_part(points[members], projection)
                panel.shapes.append(_cluster_shape(pixels[members], figures[members], closer))
        else:
            drawn.left_out = len(shown) - len(single)
    spots = {ids[at]: pixels[at] for at in single}
    size = float(np.clip(_BOX_SHARE * modules.spacing * view.pixels_per_unit, _PIN, _LARGEST_PIN))
    shapes = queries.shapes(among(spots))
    _place_pins(list(shapes.values()), [spots[row_id] for row_id in shapes], size, view)
    panel.shapes.extend(shapes.values())
    # A crowd is the pins in one cell of a coarse grid. If some were moved aside, offer a closer view of it.
    moved = {row_id: shape.name for row_id, shape in shapes.items() if shape.HasField("spot")}
    for crowd in sorted(_group_by_cell(pixels, single, _CROWD_CELL), key=len, reverse=True)[:_MOST_CROWDS]:
        name = next((moved[ids[at]] for at in crowd if ids[at] in moved), None)
        if name and _viewport_around(points[crowd], modules).pixels_per_unit > 2 * view.pixels_per_unit:
            drawn.closer.add(name=f"Around {name}", part=_encode_part(points[crowd], projection))
    return unplaced


def _encode_part(points: Points, projection: Projection) -> str:
    """Name the area around some points by two corners of their bounding box, in unprojected coordinates."""
    corners = projection.inverse(np.array([points.min(axis=0), points.max(axis=0)]))
    return ",".join(f"{each:.11g}" for each in corners.flat)


def _decode_part(part: str) -> Points:
    try:
        corners = np.array(part.split(","), float).reshape(2, 2)
    except ValueError:
        corners = np.full((2, 2), np.nan)
    if not (np.abs(corners) < 1e12).all():
        raise NotFoundError("The map has no such part. Open the whole map, and choose one there.")
    return corners


def _least_span(modules: ModulePositions) -> float:
    return _LEAST_SPAN * (1 if modules.is_ground else modules.spacing)


def _viewport_around(points: Points, modules: ModulePositions) -> _Viewport:
    span = np.ptp(points, axis=0)
    scale = float(((_LARGEST - 2 * _MARGIN) / np.maximum(span, _least_span(modules))).min())
    width, height = np.maximum(span * scale + 2 * _MARGIN, _SMALLEST).astype(int).tolist()
    return _Viewport((points.min(axis=0) + points.max(axis=0)) / 2, scale, width, height)


def _module_boxes(view: _Viewport, modules: ModulePositions) -> list[MapBox]:
    """Return a box for each module in view, or if they are many, for each run of grid cells they cover."""
    pixels = view.pixels(modules.points)
    x, y = pixels[view.shows(pixels)].T
    pitch = modules.spacing * view.pixels_per_unit
    if len(x) <= _MOST_MODULE_BOXES:
        size = max(_BOX_SHARE * pitch, 2)
        return [_square(*centre, size) for centre in zip(x, y, strict=True)]
    cell = max(_COVER_CELL, 1.2 * pitch)
    # An empty column on either side gives every run both a rising and a falling edge.
    covered = np.zeros((int(view.height / cell) + 1, int(view.width / cell) + 3), np.int8)
    covered[(y / cell).astype(int), (x / cell).astype(int) + 1] = 1
    rows, edges = np.nonzero(np.diff(covered))
    runs = zip(rows[::2], edges[::2], edges[1::2], strict=True)
    return [MapBox(x=a * cell, y=row * cell, width=(b - a) * cell, height=cell) for row, a, b in runs]


def _square(x: float, y: float, size: float) -> MapBox:
    return MapBox(x=x - size / 2, y=y - size / 2, width=size, height=size)


def _group_by_cell(pixels: Points, shown: np.ndarray, cell: int) -> list[np.ndarray]:
    """Split the indices in `shown` by the cell of a square grid in which their pixels lie."""
    column, row = (pixels[shown] // cell).T
    cells = row * _LARGEST[0] + column
    order = np.argsort(cells, kind="stable")
    return np.split(shown[order], np.flatnonzero(np.diff(cells[order])) + 1)


def _cluster_shape(pixels: Points, figures: Points, part: str) -> MapShape:
    """Make a cluster's circle. Each view has other clusters, so numpy sums them: `add_up` is too slow."""
    severities, watts, shares = figures.T
    size = min(22 + 6 * math.log10(len(pixels)), _CLUSTER_CELL - 4)
    # Each circle stays within its cell, so that no two overlap.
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


def _place_pins(shapes: list[MapShape], spots: list[Points], size: float, view: _Viewport) -> None:
    """Put each shape on its spot, or else in the nearest free place, so that none hides another."""
    taken = np.empty((0, 2))
    for shape, spot in zip(shapes, spots, strict=True):
        for ring in _rings(size + 1):
            candidates = spot + ring
            is_free = (np.abs(candidates[:, None] - taken).max(axis=2) >= 0.95 * size).all(axis=1)
            if (is_free := is_free & view.shows(candidates)).any():
                break
        x, y = place = candidates[is_free.argmax()]
        taken = np.vstack([taken, place])
        shape.box.CopyFrom(_square(x, y, size))
        if ring.any():
            shape.spot.CopyFrom(Point(x=spot[0], y=spot[1]))


def _rings(pitch: float) -> Iterator[Points]:
    """Yield ever larger square rings of offsets on a grid, each ring's nearest first."""
    for radius in range(_LARGEST[0] // _PIN):
        steps = range(-radius, radius + 1)
        ring = [(x, y) for x in steps for y in steps if max(abs(x), abs(y)) == radius]
        yield pitch * np.array(sorted(ring, key=lambda step: math.hypot(*step)), float)
