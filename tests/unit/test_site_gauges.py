from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition
from prometheus_client import REGISTRY

from pvscope.runtime.kafka import SiteGaugeTracker
from pvscope.v1.thermal_pb2 import TemperatureStatus
from pvscope_thermal import sites

SITES = ("held 0", "held 1")
FIRST, SECOND = (TopicPartition("rows", number) for number in range(2))


def record(site, partition, offset):
    return SimpleNamespace(topic="rows", partition=partition, offset=offset, key=site.encode())


def exported():
    samples = (sample for family in REGISTRY.collect() for sample in family.samples)
    return {sample.labels.get("site") for sample in samples} & set(SITES)


@pytest.fixture
def tracker():
    tracker = SiteGaugeTracker()
    for partition, site in enumerate(SITES):
        tracker.record_sites([record(site, partition, 7)])
        sites.export_metrics(site, TemperatureStatus(rmse_k=1))
    return tracker


def test_gauges_stay_while_this_process_has_every_batch(tracker):
    tracker.keep_assigned([FIRST, SECOND])
    tracker.note_progress(FIRST, 8)
    tracker.record_sites([record("another", 0, 8)])
    assert exported() == set(SITES)


@pytest.mark.parametrize(
    "sign",
    [
        lambda tracker: tracker.keep_assigned([SECOND]),
        lambda tracker: tracker.note_progress(FIRST, 9),
        lambda tracker: tracker.record_sites([record("another", 0, 9)]),
    ],
)
def test_gauges_go_at_any_sign_that_another_process_has_had_the_partition(tracker, sign):
    sign(tracker)
    assert exported() == {SITES[1]}
