"""The reviews' figures for Prometheus."""

import threading
from collections.abc import Iterator, Sequence
from itertools import groupby, islice

import structlog
from prometheus_client import REGISTRY
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from pvscope.errors import OutageError, describe
from pvscope.v1.learning_pb2 import ModelAccuracy
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.app.learning.accuracy import accuracy_of
from pvscope_reporter.app.learning.reviewed import reviewed_modules
from pvscope_reporter.storage.database import Database

log = structlog.get_logger(__name__)

MOST_VERSIONS = 5
"""Of each kind, so that the series do not grow with every model."""

_EVERY_SECONDS = 30


class ReviewGauges(Collector):
    """A scrape reads the last count, so it never waits for the database."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._versions: Sequence[ModelAccuracy] = ()

    def count(self) -> None:
        with self._database.snapshot() as connection:
            versions = accuracy_of(module for module, _ in reviewed_modules(connection, Scope()))
        kinds = groupby(versions, lambda each: each.kind)
        self._versions = [each for _, of_kind in kinds for each in islice(of_kind, MOST_VERSIONS)]

    def run(self, stopping: threading.Event) -> None:
        REGISTRY.register(self)
        while not stopping.is_set():
            try:
                self.count()
            except Exception as fault:
                level = log.warning if isinstance(fault, OutageError) else log.error
                level("reviews not counted", reason=describe(fault))
            stopping.wait(_EVERY_SECONDS)
        REGISTRY.unregister(self)

    def describe(self) -> list[GaugeMetricFamily]:
        return []

    def collect(self) -> Iterator[GaugeMetricFamily]:
        labels = ["kind", "version"]
        precision = GaugeMetricFamily(
            "pvscope_drift_review_precision", "The share of judged findings that are faults", labels=labels
        )
        miss_rate = GaugeMetricFamily(
            "pvscope_drift_review_miss_rate",
            "The share of sampled healthy verdicts that hid a fault",
            labels=labels,
        )
        judged = GaugeMetricFamily(
            "pvscope_drift_reviews",
            "Modules judged: findings, or healthy verdicts",
            labels=[*labels, "sample"],
        )
        for each in self._versions:
            for gauge, share, sample in (
                (precision, each.precision, "findings"),
                (miss_rate, each.miss_rate, "healthy"),
            ):
                judged.add_metric([each.kind, each.version, sample], share.total)
                if share.total:
                    gauge.add_metric([each.kind, each.version], share.share)
        yield from (precision, miss_rate, judged)
