"""Reading the read model for the plant map: one inspection's findings, as shapes that have no box yet."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from pvscope.v1.console_pb2 import Overview
from pvscope.v1.plant_map_pb2 import MapShape
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.domain.totals import LEVELS, Wiring
from pvscope_reporter.storage.inspections import Condition, in_scope
from pvscope_reporter.storage.read_model import INDEXED_CHARACTERS
from pvscope_reporter.storage.tables import finding_rows, overviews, rollups

PartSums = tuple[Wiring, int, int, float | None, float]
"""A part of the wiring, with its number of findings, worst severity, watts lost and modules lost."""

_ROW = finding_rows.c
_SHAPE_COLUMNS = _ROW["id", "finding_id", "module", "name", "label", "severity", "watts", "relative_loss"]

# These and the next two functions give the filters that `MapQueries` takes.
EVERY_FINDING: Condition = sa.and_(sa.true())
WITHOUT_MODULE: Condition = _ROW.module == ""
WITH_COORDINATES: Condition = _ROW.latitude.is_not(None)
WITHOUT_COORDINATES: Condition = _ROW.latitude.is_(None)


def among(row_ids: Collection[str]) -> Condition:
    return _ROW.id.in_(row_ids)


def without_wiring(except_modules: Sequence[str]) -> Condition:
    """Select the findings that have no zone, inverter, string or position, except those of some modules."""
    is_other = _ROW.module.not_in(list(map(module_key, except_modules)))
    return sa.and_(*(_ROW[level] == "" for level in LEVELS), _ROW.position.is_(None), is_other)


def module_key(module_id: str) -> str:
    """Cut a module's id as the read model does."""
    return module_id[:INDEXED_CHARACTERS]


@dataclass(frozen=True)
class MapQueries:
    """Queries of the findings that count in the inspection of `overview`. Shapes come the costliest first."""

    connection: sa.Connection
    overview: Overview

    def count(self, *filters: Condition) -> int:
        return int(self.connection.scalars(self._select(sa.func.count()).where(*filters)).one())

    def exists(self, wanted: Condition) -> bool:
        return self.connection.scalar(self._select(_ROW.id).where(wanted).limit(1)) is not None

    def shapes(self, *filters: Condition, most: int | None = None, skip: int = 0) -> dict[str, MapShape]:
        """Return a shape for each finding, under the id of its row."""
        query = self._select(*_SHAPE_COLUMNS).where(*filters).order_by(_ROW.rank).offset(skip or None)
        return {row.id: _shape(row) for row in self.connection.execute(query.limit(most))}

    def shapes_by_module(self, module_ids: Sequence[str], *, most: int) -> dict[str, list[MapShape]]:
        """Return the shapes of these modules' findings, under each `module_key`."""
        found: dict[str, list[MapShape]] = {}
        for shape in self.shapes(_ROW.module.in_(list(map(module_key, module_ids))), most=most).values():
            found.setdefault(shape.name, []).append(shape)
        return found

    def shapes_in_part(self, part: Wiring, excluded: Condition, *, most: int) -> tuple[list[MapShape], int]:
        """Return the first shapes with exactly this zone, inverter and string, and the number of all."""
        filters = [*(_ROW[level] == name for level, name in zip(LEVELS, part, strict=True)), ~excluded]
        return list(self.shapes(*filters, most=most).values()), self.count(*filters)

    def rollups(self, depth: int, within: Mapping[str, str]) -> Iterator[PartSums]:
        """Read the stored totals of the parts at a depth from 1 to 3. `within` gives names by level."""
        columns = rollups.c[*LEVELS[:depth], "findings", "worst_severity", "watts", "relative_loss"]
        query = sa.select(*columns).filter_by(level=LEVELS[depth - 1], **within)
        return self._part_sums(query.where(*self._in_inspection(rollups)), depth)

    def sums_of_unnamed_parts(self, depth: int, excluded: Condition) -> Iterator[PartSums]:
        """Add up the parts that have no name at this depth, and hence no stored roll-up.

        They can hold most of a plant's findings, which would be slow to fetch for `domain.totals.add_up`.
        """
        names = _ROW[*LEVELS[:depth]]
        losses = map(sa.func.sum, _ROW["watts", "relative_loss"])
        query = self._select(*names, sa.func.count(), sa.func.max(_ROW.severity), *losses)
        return self._part_sums(query.where(_ROW[LEVELS[depth - 1]] == "", ~excluded).group_by(*names), depth)

    def locations(self, *, on_ground: bool) -> Sequence[Any]:
        """Return each finding's row id, severity, watts and relative loss, then its coordinates or module."""
        location = _ROW["longitude", "latitude"] if on_ground else _ROW["module",]
        query = self._select(*_ROW["id", "severity", "watts", "relative_loss"], *location)
        return self.connection.execute(query).all()

    def version(self) -> Hashable | None:
        """Return a cache key that changes whenever the findings do, or None on SQLite, which has none.

        Every writer locks the inspection by updating its row, and PostgreSQL then gives that row a new xmin.
        """
        if self.connection.dialect.name != "postgresql":
            return None
        xmin = sa.select(sa.literal_column("xmin::text", sa.Text)).where(*self._in_inspection(overviews))
        inspection = self.overview.site, self.overview.inspection
        return self.connection.engine, inspection, self.connection.scalar(xmin)

    def _in_inspection(self, table: sa.Table) -> list[Condition]:
        return in_scope(table, Scope(site=self.overview.site, inspection=self.overview.inspection))

    def _select(self, *columns: Any) -> sa.Select[*tuple[Any, ...]]:
        return sa.select(*columns).where(*self._in_inspection(finding_rows), _ROW.is_finding == sa.true())

    def _part_sums(self, query: sa.Select[*tuple[Any, ...]], depth: int) -> Iterator[Any]:
        return ((tuple(row[:depth]), *row[depth:]) for row in self.connection.execute(query))


def _shape(row: Any) -> MapShape:
    return MapShape(
        finding_id=row.finding_id or row.id,
        name=row.module or row.name,
        label=row.label,
        findings=1,
        severity=row.severity,
        loss_w=row.watts,
        modules_lost=row.relative_loss,
    )
