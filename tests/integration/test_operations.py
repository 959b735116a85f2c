"""Analysing again, pruning, backup and restore. Each test runs on SQLite and on a real PostgreSQL."""

import json
from datetime import UTC, date, datetime, timedelta

import pytest

from pvscope.errors import InputError, OutageError
from pvscope.storage.folder import FolderStore
from pvscope.storage.outcomes import store_hints
from pvscope.v1.el_pb2 import GridHints
from pvscope.v1.events_pb2 import DeadLetter
from pvscope.v1.operations_pb2 import PruneRequest, ReanalyseRequest
from pvscope.v1.reporter_pb2 import Page
from pvscope_reporter.app.backups import back_up, restore
from pvscope_reporter.app.operations import prune, reanalyse
from pvscope_reporter.storage.database import Database
from tests.support.events import analysed, capture, module, thermal
from tests.support.reporter import Reporter, on_sqlite
from tests.support.telemetry import Estimator, received

LATER = datetime.now(UTC) + timedelta(days=100)


def stored(reporter, name, **fields):
    made = capture(name, **fields)
    made.object_key = f"originals/{made.id}"
    reporter.store.put(made.object_key, name.encode())
    return made


def originals(store):
    return sorted(store.get(key).decode() for key, _ in store.listing("originals"))


def test_pictures_are_sent_again_with_their_own_options(reporter):
    photo, frame = stored(reporter, "a.jpg"), thermal(stored(reporter, "b.jpg", kind="ir"), "cell")
    store_hints(reporter.store, photo, GridHints(rows=2, cols=3))
    frame.options.irradiance_w_m2 = 850
    reporter.take(analysed(photo, module()), frame, analysed(capture("c.jpg"), module()))

    first = reanalyse(reporter.app, ReanalyseRequest(page=Page(size=1)))
    rest = reanalyse(reporter.app, ReanalyseRequest(page=Page(token=first.next_page_token)))
    assert (first.sent, rest.sent, rest.passed_over, rest.next_page_token) == (1, 1, 1, "")
    el, ir = (envelope.open() for envelope in reporter.published)
    assert (el.capture, el.hints.cols, ir.options.irradiance_w_m2) == (photo, 3, 850)


def test_only_old_originals_that_have_their_result_are_pruned(reporter):
    recent = int(LATER.timestamp())
    old, new = stored(reporter, "old"), stored(reporter, "new", received=recent)
    stored(reporter, "waiting")
    letter = DeadLetter(capture=stored(reporter, "set aside"), service="el-classifier", payload_key="k")
    reporter.take(analysed(old, module("crack")), analysed(new, module()))
    reporter.take(analysed(letter.capture, module()), letter)
    before = reporter.report()

    assert prune(reporter.app, PruneRequest(images_days=30)).originals == 0, "it was only just sent again"
    assert prune(reporter.app, PruneRequest(telemetry_days=30), LATER).originals == 0
    assert prune(reporter.app, PruneRequest(images_days=30, dry_run=True), LATER).originals == 1
    assert len(originals(reporter.store)) == 4
    assert prune(reporter.app, PruneRequest(images_days=30), LATER).originals == 1
    assert originals(reporter.store) == ["new", "set aside", "waiting"]
    assert reporter.report() == before
    assert reanalyse(reporter.app, ReanalyseRequest()).passed_over == 1
    with pytest.raises(InputError, match="from 1 to"):
        prune(reporter.app, PruneRequest(images_days=0))


def test_old_telemetry_goes_from_the_database_and_from_the_estimators_state(reporter, minute_rows, tmp_path):
    estimator = Estimator(tmp_path / "objects")
    estimator.take(received(minute_rows.iloc[::10]))
    reporter.take(estimator.answer)
    done = prune(reporter.app, PruneRequest(telemetry_days=3), datetime(2020, 3, 25, 12, tzinfo=UTC))
    (order,) = reporter.published
    estimator.take(order.open())
    reporter.take(estimator.answer)
    with reporter.app.results() as results:
        days = list(results.telemetry.days("default", date.min, date.max))
    assert (done.telemetry_days, len(days)) == (4, 3)
    assert reporter.report()["summary"]["telemetry"]["rows"] == 3 * 144


@pytest.fixture
def other(tmp_path):
    database = Database.sqlite(tmp_path / "other.sqlite")
    yield Reporter(database, FolderStore(tmp_path / "other"))
    database.close()


def test_a_backup_restores_whole_into_either_database(reporter, other, plant_key, minute_rows, tmp_path):
    photo = stored(reporter, "INV1/S1/01.jpg", plant_key=plant_key)
    estimator = Estimator(tmp_path / "objects")
    estimator.take(received(minute_rows.iloc[::30]))
    reporter.take(analysed(photo, module("crack")), estimator.answer)
    reporter.review(f"{photo.id}-0", "relabel", labels=["pid"])
    report, keys = reporter.report(), {key for key, _ in reporter.store.listing()}

    back_up(reporter.database, reporter.store, tmp_path / "first")
    assert restore(tmp_path / "first", other.database, other.store).files == 1
    assert (other.report(), {key for key, _ in other.store.listing()}) == (report, keys)

    back_up(other.database, other.store, tmp_path / "second")
    with pytest.raises(InputError, match="results here already"):
        restore(tmp_path / "second", reporter.database, reporter.store)
    reporter.clear()
    restore(tmp_path / "second", reporter.database, reporter.store)
    assert reporter.report() == report
    assert reporter.review(f"{photo.id}-0", "reject").status == "rejected"


@on_sqlite
def test_a_backup_that_is_not_whole_is_refused(reporter, other, tmp_path):
    photo, folder = stored(reporter, "a.jpg"), tmp_path / "backup"
    with pytest.raises(OutageError, match="pvscope migrate"):
        back_up(other.database, other.store, folder)
    back_up(reporter.database, reporter.store, folder)
    with pytest.raises(InputError, match="not empty"):
        back_up(reporter.database, reporter.store, folder)

    (folder / "objects" / photo.object_key).unlink()
    with pytest.raises(InputError, match="not whole"):
        restore(folder, other.database, other.store)
    (folder / "backup.json").write_text(json.dumps({"format": 2, "files": 0, "objects": 0}))
    with pytest.raises(InputError, match="later pvscope"):
        restore(folder, other.database, other.store)
    (folder / "backup.json").unlink()
    with pytest.raises(InputError, match="cut short"):
        restore(folder, other.database, other.store)
