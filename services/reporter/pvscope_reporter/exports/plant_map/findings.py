"""An inspection's findings on the board, as the map reads them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from pvscope.v1.console_pb2 import Overview
from pvscope.v1.plant_map_pb2 import GetMapResponse, MapShape
from pvscope.v1.reporter_pb2 import Page, Scope
from pvscope_reporter.storage.inspections import in_scope
from pvscope_reporter.storage.paging import page_size, start_in, token_for
from pvscope_reporter.storage.tables import finding_rows

Condition = sa.ColumnElement[bool]

MOST_SINGLE = 200
"""More findings than this are not drawn one by one, unless each has its module's box."""

_SHOWN = finding_rows.c["id", "stable_id", "module", "name", "label", "severity", "watts", "relative_loss"]
_INDEXED_CHARACTERS = 200


@dataclass(frozen=True)
class Findings:
    connection: sa.Connection
    overview: Overview

    def of_inspection(self, table: sa.Table) -> list[Condition]:
        return in_scope(table, Scope(site=self.overview.site, inspection=self.overview.inspection))

    def select(self, *columns: Any) -> sa.Select[*tuple[Any, ...]]:
        return sa.select(*columns).where(
            *self.of_inspection(finding_rows), finding_rows.c.is_finding == sa.true()
        )

    def count(self, *conditions: Condition) -> int:
        return int(self.connection.scalars(self.select(sa.func.count()).where(*conditions)).one())

    def any(self, condition: Condition) -> bool:
        return self.connection.scalar(self.select(finding_rows.c.id).where(condition).limit(1)) is not None

    def costliest(self, *conditions: Condition, most: int, skip: int = 0) -> list[MapShape]:
        query = self.select(*_SHOWN).where(*conditions).order_by(finding_rows.c.rank).offset(skip).limit(most)
        return [_shape(row) for row in self.connection.execute(query)]

    def by_row(self, row_ids: Collection[str]) -> dict[str, MapShape]:
        query = self.select(*_SHOWN).where(finding_rows.c.id.in_(row_ids)).order_by(finding_rows.c.rank)
        return {row.id: _shape(row) for row in self.connection.execute(query)}

    def by_module(self, module_ids: Sequence[str]) -> dict[str, list[MapShape]]:
        keys = [module_key(each) for each in module_ids]
        found: dict[str, list[MapShape]] = {}
        for shape in self.costliest(finding_rows.c.module.in_(keys), most=2 * len(keys) + MOST_SINGLE):
            found.setdefault(shape.name, []).append(shape)
        return found

    def add_unplaced(self, drawn: GetMapResponse, has_no_place: Condition, page: Page) -> None:
        """Accounts for all that a drawing of the whole plant does not show."""
        missing = self.overview.totals.findings - sum(
            shape.findings for panel in drawn.panels for shape in panel.shapes
        )
        # As a rule these are just the untied ones, which an index finds without reading all the others.
        if are_untied := drawn.layout != "ground" and missing == self.overview.findings_without_module:
            has_no_place = finding_rows.c.module == ""
        if missing > 0:
            start, size = start_in(page.token), page_size(page.size)
            drawn.unplaced_total = missing if are_untied else self.count(has_no_place)
            drawn.unplaced.extend(self.costliest(has_no_place, most=size, skip=start))
            drawn.next_page_token = token_for([start + size]) if start + size < drawn.unplaced_total else ""
        drawn.left_out = max(missing - drawn.unplaced_total, 0)


def module_key(module_id: str) -> str:
    """As the board holds it."""
    return module_id[:_INDEXED_CHARACTERS]


def _shape(row: Any) -> MapShape:
    return MapShape(
        finding_id=row.stable_id or row.id,
        name=row.module or row.name,
        label=row.label,
        findings=1,
        severity=row.severity,
        loss_w=row.watts,
        modules_lost=row.relative_loss,
    )
