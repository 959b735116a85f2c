"""The reporter's gauges of the plant."""

from pvscope.v1.events_pb2 import CaptureRejected, DeadLetter
from pvscope_reporter.app import gauges
from tests.support.events import capture, photo


def series(reporter):
    with reporter.database.snapshot() as connection:
        families = gauges.read_gauges(connection)
    samples = (sample for family in families for sample in family.samples)
    return {(each.name.removeprefix("pvscope_"), *each.labels.values()): each.value for each in samples}


def findings(reporter, site):
    return sum(value for key, value in series(reporter).items() if key[:2] == ("findings", site))


def test_they_give_the_reports_figures(reporter, plant_key):
    reporter.take(*photo("a.jpg", 0.8, plant_key=plant_key), *photo("b.jpg", 0.9, plant_key=plant_key))
    found, shown = reporter.report()["findings"], series(reporter)
    assert findings(reporter, "default") == len(found) == 2
    assert shown["loss_yearly_kwh", "default"] == sum(each["yearly_loss_kwh"] for each in found) > 0
    assert shown["loss_yearly_money", "default", "EUR"] == sum(each["yearly_loss_money"] for each in found)


def test_a_loss_that_cannot_be_told_is_absent(reporter):
    reporter.take(*photo("a.jpg", 0.8))
    assert {key[0] for key in series(reporter)} == {"findings", "board_pending"}


def test_each_site_shows_its_latest_inspection_with_pictures(reporter):
    reporter.take(*photo("a.jpg", 0.8, inspection="spring"), *photo("b.jpg", 0.8, inspection="spring"))
    reporter.take(*photo("c.jpg", 0.8, inspection="autumn", received=2), *photo("d.jpg", 0.8, site="north"))
    reporter.take(CaptureRejected(capture=capture("e.jpg", inspection="winter", received=3), reason="Dark."))
    assert (findings(reporter, "default"), findings(reporter, "north")) == (1, 1)


def test_their_number_does_not_grow_with_modules_captures_or_inspections(reporter, plant_key):
    def take(numbers):
        for n in numbers:
            reporter.take(
                *photo(f"{n}.jpg", 0.8, module=f"M{n}", inspection=str(n // 5), plant_key=plant_key)
            )
            reporter.take(DeadLetter(service="el-classifier", payload_key=f"dead-letters/{n:064x}"))
        return series(reporter)

    few, many = take(range(1)), take(range(1, 15))
    assert few.keys() == many.keys()
    assert (few["dead_letters", "el-classifier"], many["dead_letters", "el-classifier"]) == (1, 15)
