"""Modules, inspections and the ids of findings. Each test runs on SQLite and on a real PostgreSQL."""

import pytest
import sqlalchemy as sa

from pvscope.access.rights import Caller, acting_as
from pvscope.errors import NotFoundError
from pvscope.storage.plants import store_plant
from pvscope.v1 import console_pb2 as api
from pvscope.v1.ir_pb2 import GroundPosition
from pvscope.v1.plant_map_pb2 import GetMapRequest
from pvscope_reporter.api.console import PlantMapApi
from pvscope_reporter.domain.model import Module
from pvscope_reporter.storage import tables
from pvscope_reporter.storage.modules import save_modules
from tests.support.events import analysed, capture, frame, id_of, module, overlapping, photo, thermal


def listed(reporter):
    """The id and the picture of each finding, on which the console and the report must agree."""
    found = [
        (each.id, each.name) for each in reporter.api.SearchFindings(api.SearchFindingsRequest()).findings
    ]
    assert found == [(each["id"], each["name"]) for each in reporter.report()["findings"]]
    return found


def opened(reporter, finding_id):
    return reporter.api.GetFinding(api.GetFindingRequest(id=finding_id)).finding


def links(reporter):
    query = sa.select(tables.sighting_modules.c.sighting_id, tables.modules.c.name).where(
        tables.modules.c.id == tables.sighting_modules.c.module_id
    )
    with reporter.database.snapshot() as connection:
        return dict(connection.execute(query).all())


def test_a_known_modules_id_stays_when_a_clearer_photo_arrives(reporter, plant_key):
    dim = photo("dim.jpg", 0.9, module="INV1/S1/01", quality=1, plant_key=plant_key)
    clear = photo("clear.jpg", 0.8, module="INV1/S1/01", quality=2, plant_key=plant_key)
    reporter.take(*dim)
    ((finding_id, _),) = listed(reporter)
    reporter.take(*clear)
    assert listed(reporter) == [(finding_id, "clear.jpg")]
    assert opened(reporter, finding_id).name == "clear.jpg"
    assert (opened(reporter, id_of(clear)).id, opened(reporter, id_of(dim)).name) == (finding_id, "dim.jpg")
    assert links(reporter) == {id_of(dim): "INV1/S1/01", id_of(clear): "INV1/S1/01"}
    drawn = PlantMapApi(reporter.app).GetMap(GetMapRequest())
    assert [shape.finding_id for panel in drawn.panels for shape in panel.shapes if shape.findings] == [
        finding_id
    ]


def test_a_known_modules_id_stays_when_a_better_frame_arrives_and_every_view_is_linked(reporter):
    first, better, healthy = overlapping(1, "diode"), overlapping(2, "diode"), overlapping(3, "no_anomaly")
    first.capture.module = better.capture.module = "M7"
    better.frame.modules[2].severity = 3
    reporter.take(first)
    ((finding_id, _),) = listed(reporter)
    reporter.take(better, healthy)
    assert listed(reporter) == [(finding_id, "f2.jpg")]
    assert opened(reporter, id_of([first], 2)).id == finding_id
    assert links(reporter) == {id_of([each], 2): "M7" for each in (first, better, healthy)}


def test_ids_differ_by_module_kind_inspection_and_site_and_an_unknown_module_has_its_pictures(reporter):
    unknown = photo("unknown.jpg", 0.9)
    reporter.take(
        *unknown,
        *photo("a.jpg", 0.9, module="A"),
        *photo("b.jpg", 0.9, module="B"),
        *frame("a_ir.jpg", "diode", 0.7, module="A"),
        *photo("a_later.jpg", 0.9, module="A", inspection="later"),
        *photo("a_south.jpg", 0.9, module="A", site="South"),
    )
    found = {each["name"]: each for each in reporter.report()["findings"]}
    assert len({each["id"] for each in found.values()}) == 6
    assert all(opened(reporter, each["id"]).name == name for name, each in found.items())
    assert found["unknown.jpg"]["id"] == id_of(unknown)
    assert found["a.jpg"]["counted_in"] == found["a_ir.jpg"]["id"]


def test_an_id_from_a_report_resolves_before_the_read_model_has_it(reporter):
    for name, quality in (("dim.jpg", 1), ("clear.jpg", 2)):
        for event in photo(name, 0.9, module="M", quality=quality):
            reporter.handlers[type(event)](event)
        (finding,) = reporter.report()["findings"]
        assert opened(reporter, finding["id"]).name == name
        reporter.take()


def test_an_id_still_resolves_after_its_photo_is_matched_to_another_module(reporter):
    reporter.take(*photo("a.jpg", 0.9, module="A"))
    ((first_id, _),) = listed(reporter)
    moved = reporter.review(first_id, "tie", module="B")
    assert moved.id != first_id
    assert (opened(reporter, first_id).id, list(links(reporter).values())) == (moved.id, ["B"])
    reporter.take(*photo("really_a.jpg", 0.9, module="A"))
    assert opened(reporter, first_id).name == "really_a.jpg"


def test_a_repeated_call_does_not_reach_the_photo_that_its_id_has_passed_to(reporter):
    reporter.take(
        *photo("dim.jpg", 0.9, module="A", quality=1), *photo("clear.jpg", 0.9, module="A", quality=2)
    )
    ((finding_id, _),) = listed(reporter)
    for _ in range(2):
        assert reporter.review(finding_id, "tie", module="B", request_id="once").name == "clear.jpg"
    assert len(reporter.api.ListReviews(api.ListReviewsRequest()).reviews) == 1
    assert opened(reporter, finding_id).name == "dim.jpg"


def test_another_sites_id_and_a_made_up_one_are_not_found(reporter):
    reporter.take(*photo("a.jpg", 0.9, module="A", site="North"))
    ((retired, _),) = listed(reporter)
    current = reporter.review(retired, "tie", module="B").id
    for made_up in (f"{'0' * 20}-el-{'0' * 8}", current[:-1], current.replace("-el-", "-ir-")):
        with pytest.raises(NotFoundError):
            opened(reporter, made_up)
    for finding_id in (retired, current):
        with acting_as(Caller("South crew", sites=frozenset({"South"}))), pytest.raises(NotFoundError):
            opened(reporter, finding_id)


def test_a_modules_place_on_the_ground_is_kept_when_it_is_seen_again(reporter):
    outline = ((10.0, 45.0), (10.00001, 45.0), (10.00001, 45.00002), (10.0, 45.00002))
    placed = Module("default", "A", outline=outline, table="14", row=1, position=23)
    with reporter.database.transaction() as connection:
        save_modules(connection, [placed])
    reporter.take(*photo("a.jpg", 0.9, module="A"))
    with reporter.database.snapshot() as connection:
        stored = connection.execute(tables.modules.select()).one()
    assert tuple(stored) == (placed.id, "default", "A", list(map(list, outline)), "14", 1, 23)


@pytest.mark.parametrize("step", [1, -1])
def test_an_inspections_date_is_that_of_its_earliest_frame_or_else_of_its_first_file(reporter, step):
    def date():
        return reporter.api.GetOverview(api.GetOverviewRequest()).overview.date

    reporter.take(*photo("a.jpg", 0.9, received=86_400 * 365))
    assert date() == "1971-01-01"
    for taken_at in ["2026-05-31T23:30:00-07:00", "2026-06-01T09:00:00"][::step]:
        event = thermal(capture(f"{taken_at}.jpg", kind="ir"), "no_anomaly")
        event.frame.conditions.taken_at = taken_at
        reporter.take(event)
    assert date() == "2026-05-31"
    reporter.take(analysed(capture("2026-05-31T23:30:00-07:00.jpg", received=9), module(), version="el"))
    assert date() == "2026-06-01", "the earlier frame was sent again as an EL photo"


def test_an_id_does_not_pass_to_another_fault_that_gps_puts_on_the_same_module(reporter):
    plant_key = store_plant(reporter.store, b"modules: [{id: A, latitude: 45, longitude: 10}]", max_mb=1)

    def near_a(name, label, severity):
        event = thermal(capture(name, kind="ir", plant_key=plant_key), label, severity=severity)
        event.frame.modules[0].position.CopyFrom(GroundPosition(latitude=45, longitude=10, error_m=3))
        return event

    mild, severe = near_a("one.jpg", "cell", 2), near_a("two.jpg", "diode", 3)
    reporter.take(mild)
    ((finding_id, _),) = listed(reporter)
    assert finding_id != id_of([mild])
    reporter.take(severe)
    assert listed(reporter) == [(id_of([severe]), "two.jpg"), (id_of([mild]), "one.jpg")]
    assert reporter.review(finding_id, "reject").name == "one.jpg"


def test_what_an_earlier_replica_stores_during_an_upgrade_is_ordered_and_gets_its_ids(reporter, plant_key):
    for year, power in ((2025, 0.5), (2026, 0.9)):
        reporter.take(
            *photo("INV1/S1/01.jpg", power, inspection=str(year), received=year, plant_key=plant_key)
        )
    report, ids = reporter.report(), links(reporter)
    with reporter.database.transaction() as connection:
        connection.execute(tables.inspection_records.delete().filter_by(inspection="2026"))
        connection.execute(tables.sighting_modules.delete())
        connection.execute(tables.finding_rows.update().values(finding_id=None))
    assert reporter.report() == report
    assert report["summary"]["losses"]["loss_w"] == 30
    reporter.app.projector.queue_upgrades()
    reporter.take()
    assert links(reporter) == ids
    assert [opened(reporter, each["id"]).inspection for each in report["findings"]] == ["2025", "2026"]
