"""The reporter's rules, on plain dataclasses and with no database."""

import random
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvscope.errors import InputError
from pvscope.plant import parse_plant
from pvscope_reporter.domain.findings import Finding
from pvscope_reporter.domain.losses import IvCurve, PowerEstimate
from pvscope_reporter.domain.model import Capture, ElDiagnosis, Inspection, Sighting, Site, ThermalDiagnosis
from pvscope_reporter.domain.reviews import Review, verdict_of
from pvscope_reporter.domain.totals import Assessment, add_up, contribution_of, roll_up, update_group

PLANT = """
rated_power: 300 W
yield: 1500 kWh/kWp
tariff: 0.20 {currency}/kWh
inverters:
  - {{name: INV1, strings: 2, modules_per_string: 10}}
"""
SITE = Site("North", parse_plant(PLANT.format(currency="EUR").encode(), max_mb=1))


def finding(name, module, power, *reviews, kind="el", quality=0, inspection="2026", site=SITE, severity=2):
    """A module at this share of its nameplate, which is faulty if that is under 1."""
    if kind == "el":
        diagnosis = ElDiagnosis.of_cells([(["crack"] * (power < 1), 0.9)], severity * (power < 1), quality)
    else:
        diagnosis = ThermalDiagnosis("diode", severity, 0.9)
    capture = Capture(name, kind, site.name, inspection, name, module=module)
    sighting = Sighting(capture, 0, "v1", diagnosis, is_alone=True)
    return Finding.of(
        site, sighting, PowerEstimate(power, power, power), verdict_of(reviews) if reviews else None
    )


def review(action, at=1, **fields):
    return Review(action, created_at=f"2026-01-0{at}", **{"model_label": "diode"} | fields)


def curve_of(finding):
    current = 10 * finding.power.relative_power
    return IvCurve(np.array([0, current, current + 0.001, 10.002]), np.array([30, 30, 0, 0]), np.full(4, 30))


def assess(*findings):
    return Assessment(findings, curve_of)


def totals(findings):
    return add_up([contribution_of(each) for each in findings])


def test_a_loss_is_priced_by_the_plant_file_and_its_string_loses_more():
    total = totals(assess(finding("a", "INV1/S1/01", 0.9)).faults)
    figures = total.watts.likely, total.yearly_kwh.likely, total.yearly_money["EUR"].likely
    assert figures == pytest.approx((30, 45, 9))
    # Either the nine others give up a tenth of their current, or the module is bypassed: 0.9 modules.
    assert total.mismatch_w == pytest.approx(270, rel=0.01)


def test_a_module_counts_once_with_its_greatest_loss():
    el, thermal = finding("a", "INV1/S1/01", 0.9), finding("b", "INV1/S1/01", 0.7, kind="ir")
    total = totals(assess(el, thermal).faults)
    assert (total.findings, total.watts.likely, el.counted_in) == (2, pytest.approx(90), thermal.id)


def test_the_clearest_photo_counts_unless_another_was_judged_and_both_get_the_same_id():
    dim, clear = finding("dim", "M", 0.9, quality=1), finding("clear", "M", 0.8, quality=2)
    assert assess(dim, clear).faults == [clear]
    judged = finding("dim", "M", 0.9, review("confirm", model_label="crack"), quality=1)
    assert assess(judged, finding("clear", "M", 0.8, quality=2)).faults == [judged]
    assert (judged.id, dim.id, dim.is_superseded) == (clear.id, "dim-0", True)


@pytest.mark.parametrize(
    ("actions", "status", "watts"),
    [
        ([], "open", 90),
        (["confirm"], "confirmed", 90),
        (["reject"], "rejected", None),
        (["confirm", "repaired"], "repaired", None),
        (["reject", "comment"], "rejected", None),
        (["reject", "reopen"], "open", 90),
    ],
)
def test_the_latest_review_decides_whether_a_loss_counts(actions, status, watts):
    reviews = [review(action, at) for at, action in enumerate(actions, 1)]
    reviewed = finding("a", "INV1/S1/01", 0.7, *reversed(reviews), kind="ir")
    total = totals(assess(reviewed).faults)
    assert (reviewed.status, total.watts and round(total.watts.likely)) == (status, watts)


def test_a_relabelled_thermal_fault_takes_the_power_and_the_severity_of_its_review():
    relabel = review("relabel", labels=["offline_module"], severity=3, power=PowerEstimate(0, 0, 0))
    reviewed = finding("a", "INV1/S1/01", 0.7, relabel, kind="ir")
    assert (reviewed.diagnosis.label, reviewed.diagnosis.severity) == ("offline_module", 3)
    assert (reviewed.loss.watts.likely, reviewed.sighting.diagnosis.label) == (300, "diode")


def test_rejecting_one_of_a_modules_thermal_findings_does_not_pass_its_id_to_the_other():
    def ids(*reviews):
        severe = finding("a", "M", 0.7, *reviews, kind="ir", severity=3)
        return [each.id for each in assess(severe, finding("b", "M", 0.5, kind="ir")).all]

    assert ids() == ids(review("reject")) == [finding("a", "M", 0.7, kind="ir").stable_id, "b-0"]


def test_only_a_modules_latest_inspection_is_priced_even_if_it_found_no_fault():
    inspections = {("North", name): Inspection("North", name, at) for name, at in (("old", 1), ("new", 2))}
    not_seen_again = finding("b", "INV1/S1/02", 0.8, inspection="old")
    seen_twice = [
        finding(name, "INV1/S1/01", power, inspection=name) for name, power in (("old", 0.5), ("new", 1))
    ]
    assert assess(*seen_twice, not_seen_again).in_total(inspections) == [not_seen_again]


def test_money_in_two_currencies_is_never_added():
    abroad = Site("South", parse_plant(PLANT.format(currency="CHF").encode(), max_mb=1))
    total = totals(
        assess(finding("a", "INV1/S1/01", 0.9), finding("b", "INV1/S1/01", 0.8, site=abroad)).faults
    )
    assert {currency: round(amount.likely) for currency, amount in total.yearly_money.items()} == {
        "EUR": 9,
        "CHF": 18,
    }
    assert total.money_in_one_currency == ("", None)


def test_an_inspection_without_dated_pictures_has_the_date_of_its_first_file():
    assert Inspection("North", "2026", 86_400 * 10**6).date == date(1970, 1, 2)
    assert Inspection("North", "2026", 0, taken_on=date(2026, 5, 31)).date == date(2026, 5, 31)


def test_a_review_keeps_only_the_fields_of_its_action_and_names_a_module_of_the_plant():
    found = finding("a", "", 0.9)
    said = Review("tie", author="Day shift", module="inv1-s2-3", labels=["crack"], severity=3)
    assert found.checked_review(said) == Review("tie", author="Day shift", module="INV1/S2/03", labels=[])
    with pytest.raises(InputError, match="no module 'INV9'"):
        found.checked_review(Review("tie", author="Day shift", module="INV9"))


SEEN = st.tuples(st.sampled_from(["el", "ir"]), st.integers(1, 2), st.integers(1, 3), st.integers(50, 100))


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(SEEN, max_size=10))
def test_totals_are_the_same_in_any_order_and_group_by_group(seen):
    def build():
        return [
            finding(f"p{at}", f"INV1/S{string}/0{position}", power / 100, kind=kind, quality=at % 2)
            for at, (kind, string, position, power) in enumerate(seen)
        ]

    whole, shuffled, parts = assess(*build()).faults, build(), []
    random.Random(0).shuffle(shuffled)
    for group in set(map(update_group, shuffled)):
        parts += assess(*(each for each in shuffled if update_group(each) == group)).faults
    assert {each.id: each.capture.name for each in whole} == {each.id: each.capture.name for each in parts}
    assert len({each.id for each in whole}) == len(whole)
    assert totals(whole).watts == totals(parts).watts
    assert totals(whole).mismatch_w == pytest.approx(totals(parts).mismatch_w)
    by_string = roll_up([(each.module.string, contribution_of(each)) for each in whole], "string")
    assert sum(total.modules_lost for _, total in by_string) == pytest.approx(totals(whole).modules_lost)
