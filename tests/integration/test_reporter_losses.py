"""From modules' power to money. Each test runs on SQLite and on a real PostgreSQL."""

import csv
import io
import itertools

import pytest

from pvscope.errors import InputError
from pvscope.storage.outcomes import announce_power_estimator, fetch_outcome, receipt_for
from pvscope.storage.plants import store_plant
from tests.support.events import analysed, capture, estimated, frame, module, photo
from tests.support.pages import Page


def test_an_amount_lies_within_its_range_as_both_are_written(reporter, plant_key):
    analysis, estimate = photo("INV1/S1/07.jpg", 0.52, plant_key=plant_key)
    estimate.modules[0].interval[:] = 0.52, 0.6
    reporter.take(analysis, estimate)
    assert "43.20 EUR (36.00 to 43.20)" in " ".join(Page(reporter.file("report.html")).text.split())


def test_a_finding_has_watts_energy_money_mismatch_and_payback(reporter, plant_key):
    reporter.take(*photo("INV1/S1/07.jpg", 0.95, plant_key=plant_key))
    report = reporter.report()
    (finding,) = report["findings"]
    assert (finding["module"], finding["place"]["position"]) == ("INV1/S1/07", 7)
    assert (finding["loss_w"], finding["loss_w_range"]) == (15, [0, 30])
    assert (finding["yearly_loss_kwh"], finding["yearly_loss_money"], finding["currency"]) == (
        22.5,
        4.5,
        "EUR",
    )
    # The nine others are held to its current, and so lose 5 % each.
    assert finding["mismatch_loss_w"] == pytest.approx(9 * 15, abs=1.5)
    assert finding["payback_years"] == pytest.approx(180 / 45, abs=0.1)
    assert report["summary"]["losses"]["yearly_loss_money"] == {"EUR": 4.5}
    (row,) = csv.DictReader(io.StringIO(reporter.file("findings.csv")))
    assert (row["string"], row["loss_w_high"], row["yearly_loss_money"]) == ("S1", "30.0", "4.5")
    assert "drags its string down" in reporter.file("report.html")


def test_a_string_is_dragged_down_once_and_never_by_more_than_bypassing_costs(reporter, plant_key):
    for name, power in (("S1/01", 0.95), ("S1/02", 0.95), ("S2/01", 0.5)):
        reporter.take(*photo(f"INV1/{name}.jpg", power, plant_key=plant_key))
    mismatch = [finding["mismatch_loss_w"] for finding in reporter.report()["findings"]]
    assert mismatch == pytest.approx([150, 8 * 15 / 2, 8 * 15 / 2], abs=1.5)


def test_findings_of_both_kinds_are_ordered_and_paged_by_yearly_loss(reporter, plant_key):
    reporter.take(
        *photo("INV1/S1/01.jpg", 0.9, plant_key=plant_key),
        *frame("b", "diode", 0.66, plant_key=plant_key),
        *photo("IMG_0007.jpg", 0.5, plant_key=plant_key),
        *frame("d", "soiling", 0.98, plant_key=plant_key),
    )
    report = reporter.report()
    assert [each["yearly_loss_money"] for each in report["findings"]] == [45, 30.6, 9, 1.8]
    assert [each["power_basis"] for each in report["findings"]] == ["estimated", "modelled"] * 2
    assert [each["repair_cost"] for each in report["findings"]] == [180, 180, 180, 5]
    assert [each["name"] for each in report["unmatched_photos"]] == ["IMG_0007.jpg"]
    first, token = reporter.page_of_findings(3, "")
    rest, token = reporter.page_of_findings(3, token)
    assert ([each.id for each in first + rest], token) == ([each["id"] for each in report["findings"]], "")


def test_shots_of_one_module_give_one_finding_from_the_clearest(reporter, plant_key):
    for name, power, quality in (("03.jpg", 0.5, 1), ("03_b.jpg", 0.9, 5), ("03 (2).jpg", 0.7, 2)):
        reporter.take(*photo(f"INV1/S1/{name}", power, quality=quality, plant_key=plant_key))
    report = reporter.report()
    (finding,) = report["findings"]
    assert (finding["name"], finding["loss_w"], len(finding["seen_in"])) == ("INV1/S1/03_b.jpg", 30, 3)
    assert (report["summary"]["el"]["photos"], report["summary"]["el"]["modules"]) == (3, 1)


def test_a_module_seen_by_el_and_by_thermography_counts_once(reporter, plant_key):
    named = {"module": "INV1/S2/05", "plant_key": plant_key}
    reporter.take(*photo("a", 0.9, **named), *frame("b", "diode", 0.66, **named))
    report = reporter.report()
    counted, other = report["findings"]
    assert (counted["loss_w"], other["loss_w"], other["counted_in"]) == (102, None, counted["id"])
    assert (report["summary"]["losses"]["findings"], report["summary"]["losses"]["loss_w"]) == (1, 102)


def test_the_totals_take_a_module_from_its_latest_inspection(reporter, plant_key):
    named = {"module": "INV1/S2/05", "plant_key": plant_key}
    reporter.take(*photo("a", 0.8, inspection="1000 Pa", received=2, **named))
    reporter.take(*photo("a", 0.9, inspection="200 Pa", received=1, **named))
    assert reporter.report()["summary"]["losses"]["loss_w"] == 60
    assert reporter.report(inspection="200 Pa")["summary"]["losses"]["loss_w"] == 30
    reporter.take(*photo("a", 0.99, labels=(), inspection="replaced", received=3, **named))
    report = reporter.report()
    assert report["summary"]["losses"]["findings"] == 0
    assert [step["relative_power"] for step in report["histories"][0]["steps"]] == [0.9, 0.8, 0.99]


def test_without_a_plant_file_the_loss_is_relative_and_says_so(reporter):
    reporter.take(*photo("mild", 0.95, labels=("crack",) * 5), *photo("grave", 0.7))
    report = reporter.report()
    assert [(each["name"], each["loss_w"]) for each in report["findings"]] == [
        ("grave", None),
        ("mild", None),
    ]
    assert report["summary"]["losses"]["modules_lost"] == 0.35
    assert "--plant" in report["summary"]["losses"]["assumptions"][0]


def test_power_shows_only_with_the_analysis_that_it_answers_in_any_order(reporter):
    old, new = (analysed(capture(), module("crack"), at=at) for at in (10, 20))
    for events in itertools.permutations([old, new, estimated(old, 0.5), estimated(new, 0.9)]):
        reporter.clear()
        reporter.take(*events)
        assert reporter.report()["findings"][0]["relative_power"] == 0.9
    reporter.take(analysed(capture(), module("crack"), at=30))
    assert reporter.report()["findings"][0]["relative_power"] is None


@pytest.mark.parametrize("step", [1, -1])
def test_an_upload_is_done_only_with_its_power(reporter, step):
    announce_power_estimator(reporter.store)
    statuses = []
    for event in photo("a", 0.9)[::step]:
        reporter.take(event)
        statuses.append(fetch_outcome(reporter.store, receipt_for(event.capture)).status)
    assert statuses == ["pending", "analysed"]


def test_a_plant_file_that_was_sent_cannot_name_the_servers_files(reporter, tmp_path):
    (tmp_path / "modules.csv").write_text("serial\nA1\n")
    with pytest.raises(InputError, match="not sent along"):
        store_plant(reporter.store, f"modules: {tmp_path / 'modules.csv'}".encode(), max_mb=1)


def test_a_malformed_power_is_refused_before_it_can_break_the_report(reporter):
    with pytest.raises(InputError):
        reporter.take(photo("a", float("nan"))[1])


def test_each_of_two_uploads_of_one_file_gets_its_outcome(reporter):
    announce_power_estimator(reporter.store)
    analyses = [analysed(capture(received=at), module("crack"), at=10 + at) for at in (1, 2)]
    reporter.take(*analyses, *(estimated(each, 0.9) for each in analyses))
    assert [fetch_outcome(reporter.store, receipt_for(each.capture)).status for each in analyses] == [
        "analysed"
    ] * 2
