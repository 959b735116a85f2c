"""Keeps the read model current: findings and totals, stored so that pages are quick for any plant.

Whatever stores a result also queues a pending update, in the same transaction. The `Projector` applies an
inspection's updates in three steps, each of which queues the next:

1. MERGE: merge the inspection's thermal frames into findings again, and take its date from them.
2. ROWS: assess the findings around each changed capture, and rewrite their rows.
3. TOTALS: count the files, and add up the rows into the overview and the roll-ups.

Two more steps add up the rows without counting the files again, which is slow. A review queues REVIEWED,
having rewritten its rows itself. New totals queue a COMPARISON for the site's next inspection.
"""

import math
import threading
import time
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import UTC, datetime

import structlog

from pvscope.errors import OutageError, describe
from pvscope.storage.object_store import ObjectStore
from pvscope.storage.outcomes import ANALYSED
from pvscope.v1.console_pb2 import Overview
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.app.findings import FindingReader
from pvscope_reporter.app.messages import brief_message, fault_label, fault_title
from pvscope_reporter.app.thermal_findings import first_day_of, merge_frames
from pvscope_reporter.domain.findings import Finding
from pvscope_reporter.domain.model import Inspection
from pvscope_reporter.domain.reviews import HEALTHY
from pvscope_reporter.domain.totals import LEVELS, Assessment, add_up, counts_as_module, roll_up
from pvscope_reporter.storage import inspections, read_model
from pvscope_reporter.storage.captures import shown_in
from pvscope_reporter.storage.database import Connection, Database
from pvscope_reporter.storage.inspections import COMPARISON, MERGE, REVIEWED, ROWS, TOTALS, InspectionKey
from pvscope_reporter.storage.queries import list_overviews
from pvscope_reporter.storage.read_model import CountedFinding, ListedFinding

_IDLE_SECONDS, _LONGEST_REST_SECONDS, _AFTER_FAILURE_SECONDS = 1, 60, 10
_READER_WAITS_SECONDS, _POLL_SECONDS = 2, 0.03
# With more updates than this pending, a reader is answered at once. They are counted up to the second figure.
_WORTH_WAITING_FOR, _MOST_COUNTED = 300, 10_000
# A batch is small enough that a review never waits long for the inspection's lock. After a round of batches
# the totals are brought up to date, and the other inspections get their turn.
_CAPTURES_A_BATCH, _BATCHES_A_ROUND = 300, 30
_UPGRADE_EVERY_SECONDS = 300
_MOST_NOTES = 20
_FILE_FIELDS = ("files_by_kind", "files_rejected", "plant_key", "notes")

log = structlog.get_logger(__name__)


class Projector:
    """Applies pending updates to the read model in a background thread. Every replica runs one."""

    def __init__(self, database: Database, store: ObjectStore) -> None:
        self._database = database
        self._store = store
        self._reader_waits = threading.Event()
        self._failed_at: dict[InspectionKey, float] = {}
        self._upgrade_due_at = -math.inf

    def run(self, stopping: threading.Event) -> None:
        """Apply updates until `stopping` is set.

        Merging and adding up cost in proportion to the whole inspection, however little has changed. So once
        it has caught up, the thread rests for as long as it has worked, unless a reader is waiting.
        """
        while not stopping.is_set():
            self._reader_waits.clear()
            began = time.monotonic()
            try:
                backlogs = [self._try_round(key) for key in self._outdated()]
                if not backlogs and began > self._upgrade_due_at:
                    self._upgrade_due_at = began + _UPGRADE_EVERY_SECONDS
                    self.queue_upgrades()
            except OutageError:
                backlogs = []
            if not any(backlogs):
                worked = time.monotonic() - began
                self._reader_waits.wait(min(max(worked, _IDLE_SECONDS), _LONGEST_REST_SECONDS))

    def catch_up(self) -> None:
        """Apply all pending updates in the calling thread."""
        while outdated := self._outdated():
            for key in outdated:
                self._merge(key)
                while self._rewrite_batch(key):
                    pass
                self._add_up(key)

    def queue_upgrades(self) -> None:
        """Queue updates for what a replica of 0.2.0 wrote during a rolling upgrade, without ids or dates."""
        with self._database.snapshot() as connection:
            unlinked = read_model.captures_with_unlinked_rows(connection)
            undated = [each for each in list_overviews(connection, Scope()) if not each.date]
        with self._database.transaction() as connection:
            for key, capture_ids in unlinked.items():
                inspections.queue_updates(connection, key, ROWS, capture_ids)
            for overview in undated:
                inspections.queue_updates(
                    connection, InspectionKey(overview.site, overview.inspection), TOTALS
                )

    def pending(self, scope: Scope, *, with_totals: bool = True) -> int:
        """Return how many updates are pending in a scope. If they are few, wait a moment for them first."""
        steps = () if with_totals else (MERGE, ROWS)
        deadline = time.monotonic() + _READER_WAITS_SECONDS
        while True:
            with self._database.snapshot() as connection:
                count = inspections.count_updates(connection, scope, steps, most=_MOST_COUNTED)
            if not 0 < count <= _WORTH_WAITING_FOR or time.monotonic() > deadline:
                return count
            self._reader_waits.set()
            time.sleep(_POLL_SECONDS)

    def _outdated(self) -> list[InspectionKey]:
        with self._database.snapshot() as connection:
            return inspections.inspections_with_updates(connection)

    def _try_round(self, key: InspectionKey) -> bool:
        """Take one inspection through all steps, and return whether rows are left. Log a failure."""
        if time.monotonic() < self._failed_at.get(key, -_AFTER_FAILURE_SECONDS) + _AFTER_FAILURE_SECONDS:
            return False
        try:
            self._merge(key)
            has_backlog = all(self._rewrite_batch(key) for _ in range(_BATCHES_A_ROUND))
            self._add_up(key)
        except Exception as error:
            cause = {"reason": describe(error), "exc_info": not isinstance(error, OutageError)}
            log.error("the read model could not be brought up to date", **key._asdict(), **cause)
            self._failed_at[key] = time.monotonic()
            return False
        return has_backlog

    def _merge(self, key: InspectionKey) -> None:
        """Apply the MERGE step.

        It can take a minute, so it works without the lock. Its result is dropped if another replica was
        quicker.
        """
        with self._database.snapshot() as connection:
            if not (updates := inspections.read_updates(connection, key, MERGE)):
                return
            stored, merge_count = read_model.merged_findings_of(connection, key)
            merged = merge_frames(connection, shown_in(key.scope))
            inspection = inspections.read_inspections(connection, key.scope).get(key)
            taken_on = first_day_of(connection, shown_in(key.scope))
        before, now = ({each.best_view: each for each in findings} for findings in (stored, merged))
        gone = [each for each in stored if now.get(each.best_view) != each]
        new = [each for each in merged if before.get(each.best_view) != each]
        changed = {view.capture_id for each in gone + new for view in each.all_views}
        with self._database.transaction() as connection:
            if inspections.lock_inspection(connection, key) == merge_count:
                read_model.replace_merged_findings(connection, key, gone, new)
                if inspection:
                    inspections.save_inspection(connection, replace(inspection, taken_on=taken_on))
                changed.update(each.capture_id for each in updates)
                inspections.queue_updates(connection, key, ROWS, sorted(changed))
                inspections.remove_updates(connection, updates)

    def _rewrite_batch(self, key: InspectionKey) -> bool:
        """Rewrite the rows of one batch of captures, and return whether more may be pending."""
        with self._database.transaction() as connection:
            inspections.lock_inspection(connection, key)
            if updates := inspections.read_updates(connection, key, ROWS, most=_CAPTURES_A_BATCH):
                reader = FindingReader(connection, self._store)
                rewrite_rows(connection, reader, key, {each.capture_id for each in updates})
                inspections.queue_updates(connection, key, TOTALS)
                inspections.remove_updates(connection, updates)
        return len(updates) == _CAPTURES_A_BATCH

    def _add_up(self, key: InspectionKey) -> None:
        """Apply the TOTALS, REVIEWED and COMPARISON steps.

        The sums are made without the lock, so that the next review need not wait for them. They are dropped
        if another replica has applied any of the same updates meanwhile.
        """
        with self._database.snapshot() as connection:
            if not (updates := inspections.read_updates(connection, key, TOTALS, REVIEWED, COMPARISON)):
                return
            inspection = inspections.read_inspections(connection, key.scope).get(key)
            counted = read_model.read_counted_findings(connection, key)
            overview = _overview(connection, inspection, counted) if inspection else Overview()
            overview.MergeFrom(_files(connection, key, recount=any(each.step == TOTALS for each in updates)))
        wired = [(each.wiring, each.contribution) for each in counted]
        by_level = {level: roll_up(wired, level) for level in LEVELS}
        with self._database.transaction() as connection:
            inspections.lock_inspection(connection, key)
            if not inspections.are_still_pending(connection, updates):
                return
            read_model.save_totals(connection, key, inspection, overview, by_level)
            began_at_us = inspection.began_at_us if inspection else 0
            following = read_model.adjacent_inspection(connection, key, began_at_us, later=True)
            if following and any(each.step != COMPARISON for each in updates):
                inspections.queue_updates(connection, following, COMPARISON)
            inspections.remove_updates(connection, updates)


def rewrite_rows(
    connection: Connection, reader: FindingReader, key: InspectionKey, capture_ids: Collection[str]
) -> Assessment:
    """Assess and store the findings around some captures. The caller must hold the inspection's lock."""
    groups = reader.update_groups(capture_ids)
    listed = [_listed(reader, finding) for finding in groups.assessment.all]
    read_model.replace_finding_rows(connection, key, groups.sighting_ids, listed)
    return groups.assessment


def _listed(reader: FindingReader, finding: Finding) -> ListedFinding:
    # Most modules of a plant are healthy, and their cells need not be read to say so.
    if finding.is_el and not finding.verdict and (finding.is_superseded or finding.status == HEALTHY):
        message = brief_message(finding)
    else:
        message = reader.message(finding)
        message.ClearField("curve")
        for cell in message.defective_cells:
            cell.ClearField("regions")
    return ListedFinding(finding, message, fault_label(message), fault_title(message))


def _overview(connection: Connection, inspection: Inspection, counted: Sequence[CountedFinding]) -> Overview:
    key = InspectionKey(inspection.site, inspection.name)
    named = [each.module for each in counted if each.module]
    overview = Overview(
        began_at=datetime.fromtimestamp(inspection.began_at_us // 10**6, UTC).isoformat(),
        date=inspection.date.isoformat(),
        totals=read_model.totals_message(add_up([each.contribution for each in counted])),
        findings_by_severity=Counter(each.contribution.severity for each in counted),
        findings_by_label=Counter(each.label for each in counted),
        findings_without_module=len(counted) - len(named),
        **key._asdict(),
    )
    for (kind, status), count in read_model.count_by_kind_and_status(connection, key).items():
        if counts_as_module(kind, status):
            overview.modules_by_status[status] += count
    if previous := read_model.adjacent_inspection(connection, key, inspection.began_at_us, later=False):
        faulty_before = read_model.faulty_module_names(connection, previous)
        standing = sum(name in faulty_before for name in named)
        overview.standing_findings, overview.new_findings = standing, len(named) - standing
    return overview


def _files(connection: Connection, key: InspectionKey, *, recount: bool) -> Overview:
    """Return the part of an overview that is about files: counted afresh, or else as it is stored."""
    if not recount and (stored := list_overviews(connection, key.scope).page(1, "")[0]):
        return Overview(**{name: getattr(stored[0], name) for name in _FILE_FIELDS})
    overview = Overview()
    groups = read_model.read_file_groups(connection, key)
    for group in groups:
        if group.status == ANALYSED:
            overview.files_by_kind[group.kind] += group.files
        else:
            overview.files_rejected += group.files
        overview.plant_key = group.plant_key or overview.plant_key
    overview.notes.extend(sorted({group.note for group in groups} - {""})[:_MOST_NOTES])
    return overview
