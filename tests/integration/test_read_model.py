"""The read model, against the report that is derived afresh. Each test runs on SQLite and on PostgreSQL."""

import random
from contextlib import suppress

import pytest

from pvscope.contracts.messages import message_to_dict
from pvscope.errors import InputError, NotFoundError
from pvscope.v1 import console_pb2 as api
from pvscope.v1.events_pb2 import CaptureRejected
from pvscope.v1.reporter_pb2 import Page, Scope
from tests.support.events import capture, frame, photo

SCOPE = Scope(site="default", inspection="default")


def search(reporter, **fields):
    return reporter.api.SearchFindings(api.SearchFindingsRequest(**fields))


def without_curve(finding):
    return finding | {"curve": None}


@pytest.mark.parametrize("seed", range(3))
def test_after_any_run_of_results_and_reviews_the_read_model_equals_the_report(reporter, plant_key, seed):
    chance, ids = random.Random(seed), []

    def place():
        return f"INV1/S{chance.randint(1, 2)}/0{chance.randint(1, 3)}"

    for step in range(40):
        if step < 6 or chance.random() < 0.4:
            name = chance.choice([f"{place()}.jpg", f"{place()}_b.jpg", f"IMG_{step}.jpg"])
            fields = {
                "plant_key": plant_key,
                "received": step + 1,
                "source_id": "s",
                "content_id": str(step % 9),
            }
            power = chance.randint(60, 99) / 100
            if chance.random() < 0.5:
                events = frame(f"ir/{name}", chance.choice(["cell", "diode"]), power, **fields)
            else:
                events = photo(
                    name, power, labels=chance.choice([(), ("crack",)]), quality=step % 4, **fields
                )
            reporter.take(*chance.sample(events, 2))
            ids.append(f"{events[0].capture.id}-0")
        else:
            action = chance.choice(["confirm", "reject", "repaired", "reopen", "tie", "tie", "severity"])
            with suppress(InputError, NotFoundError):
                reporter.review(chance.choice(ids), action, module=place(), severity=chance.randint(1, 3))
        if step % 4 == 3:
            report = reporter.report()
            assert list(map(message_to_dict, search(reporter).findings)) == list(
                map(without_curve, report["findings"])
            )
            totals = reporter.api.GetOverview(api.GetOverviewRequest()).overview.totals
            assert totals.loss_w == pytest.approx(report["summary"]["losses"]["loss_w"] or 0, abs=0.11)


def test_findings_are_filtered_sorted_searched_and_paged(reporter, plant_key):
    reporter.take(
        *photo("INV1/S1/01.jpg", 0.9, plant_key=plant_key),
        *photo("Übrige/100%.jpg", 0.8, plant_key=plant_key),
        *photo("INV1/S3/01.jpg", 0.99, labels=(), plant_key=plant_key),
        *frame("INV1/S2/01.jpg", "diode", 0.7, plant_key=plant_key),
    )

    def names(**fields):
        return [each.name for each in search(reporter, **fields).findings]

    assert names() == ["INV1/S2/01.jpg", "Übrige/100%.jpg", "INV1/S1/01.jpg"] == names(reverse=True)[::-1]
    assert names(sort="module") == ["INV1/S1/01.jpg", "INV1/S2/01.jpg", "Übrige/100%.jpg"]
    assert (
        names(kind="ir") == names(severity=2) == names(string="S2") == names(text="SUBSTRING") == names()[:1]
    )
    assert names(text="%") == names(text="übrige crack") == ["Übrige/100%.jpg"]
    assert names(status="healthy") == ["INV1/S3/01.jpg"]
    first = search(reporter, page=Page(size=2))
    assert first.total == 3
    assert names(page=Page(token=first.next_page_token)) == names(skip=2) == ["INV1/S1/01.jpg"]
    with pytest.raises(InputError, match="is no sort"):
        names(sort="id; DROP TABLE board")


def test_rollups_add_up_by_string_and_inverter_the_costliest_first(reporter, plant_key):
    for name, power in (("S1/01", 0.9), ("S2/01", 0.9), ("S2/02", 0.8)):
        reporter.take(*photo(f"INV1/{name}.jpg", power, plant_key=plant_key))

    def rolled_up(level):
        found = reporter.api.ListRollups(api.ListRollupsRequest(scope=SCOPE, level=level)).rollups
        return [
            (each.inverter, each.string, each.totals.findings, each.totals.yearly_loss_money)
            for each in found
        ]

    assert rolled_up("string") == [("INV1", "S2", 2, 27), ("INV1", "S1", 1, 9)]
    assert rolled_up("inverter") == [("INV1", "", 3, 36)]
    assert rolled_up("zone") == []


def test_an_inspection_is_compared_with_the_one_before_also_when_that_one_changes(reporter):
    spring = photo("a.jpg", 0.9, module="A", inspection="spring")
    autumn = {"inspection": "autumn", "received": 9}
    reporter.take(
        *spring, *photo("a.jpg", 0.8, module="A", **autumn), *photo("b.jpg", 0.9, module="B", **autumn)
    )

    def compared():
        answer = reporter.api.GetOverview(api.GetOverviewRequest())
        assert (answer.overview.inspection, answer.previous.inspection) == ("autumn", "spring")
        return answer.overview.new_findings, answer.overview.standing_findings

    assert compared() == (1, 1)
    finding_id = f"{spring[0].capture.id}-0"
    history = reporter.api.GetFinding(api.GetFindingRequest(id=finding_id)).history
    assert [(each.inspection, each.relative_power) for each in history] == [("spring", 0.9), ("autumn", 0.8)]
    reporter.review(finding_id, "reject")
    assert compared() == (2, 0)


def test_the_latest_inspection_is_the_last_that_was_begun_with_pictures(reporter, plant_key):
    def survey(year, received, power, labels):
        return photo(
            "INV1/S1/01.jpg", power, labels=labels, plant_key=plant_key, inspection=year, received=received
        )

    reporter.take(*survey("2025", 1, 0.5, ("crack",)), *survey("2026", 5, 0.9, ("crack",)))
    reporter.take(CaptureRejected(capture=capture("t.csv", kind="telemetry", inspection="logs", received=7)))
    reporter.take(*survey("2025", 9, 0.5, ("crack",)))
    answer = reporter.api.GetOverview(api.GetOverviewRequest())
    assert (answer.overview.inspection, answer.previous.inspection) == ("2026", "2025")
    assert answer.overview.totals.loss_w == reporter.report()["summary"]["losses"]["loss_w"] == 30


def test_a_module_counts_once_when_only_one_of_its_photos_came_with_the_plant_file(reporter, plant_key):
    reporter.take(*photo("a.jpg", 0.9, module="INV1/S1/01", quality=1, plant_key=plant_key))
    reporter.take(*photo("b.jpg", 0.8, module="INV1/S1/01", quality=2))
    reporter.take(*photo("c.jpg", 0.7, module="INV1/S1/02", plant_key=plant_key))
    in_report = [each["name"] for each in reporter.report()["findings"]]
    assert [each.name for each in search(reporter).findings] == in_report == ["c.jpg", "b.jpg"]


def test_a_review_changes_an_overviews_totals_and_leaves_its_files(reporter, plant_key):
    seen = photo("INV1/S1/01.jpg", 0.9, plant_key=plant_key, note="Simulated")
    reporter.take(*seen, CaptureRejected(capture=capture("blurred.jpg")))
    reporter.review(f"{seen[0].capture.id}-0", "reject")
    overview = reporter.api.GetOverview(api.GetOverviewRequest()).overview
    assert (overview.totals.findings, overview.modules_by_status) == (0, {"rejected": 1})
    files = overview.files_by_kind, overview.files_rejected, overview.plant_key, overview.notes
    assert files == ({"el": 1}, 1, plant_key, ["Simulated"])
