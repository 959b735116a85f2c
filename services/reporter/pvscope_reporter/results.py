"""The stored results of one scope, as the report and the API read them."""

import bisect
from collections import Counter
from functools import partial

import sqlalchemy as sa

from pvscope.storage.object_store import ObjectStore
from pvscope.storage.outcomes import ANALYSED, REJECTED
from pvscope.v1.capture_pb2 import FileOutcome
from pvscope.v1.reporter_pb2 import Finding, Scope, Summary
from pvscope_reporter.db.board_tables import inspections
from pvscope_reporter.db.captures import BY_NAME, in_scope, read_outcome, shown_in
from pvscope_reporter.db.paging import Listing, key_in, page_size, token_for
from pvscope_reporter.db.tables import captures
from pvscope_reporter.el.stored import ElResults, SightingHead
from pvscope_reporter.ir.findings import ThermalFinding
from pvscope_reporter.ir.stored import IrResults
from pvscope_reporter.ledger import Ledger
from pvscope_reporter.ledger.counting import Beginnings
from pvscope_reporter.ledger.entries import ORDER_TYPES
from pvscope_reporter.power import PowerResults
from pvscope_reporter.reviews.stored import ReviewResults
from pvscope_reporter.stereo import StereoResults
from pvscope_reporter.telemetry.stored import TelemetryResults


class Results:
    def __init__(self, connection: sa.Connection, store: ObjectStore, scope: Scope | None = None) -> None:
        scope = scope or Scope()
        self._connection = connection
        self._shown = shown_in(scope)
        self._power = PowerResults(connection, self._shown)
        self.store = store
        self.el = ElResults(connection, self._shown)
        self.ir = IrResults(connection, self._shown)
        self.stereo = StereoResults(connection, self._shown)
        self.telemetry = TelemetryResults(connection, scope)
        self.reviews = ReviewResults(connection, self._shown)
        self.ledger = Ledger(
            self.el,
            self.ir.merged,
            self._power,
            self.reviews,
            store,
            beginnings=partial(_beginnings, connection, scope),
        )

    def files(self, status: str | None = None) -> Listing[FileOutcome]:
        query = captures.select().where(*self._shown)
        if status:
            query = query.where(captures.c.status == status)
        return Listing(self._connection, query, BY_NAME, read_outcome)

    def page_of_findings(self, size: int, token: str) -> tuple[list[Finding], str]:
        entries = self.ledger.findings
        if token:
            last = tuple(key_in(token, ORDER_TYPES))
            entries = entries[bisect.bisect(entries, last, key=lambda each: each.order) :]
        page = entries[: page_size(size)]
        next_token = token_for(page[-1].order) if len(page) < len(entries) else ""
        return list(map(self.ledger.finding, page)), next_token

    def summary(self) -> Summary:
        ledger = self.ledger
        seen = [each.seen for each in ledger.findings]
        cells = sum(each.seen.cells for each in ledger.el_modules if isinstance(each.seen, SightingHead))
        thermal = [each.finding for each in seen if isinstance(each, ThermalFinding)]
        return Summary(
            files_analysed=self._count(ANALYSED),
            files_rejected=self._count(REJECTED),
            sites=sorted({*self._distinct(captures.c.site), *self.telemetry.names()}),
            inspections=self._distinct(captures.c.inspection),
            model_versions=sorted({*self._distinct(captures.c.model_version), *self._power.model_versions()}),
            notes=self._distinct(captures.c.note),
            el=self.el.summary(
                len(ledger.el_modules), (each for each in seen if isinstance(each, SightingHead)), cells
            ),
            ir=self.ir.summary(thermal, len(ledger.glints)),
            losses=self.ledger.summary(),
            telemetry=self.telemetry.summary(),
            stereo=self.stereo.summary(),
            findings_by_status=Counter(each.status for each in (*ledger.findings, *ledger.closed)),
        )

    def _count(self, status: str) -> int:
        query = sa.select(sa.func.count(captures.c.id)).where(captures.c.status == status, *self._shown)
        return self._connection.scalars(query).one()

    def _distinct(self, column: sa.ColumnElement[str]) -> list[str]:
        return sorted(
            self._connection.scalars(sa.select(column).where(column != "", *self._shown).distinct())
        )


def _beginnings(connection: sa.Connection, scope: Scope) -> Beginnings:
    query = sa.select(*inspections.c["site", "inspection", "began_at_us"]).where(
        *in_scope(inspections, scope)
    )
    return {
        (row.site, row.inspection): row.began_at_us for row in connection.execute(query) if row.began_at_us
    }
