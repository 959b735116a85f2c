"""The stored results of one scope, as the report and the API read them."""

import bisect
from collections.abc import Iterator

import sqlalchemy as sa

from pvscope.outcomes import ANALYSED, REJECTED
from pvscope.v1.capture_pb2 import FileOutcome
from pvscope.v1.reporter_pb2 import Finding, Scope, Summary
from pvscope_reporter.db.captures import BY_NAME, read_outcome, shown_in
from pvscope_reporter.db.paging import Listing, key_in, page_size, token_for
from pvscope_reporter.db.tables import captures
from pvscope_reporter.el.findings import finding_of
from pvscope_reporter.el.stored import ElResults
from pvscope_reporter.ir.stored import IrResults

_EL_PAGES = "el:"


class Results:
    def __init__(self, connection: sa.Connection, scope: Scope | None = None) -> None:
        scope = scope or Scope()
        self._connection = connection
        self._shown = shown_in(scope)
        self.el = ElResults(connection, scope)
        self.ir = IrResults(connection, scope)

    def files(self, status: str | None = None) -> Listing[FileOutcome]:
        query = captures.select().where(*self._shown)
        if status:
            query = query.where(captures.c.status == status)
        return Listing(self._connection, query, BY_NAME, read_outcome)

    def findings(self) -> Iterator[Finding]:
        """Thermal ones first, since only they can be a matter of safety."""
        yield from (each.finding for each in self.ir.findings())
        yield from map(finding_of, self.el.sightings(defective=True))

    def page_of_findings(self, size: int, token: str) -> tuple[list[Finding], str]:
        """A page holds findings of one kind."""
        thermal = [] if token.startswith(_EL_PAGES) else self.ir.findings()
        if thermal and token:
            last = tuple(key_in(token, [type(part) for part in thermal[0].order]))
            thermal = thermal[bisect.bisect(thermal, last, key=lambda each: each.order) :]
        if page := thermal[: page_size(size)]:
            next_token = token_for(page[-1].order) if len(page) < len(thermal) else _EL_PAGES
            return [each.finding for each in page], next_token
        el_token = token.removeprefix(_EL_PAGES) if token.startswith(_EL_PAGES) else ""
        sightings, el_token = self.el.sightings(defective=True).page(size, el_token)
        return [finding_of(each) for each in sightings], el_token and _EL_PAGES + el_token

    def summary(self) -> Summary:
        return Summary(
            files_analysed=self._count(ANALYSED),
            files_rejected=self._count(REJECTED),
            sites=self._distinct(captures.c.site),
            inspections=self._distinct(captures.c.inspection),
            model_versions=self._distinct(captures.c.model_version),
            notes=self._distinct(captures.c.note),
            el=self.el.summary(),
            ir=self.ir.summary(),
        )

    def _count(self, status: str) -> int:
        query = sa.select(sa.func.count(captures.c.id)).where(captures.c.status == status, *self._shown)
        return self._connection.scalars(query).one()

    def _distinct(self, column: sa.ColumnElement[str]) -> list[str]:
        return sorted(
            self._connection.scalars(sa.select(column).where(column != "", *self._shown).distinct())
        )
