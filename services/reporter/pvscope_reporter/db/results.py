"""The stored results of one scope, as the report and the API read them."""

from collections import Counter
from typing import Any

import sqlalchemy as sa

from pvscope.el_labels import gravest_first
from pvscope.errors import InputError
from pvscope.outcomes import ANALYSED, REJECTED, outcome_of
from pvscope.v1.capture_pb2 import Capture, FileOutcome
from pvscope.v1.el_pb2 import ElModule
from pvscope.v1.events_pb2 import DeadLetter
from pvscope.v1.reporter_pb2 import Scope, Summary
from pvscope_reporter.db.paging import Listing
from pvscope_reporter.db.tables import captures, dead_letters, sightings
from pvscope_reporter.findings import Sighting

_BY_NAME = (captures.c.site, captures.c.inspection, captures.c.name, captures.c.id)
_ACTIVE_SIGHTINGS = sightings.join(
    captures,
    sa.and_(captures.c.id == sightings.c.capture_id, captures.c.model_version == sightings.c.model_version),
)


class Results:
    def __init__(self, connection: sa.Connection, scope: Scope | None = None) -> None:
        scope = scope or Scope()
        if "\0" in scope.site + scope.inspection:
            raise InputError("The site or the inspection holds a null character. Remove it.")
        self._connection = connection
        chosen = {captures.c.site: scope.site, captures.c.inspection: scope.inspection}
        self._in_scope = [column == name for column, name in chosen.items() if name]

    def outcome(self, capture_id: str) -> FileOutcome:
        return _outcome(self._connection.execute(captures.select().where(captures.c.id == capture_id)).one())

    def files(self, status: str | None = None) -> Listing[FileOutcome]:
        query = captures.select().where(*self._in_scope)
        if status:
            query = query.where(captures.c.status == status)
        return Listing(self._connection, query, _BY_NAME, _outcome)

    def sightings(self, *, defective: bool) -> Listing[Sighting]:
        """The worst first."""
        has_defects = sightings.c.defective_cells > 0
        query = self._of_sightings(captures, sightings.c.position, sightings.c.message)
        order = (-sightings.c.damage_score, *_BY_NAME, sightings.c.position)
        return Listing(
            self._connection, query.where(has_defects if defective else ~has_defects), order, _sighting
        )

    def dead_letters(self) -> Listing[DeadLetter]:
        order = (dead_letters.c.payload_key, dead_letters.c.service)
        return Listing(
            self._connection, dead_letters.select(), order, lambda row: DeadLetter.FromString(row.message)
        )

    def summary(self) -> Summary:
        by_status = (
            sa.select(captures.c.status, sa.func.count()).where(*self._in_scope).group_by(captures.c.status)
        )
        files = Counter({status: count for status, count in self._connection.execute(by_status)})  # noqa: C416
        summary = Summary(
            files_analysed=files[ANALYSED],
            files_rejected=files[REJECTED],
            sites=self._distinct(captures.c.site),
            inspections=self._distinct(captures.c.inspection),
            model_versions=self._distinct(captures.c.model_version),
            notes=self._distinct(captures.c.note),
        )
        by_label: Counter[str] = Counter()
        counts = self._of_sightings(
            sightings.c.cells, sightings.c.defective_cells, sightings.c.cells_by_label
        )
        for cells, defective_cells, labels in self._connection.execute(
            counts.execution_options(yield_per=1000)
        ):
            summary.modules += 1
            summary.modules_with_defects += defective_cells > 0
            summary.cells += cells
            summary.defective_cells += defective_cells
            by_label.update(labels)
        summary.cells_by_label.update({label: by_label[label] for label in gravest_first(by_label)})
        return summary

    def _of_sightings(self, *columns: Any) -> sa.Select[*tuple[Any, ...]]:
        return sa.select(*columns).select_from(_ACTIVE_SIGHTINGS).where(*self._in_scope)

    def _distinct(self, column: sa.ColumnElement[str]) -> list[str]:
        return sorted(
            self._connection.scalars(sa.select(column).where(column != "", *self._in_scope).distinct())
        )


def _capture(row: Any) -> Capture:
    return Capture(
        id=row.id,
        kind=row.kind,
        site=row.site,
        inspection=row.inspection,
        name=row.name,
        path=row.path,
        module=row.module,
        note=row.note,
    )


def _outcome(row: Any) -> FileOutcome:
    return outcome_of(_capture(row), row.status, row.reason, row.modules)


def _sighting(row: Any) -> Sighting:
    return Sighting(
        _capture(row), row.model_version, row.position, row.modules, ElModule.FromString(row.message)
    )
