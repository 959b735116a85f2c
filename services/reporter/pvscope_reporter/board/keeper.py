"""Works the marks off, and lets readers wait a moment for that."""

import threading
import time

import sqlalchemy as sa
import structlog

from pvscope.errors import OutageError, describe
from pvscope.storage.object_store import ObjectStore
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.board.merges import merge_frames
from pvscope_reporter.board.rows import write_marked_rows
from pvscope_reporter.board.totals import add_up
from pvscope_reporter.db.board_tables import marks
from pvscope_reporter.db.captures import in_scope
from pvscope_reporter.db.database import Database
from pvscope_reporter.db.marks import MERGE, ROWS, Inspection

_IDLE_SECONDS, _LONGEST_REST_SECONDS, _AFTER_FAILURE_SECONDS = 1, 60, 10
_READER_WAITS_SECONDS, _POLL_SECONDS = 2, 0.03
# With more than this waiting, a reader is answered at once. Counting stops at the second figure.
_WORTH_WAITING_FOR, _MOST_COUNTED = 300, 10_000
_BATCHES_A_ROUND = 30

log = structlog.get_logger(__name__)


class Keeper:
    def __init__(self, database: Database, store: ObjectStore) -> None:
        self._database = database
        self._store = store
        self._wanted = threading.Event()
        self._failed_at: dict[Inspection, float] = {}

    def run(self, stopping: threading.Event) -> None:
        """Totals and merges cost by the whole inspection, so it rests after each, unless a reader waits."""
        while not stopping.is_set():
            self._wanted.clear()
            began = time.monotonic()
            try:
                has_backlog = any([self._guarded_round(each) for each in self._marked()])  # noqa: C419  All run.
            except OutageError:
                has_backlog = False
            if not has_backlog:
                self._wanted.wait(min(max(time.monotonic() - began, _IDLE_SECONDS), _LONGEST_REST_SECONDS))

    def catch_up(self) -> None:
        """Does all that is marked, in this thread."""
        while waiting := self._marked():
            for where in waiting:
                self._round(where)

    def pending(self, scope: Scope, *, with_totals: bool = True) -> int:
        """How many marks are left in the scope, after a short wait where they are few."""
        query = sa.select(marks.c.serial).where(*in_scope(marks, scope)).limit(_MOST_COUNTED)
        if not with_totals:
            query = query.where(marks.c.step.in_((MERGE, ROWS)))
        deadline = time.monotonic() + _READER_WAITS_SECONDS
        while True:
            with self._database.snapshot() as connection:
                count = connection.scalars(sa.select(sa.func.count()).select_from(query.subquery())).one()
            if not 0 < count <= _WORTH_WAITING_FOR or time.monotonic() > deadline:
                return count
            self._wanted.set()
            time.sleep(_POLL_SECONDS)

    def _marked(self) -> list[Inspection]:
        query = sa.select(marks.c.site, marks.c.inspection).distinct().order_by("site", "inspection")
        with self._database.snapshot() as connection:
            return [Inspection(*row) for row in connection.execute(query)]

    def _guarded_round(self, where: Inspection) -> bool:
        """One inspection that fails must not hold up the others."""
        if time.monotonic() < self._failed_at.get(where, -_AFTER_FAILURE_SECONDS) + _AFTER_FAILURE_SECONDS:
            return False
        try:
            return self._round(where)
        except Exception as error:
            cause = {"reason": describe(error), "exc_info": not isinstance(error, OutageError)}
            log.error("the board could not be brought up to date", **where._asdict(), **cause)
            self._failed_at[where] = time.monotonic()
            return False

    def _round(self, where: Inspection) -> bool:
        """Tells whether rows are left."""
        merge_frames(self._database, where)
        has_backlog = all(
            write_marked_rows(self._database, self._store, where) for _ in range(_BATCHES_A_ROUND)
        )
        add_up(self._database, where)
        return has_backlog
