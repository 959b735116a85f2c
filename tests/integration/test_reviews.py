"""Reviews, and what they change. Each test runs on SQLite and on a real PostgreSQL."""

import csv
import io

import pytest

from pvscope.access.rights import Caller, acting_as
from pvscope.errors import InputError, NotFoundError, OutageError
from pvscope.v1 import console_pb2 as api
from pvscope.v1.capture_pb2 import Point
from pvscope.v1.el_pb2 import CellPlace
from tests.support.events import (
    analysed,
    capture,
    estimated,
    frame,
    id_of,
    module,
    overlapping,
    photo,
    thermal,
)


def totals(reporter):
    overview = reporter.api.GetOverview(api.GetOverviewRequest()).overview.totals
    losses = reporter.report()["summary"]["losses"]
    assert overview.loss_w == (losses["loss_w"] or 0)
    return overview.findings, overview.loss_w


def test_rejecting_and_repairing_take_a_loss_out_of_the_totals_and_reopening_brings_it_back(
    reporter, plant_key
):
    first = photo("INV1/S1/01.jpg", 0.9, plant_key=plant_key)
    second = frame("INV1/S2/01.jpg", "diode", 0.7, plant_key=plant_key)
    reporter.take(*first, *second)
    assert totals(reporter) == (2, 120)
    assert reporter.review(id_of(first), "reject", comment="A leaf").status == "rejected"
    assert totals(reporter) == (1, 90)
    assert reporter.review(id_of(second), "repaired").status == "repaired"
    assert totals(reporter) == (0, 0)
    report = reporter.report()
    assert [each["status"] for each in report["closed_findings"]] == ["rejected", "repaired"]
    assert (report["summary"]["el"]["findings"], report["summary"]["ir"]["findings"]) == (0, 0)
    reopened = reporter.review(id_of(first), "reopen")
    assert (reopened.status, [each.comment for each in reopened.reviews]) == ("open", ["A leaf", ""])
    assert totals(reporter) == (1, 30)


def test_a_review_survives_a_replay_and_a_model_that_numbers_the_modules_otherwise(reporter):
    taken = capture("row.jpg", kind="ir")
    first = thermal(taken, "cell", "diode", "no_anomaly")
    reporter.take(first)
    reporter.review(f"{taken.id}-0", "reject")
    reporter.review(f"{taken.id}-1", "confirm")
    reporter.take(first)
    assert [each["status"] for each in reporter.report()["findings"]] == ["confirmed"]

    later = thermal(taken, "cell", "no_anomaly", "no_anomaly")
    later.model_version = "v2"
    later.analysed_at.FromSeconds(20)
    later.frame.modules.reverse()
    reporter.take(later)
    report = reporter.report()
    assert [(each["module_index"], each["label"]) for each in report["findings"]] == [(1, "diode")]
    assert [(each["module_index"], each["status"]) for each in report["closed_findings"]] == [(2, "rejected")]
    listed = reporter.api.SearchFindings(api.SearchFindingsRequest()).findings
    assert [(each.label, each.model_version) for each in listed] == [("diode", "v2")]


def test_a_confirmed_thermal_fault_keeps_its_loss_when_a_later_model_misses_it(reporter, plant_key):
    seen = frame("INV1/S1/01.jpg", "diode", 0.7, plant_key=plant_key)
    reporter.take(*seen, *photo("INV1/S1/01.png", 0.9, plant_key=plant_key))
    reporter.review(id_of(seen), "confirm")
    later = thermal(seen[0].capture, "no_anomaly")
    later.analysed_at.FromSeconds(20)
    reporter.take(later, estimated(later))
    assert totals(reporter) == (2, 90)


def test_cells_are_corrected_one_by_one_and_a_module_with_none_left_is_rejected(reporter):
    seen = photo("a.jpg", 0.9, labels=("crack", "hot_spot"))
    reporter.take(*seen)
    finding = reporter.review(id_of(seen), "relabel", cell=CellPlace(col=0), labels=["cell_breakage"])
    assert (finding.status, finding.labels) == ("confirmed", ["cell_breakage", "hot_spot"])
    assert reporter.report()["summary"]["el"]["cells_by_label"] == {"cell_breakage": 1, "hot_spot": 1}
    reporter.review(id_of(seen), "relabel", cell=CellPlace(col=0))
    assert reporter.review(id_of(seen), "relabel", cell=CellPlace(col=1)).status == "rejected"
    finding = reporter.review(id_of(seen), "add", cell=CellPlace(row=1, col=2), labels=["crack"], severity=1)
    assert [(cell.row, cell.col) for cell in finding.defective_cells] == [(1, 2)]
    assert (finding.status, finding.severity, finding.reviews[0].model_label) == ("confirmed", 1, "crack")


def test_a_missed_fault_is_added_to_a_healthy_module_or_where_none_was_outlined(reporter):
    healthy, row = photo("a.jpg", 0.9, labels=()), thermal(capture("b.jpg", kind="ir"), "no_anomaly")
    reporter.take(*healthy, row)
    assert reporter.review(id_of(healthy), "confirm", sampled=True).status == "healthy"
    reporter.review(id_of(healthy), "add", labels=["pid"])
    reporter.review(f"{row.capture.id}-0", "add", labels=["soiling"], severity=1)
    added = reporter.review("", "add", capture_id=row.capture.id, point=Point(x=300, y=200), labels=["diode"])
    assert reporter.review(added.id, "severity", severity=3).corners == added.corners
    found = [(each["label"], each["severity"]) for each in reporter.report()["findings"]]
    assert found == [("diode", 3), ("soiling", 1), ("pid", 2)]
    assert "Potential-induced degradation" in reporter.file("report.html")
    assert reporter.api.GetFinding(api.GetFindingRequest(id=added.id)).views[0].ir.corners == added.corners


def test_a_tie_gives_a_photo_its_place_and_joins_it_with_the_modules_other_findings(reporter, plant_key):
    loose = photo("IMG_1.jpg", 0.9, plant_key=plant_key)
    reporter.take(*loose, *frame("INV1/S2/05.jpg", "diode", 0.7, plant_key=plant_key))
    assert totals(reporter) == (2, 120)
    with pytest.raises(InputError, match="no module 'INV9'"):
        reporter.review(id_of(loose), "tie", module="INV9")
    finding = reporter.review(id_of(loose), "tie", module="INV1/S2/05")
    assert (finding.place.position, finding.place.matched_by) == (5, "review")
    assert totals(reporter) == (2, 90)
    detail = reporter.api.GetFinding(api.GetFindingRequest(id=id_of(loose)))
    assert [view.WhichOneof("seen") for view in detail.views] == ["el", "ir"]
    reporter.review(id_of(loose), "tie", module="")
    assert totals(reporter) == (2, 120)


def test_the_shot_that_was_judged_stands_for_its_module(reporter):
    dim, clear = (
        photo("a.jpg", 0.9, module="M", quality=1),
        photo("b.jpg", 0.99, labels=(), module="M", quality=2),
    )
    reporter.take(*dim, *clear)
    assert reporter.report()["findings"] == []
    reporter.review(id_of(dim), "confirm")
    assert [each["name"] for each in reporter.report()["findings"]] == ["a.jpg"]


def test_a_repeated_call_adds_one_review_and_a_tokens_name_is_its_author(reporter):
    seen = photo("a.jpg", 0.9)
    reporter.take(*seen)
    with acting_as(Caller("Night shift")):
        for _ in range(2):
            reporter.review(id_of(seen), "comment", comment="=1+1 <b>", request_id="r1")
    (review,) = reporter.api.ListReviews(api.ListReviewsRequest()).reviews
    assert (review.author, review.model_version, review.created_at[-6:]) == ("Night shift", "v1", "+00:00")
    (row,) = csv.DictReader(io.StringIO(reporter.file("findings.csv")))
    assert (row["status"], row["reviewed_by"], row["comments"]) == ("open", "Night shift", "'=1+1 <b>")
    assert "=1+1 &lt;b&gt;" in reporter.file("report.html")


@pytest.mark.parametrize(
    ("action", "fields", "cause"),
    [
        ("approve", {}, "no action"),
        ("confirm", {"author": " "}, "needs its author"),
        ("comment", {}, "comment is empty"),
        ("relabel", {"labels": ["diode"]}, "one of these labels"),
        ("relabel", {"labels": ["crack"], "cell": CellPlace(row=2)}, "2 rows and 3 columns"),
        ("severity", {"severity": 4}, "1, 2 or 3"),
        ("comment", {"comment": "x" * 5000}, "limit"),
    ],
)
def test_a_review_that_cannot_be_taken_is_refused_with_its_cause(reporter, action, fields, cause):
    seen = analysed(capture(), module("crack"))
    reporter.take(seen)
    with pytest.raises(InputError, match=cause):
        reporter.review(id_of([seen]), action, **fields)
    assert not reporter.api.ListReviews(api.ListReviewsRequest()).reviews


def test_another_sites_finding_is_as_one_that_does_not_exist(reporter):
    seen = photo("a.jpg", 0.9, site="North")
    reporter.take(*seen)
    with acting_as(Caller("South crew", sites=frozenset({"South"}))), pytest.raises(NotFoundError):
        reporter.review(id_of(seen), "reject")


def statuses(reporter):
    listed = [each.status for each in reporter.api.SearchFindings(api.SearchFindingsRequest()).findings]
    assert listed == [each["status"] for each in reporter.report()["findings"]]
    return listed


@pytest.mark.parametrize(("action", "expected"), [("confirm", ["confirmed"]), ("reject", [])])
def test_a_review_holds_when_only_another_frame_still_shows_the_fault(reporter, action, expected):
    first = overlapping(1, "diode")
    reporter.take(first, overlapping(2, "diode"))
    reporter.review(id_of([first], 2), action)
    reporter.take(overlapping(1, "no_anomaly", at=20))
    assert statuses(reporter) == expected


def test_a_frame_that_was_rightly_called_healthy_does_not_reject_what_another_shows(reporter):
    first = overlapping(3, "no_anomaly")
    reporter.take(first)
    reporter.review(id_of([first], 2), "confirm")
    reporter.take(overlapping(4, "diode"))
    assert statuses(reporter) == ["open"]
    reporter.review(id_of([first], 2), "relabel", labels=["cell"])
    assert statuses(reporter) == ["confirmed"]


def test_reviews_follow_a_file_that_comes_again_under_another_name(reporter):
    same = {"source_id": "s", "content_id": "c"}
    first = photo("el/a.jpg", 0.9, **same)
    reporter.take(*first)
    reporter.review(id_of(first), "confirm")
    reporter.take(*photo("a.jpg", 0.9, received=5, **same))
    assert statuses(reporter) == ["confirmed"]
    assert len(reporter.api.ListReviews(api.ListReviewsRequest()).reviews) == 1


def test_what_agrees_with_a_rejection_does_not_undo_it(reporter):
    healthy, damaged = photo("a.jpg", 0.9, labels=()), photo("b.jpg", 0.9, labels=("crack", "other"))
    reporter.take(*healthy, *damaged)
    reporter.review(id_of(healthy), "add", labels=["pid"])
    for seen in (healthy, damaged):
        reporter.review(id_of(seen), "reject")
    assert reporter.review(id_of(healthy), "confirm").status == "healthy"
    assert reporter.review(id_of(damaged), "relabel", cell=CellPlace()).status == "rejected"


def test_a_comment_on_one_shot_does_not_overrule_the_verdict_on_another(reporter):
    one, other = (photo(name, 0.9, module="M") for name in ("a.jpg", "b.jpg"))
    reporter.take(*one, *other)
    reporter.review(id_of(one), "confirm")
    reporter.review(id_of(other), "repaired")
    reporter.review(id_of(one), "comment", comment="Seen")
    assert statuses(reporter) == []


def test_a_review_is_refused_before_its_frame_is_merged_and_after_its_model_is_replaced(reporter):
    seen = thermal(capture("unmerged.jpg", kind="ir"), "diode")
    reporter.handlers[type(seen)](seen)
    with pytest.raises(OutageError, match="still being merged"):
        reporter.review(id_of([seen]), "confirm")
    reporter.take()
    with pytest.raises(InputError, match="Another model"):
        reporter.review(id_of([seen]), "confirm", model_version="v0")
