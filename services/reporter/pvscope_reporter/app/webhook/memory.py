"""Which modules of an inspection the webhook has dealt with.

A finding's id does not tell: it changes with a better view, and a new model may number the modules otherwise.
So a module is remembered by its name, and by where it lies in the pictures that show it.
"""

import hashlib
import json
from functools import lru_cache

import sqlalchemy as sa

from pvscope.errors import NotFoundError
from pvscope.v1.capture_pb2 import Point
from pvscope.v1.reporter_pb2 import Finding
from pvscope_reporter.app.corrections import Outline, centre_of, index_at, outline_of
from pvscope_reporter.app.messages import sighting_id
from pvscope_reporter.app.webhook.rows import KNOWN, row_of
from pvscope_reporter.domain.model import BY_POSITION
from pvscope_reporter.storage.captures import read_analysis, under_any_name
from pvscope_reporter.storage.database import upsert
from pvscope_reporter.storage.tables import announcements, merged_findings

# A video can show one module thousands of times.
_VIEWS_REMEMBERED = 20
_PICTURE = "picture/"


class Memory:
    """For one transaction, which holds the inspection's lock."""

    def __init__(self, connection: sa.Connection) -> None:
        self._connection = connection
        self._outlines = lru_cache(maxsize=100)(self._read_outlines)

    def learn(self, finding: Finding, module_name: str) -> bool:
        """Remembers the finding's module, and tells whether it was unknown until now."""
        views = self._views(finding)
        is_new_name = self._learn_name(finding, module_name)
        is_new_place = not any(self._is_known(finding, *view) for view in views)
        for capture_id, index in views[:_VIEWS_REMEMBERED]:
            self._learn_place(finding, capture_id, index)
        return is_new_name and is_new_place

    def _views(self, finding: Finding) -> list[tuple[str, int]]:
        details = self._connection.scalar(
            sa.select(merged_findings.c.details).filter_by(id=sighting_id(finding))
        )
        others = details["views"] if details else ()
        return list(dict.fromkeys([(finding.capture_id, finding.module_index), *map(tuple, others)]))

    def _learn_name(self, finding: Finding, name: str) -> bool:
        # GPS can put two faulty neighbours on one module, and neither may go untold.
        if not name or finding.place.matched_by == BY_POSITION:
            return True
        key = hashlib.sha256(json.dumps([finding.site, finding.inspection, name]).encode()).hexdigest()
        insert = upsert(self._connection, announcements).values(row_of(f"module/{key}", finding.site, KNOWN))
        added = self._connection.execute(insert.on_conflict_do_nothing().returning(announcements.c.id))
        return added.first() is not None

    def _is_known(self, finding: Finding, capture_id: str, index: int) -> bool:
        aliases = under_any_name(self._connection, [capture_id])
        points = [Point(x=x, y=y) for alias in aliases for x, y in self._points(alias)]
        outline = self._outline(finding, capture_id, index) if points else None
        return outline is not None and any(index_at(point, [outline]) is not None for point in points)

    def _learn_place(self, finding: Finding, capture_id: str, index: int) -> None:
        if outline := self._outline(finding, capture_id, index):
            middle = centre_of(outline)
            body = json.dumps(sorted({*self._points(capture_id), (middle.x, middle.y)})).encode()
            row = row_of(_PICTURE + capture_id, finding.site, KNOWN, body=body)
            insert = upsert(self._connection, announcements).values(row)
            self._connection.execute(insert.on_conflict_do_update(index_elements=["id"], set_={"body": body}))

    def _points(self, capture_id: str) -> list[tuple[float, float]]:
        body = self._connection.scalar(sa.select(announcements.c.body).filter_by(id=_PICTURE + capture_id))
        return [(x, y) for x, y in json.loads(body or "[]")]

    def _outline(self, finding: Finding, capture_id: str, index: int) -> Outline | None:
        if capture_id == finding.capture_id and finding.corners:
            return finding.corners
        outlines = self._outlines(capture_id)
        return outlines[index] if index < len(outlines) else None

    def _read_outlines(self, capture_id: str) -> list[Outline]:
        try:
            return list(map(outline_of, read_analysis(self._connection, capture_id).modules))
        except NotFoundError:
            return []
