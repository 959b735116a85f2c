"""Which module or cell of a picture each review points at, and what a verdict changes in an EL module.

All positions are pixels from the picture's top left corner.
"""

import copy
from collections import defaultdict
from collections.abc import Iterable, Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope.contracts.labels import PATTERNS
from pvscope.v1.capture_pb2 import Point
from pvscope.v1.el_pb2 import CellVerdict, ElModule
from pvscope.v1.ir_pb2 import IrModule
from pvscope_reporter.domain import reviews
from pvscope_reporter.domain.model import SightingKey
from pvscope_reporter.domain.reviews import BY_A_REVIEWER, Review, Verdict
from pvscope_reporter.storage.captures import CaptureFilter, read_analysis
from pvscope_reporter.storage.database import Connection
from pvscope_reporter.storage.reviews import reviews_by_capture

Outline = Sequence[Point]
"""The four corners of a module or a cell."""

# The size of the square that stands for a thermal module which the model did not outline.
_HALF_SIDE_PX = 10


def reviews_by_sighting(connection: Connection, shown: CaptureFilter) -> dict[SightingKey, list[Review]]:
    """Assign each review to the module that lies at its point in the picture's latest analysis.

    A thermal fault that was added where no module is outlined gets an index after the frame's own modules.
    """
    assigned = defaultdict(list)
    for capture_id, of_capture in reviews_by_capture(connection, shown).items():
        analysis = read_analysis(connection, capture_id)
        outlines = list(map(outline_of, analysis.modules))
        for review in of_capture:
            if review.kind != analysis.capture.kind:
                continue  # The file was first sent as another kind.
            index = index_at(review.point, outlines)
            if index is None and analysis.frame is not None:
                index = len(outlines)
                outlines.append(unoutlined_module(review.point).corners)
            elif index is None and len(outlines) == 1:
                index = 0
            if index is not None:
                assigned[SightingKey(capture_id, index)].append(review)
    return dict(assigned)


def corrected_el_module(module: ElModule, verdict: Verdict) -> ElModule:
    """Return a copy with the verdict applied. A rejected module keeps its labels, to show them."""
    module = copy.copy(module)
    for review in verdict.cells:
        at = index_at(review.point, (cell_outline(module, cell.row, cell.col) for cell in module.cells))
        if at is not None:
            _relabel_cell(module.cells[at].verdict, review.labels)
    if verdict.relabelled:
        kept = [copy.copy(each) for each in module.patterns if each.name == verdict.label]
        module.ClearField("patterns")
        module.patterns.extend(kept)
    if verdict.faulty and verdict.label in PATTERNS and not module.patterns:
        module.patterns.add(name=verdict.label, cause=BY_A_REVIEWER, confidence=1)

    if not (verdict.faulty or module.patterns or any(cell.verdict.labels for cell in module.cells)):
        for name in ("severity", "rule", "action"):
            module.ClearField(name)
    elif rating := verdict.rating(
        module.severity, is_fault_changed=verdict.relabelled or bool(verdict.cells)
    ):
        module.severity, module.rule, module.action = rating
    return module


def outline_of(module: ElModule | IrModule) -> Outline:
    if isinstance(module, IrModule):
        return module.corners
    return [module.grid[index] for index in (0, module.cols, -1, -1 - module.cols)]


def cell_outline(module: ElModule, row: int, col: int) -> Outline:
    first = row * (module.cols + 1) + col
    return [module.grid[first + step] for step in (0, 1, module.cols + 2, module.cols + 1)]


def unoutlined_module(point: Point | reviews.Point) -> IrModule:
    """Stand in for a thermal module that the model did not outline, with a small square around a point."""
    steps = ((-1, -1), (1, -1), (1, 1), (-1, 1))
    return IrModule(
        corners=[Point(x=point.x + x * _HALF_SIDE_PX, y=point.y + y * _HALF_SIDE_PX) for x, y in steps]
    )


def centre_of(outline: Outline) -> reviews.Point:
    x, y = _as_array(outline).mean(axis=0).tolist()
    return reviews.Point(round(x, 1), round(y, 1))


def index_at(point: Point | reviews.Point, outlines: Iterable[Outline]) -> int | None:
    """Return the index of the outline that holds a point. Of several, the nearest centre wins."""
    place = point.x, point.y
    holding = [
        (float(np.hypot(*(corners.mean(axis=0) - place))), index)
        for index, corners in enumerate(map(_as_array, outlines))
        if cv2.pointPolygonTest(corners, place, measureDist=False) >= 0
    ]
    return min(holding)[1] if holding else None


def _as_array(outline: Outline) -> NDArray[np.float32]:
    return np.array([[corner.x, corner.y] for corner in outline], np.float32)


def _relabel_cell(cell: CellVerdict, labels: Sequence[str]) -> None:
    if not labels:
        cell.Clear()
    cell.labels[:], cell.defect_probability = labels, float(bool(labels))
