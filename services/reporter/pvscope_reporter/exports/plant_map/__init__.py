"""The plant map. However large the plant, a drawing has few shapes, and each part can be opened."""

import sqlalchemy as sa

from pvscope.errors import NotFoundError
from pvscope.storage.object_store import ObjectStore
from pvscope.v1.plant_map_pb2 import GetMapRequest
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.exports.plant_map.layouts import draw_map
from pvscope_reporter.exports.plant_map.sheet import sheet

__all__ = ["draw_map", "map_svg"]


def map_svg(connection: sa.Connection, store: ObjectStore, scope: Scope) -> str | None:
    """The whole inspection with its legend, needing no style sheet. None where nothing can be placed."""
    try:
        drawn = draw_map(connection, store, GetMapRequest(scope=scope))
    except NotFoundError:
        return None
    is_placed = any(shape.findings for panel in drawn.panels for shape in panel.shapes)
    has_findings = is_placed or drawn.unplaced_total or drawn.left_out
    return sheet(drawn) if drawn.panels and (is_placed or not has_findings) else None
