"""The reporter's Prometheus gauges: each site's findings and losses, the backlogs, and the models' accuracy.

Background threads read them, so a scrape never waits for the database. Through an outage the last reading
stands, so that no alert ends. Every replica reads the same rows, so a query takes their `max`.
"""

import threading
from collections.abc import Iterable, Sequence
from itertools import groupby, islice

import structlog
from prometheus_client import REGISTRY
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pvscope.contracts.labels import SEVERITIES
from pvscope.contracts.messages import optional_field
from pvscope.errors import OutageError, describe
from pvscope.v1.console_pb2 import Overview
from pvscope.v1.learning_pb2 import ModelAccuracy
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.app.learning import model_accuracies
from pvscope_reporter.storage.database import Connection, Database
from pvscope_reporter.storage.inspections import count_updates
from pvscope_reporter.storage.operations import count_dead_letters, latest_overviews

MAX_VERSIONS = 5
"""How many model versions of each kind have series, so that those do not grow with every model."""

_PLANT_SECONDS, _REVIEW_SECONDS = 5, 30
_MAX_UPDATES_COUNTED, _MAX_SERVICES = 100_000, 20

log = structlog.get_logger(__name__)


class _LastReading(Collector):
    """Serves one reading, which is replaced as a whole so that a removed site's series disappear."""

    families: Sequence[Metric] = ()

    def collect(self) -> Sequence[Metric]:
        return self.families


_PLANT = _LastReading()
REGISTRY.register(_PLANT)


def keep_refreshing(database: Database, stopping: threading.Event) -> None:
    """Refresh the gauges of the sites and the backlogs until `stopping` is set."""
    while not stopping.is_set():
        try:
            with database.snapshot() as connection:
                _PLANT.families = read_gauges(connection)
        except OutageError:
            pass
        except Exception:
            log.exception("the plant's gauges could not be read")
        stopping.wait(_PLANT_SECONDS)


def read_gauges(connection: Connection) -> list[Metric]:
    letters = _gauge("dead_letters", "Dead letters that wait for a replay", "service")
    for service, count in count_dead_letters(connection, _MAX_SERVICES).items():
        letters.add_metric([service], count)
    pending = _gauge("board_pending", "Changes that the console does not show yet")
    pending.add_metric([], count_updates(connection, Scope(), most=_MAX_UPDATES_COUNTED))
    return [*_site_gauges(latest_overviews(connection)), letters, pending]


class ReviewGauges(_LastReading):
    """The precision and miss rate of the model versions that were reviewed last."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.families = _accuracy_gauges(())

    def refresh(self) -> None:
        with self._database.snapshot() as connection:
            kinds = groupby(model_accuracies(connection, Scope()), lambda each: each.kind)
        self.families = _accuracy_gauges(each for _, same in kinds for each in islice(same, MAX_VERSIONS))

    def run(self, stopping: threading.Event) -> None:
        REGISTRY.register(self)
        while not stopping.is_set():
            try:
                self.refresh()
            except Exception as error:
                level = log.warning if isinstance(error, OutageError) else log.error
                level("reviews not counted", reason=describe(error))
            stopping.wait(_REVIEW_SECONDS)
        REGISTRY.unregister(self)

    def describe(self) -> list[Metric]:
        """Claim no metric names, so that a second reporter in the same process can register too."""
        return []


def _site_gauges(overviews: Iterable[Overview]) -> list[Metric]:
    findings = _gauge("findings", "Findings of the site's latest inspection", "site", "severity")
    watts = _gauge("loss_watts", "Power that they cost", "site")
    energy = _gauge("loss_yearly_kwh", "Energy that they cost in a year", "site")
    money = _gauge("loss_yearly_money", "Money that they cost in a year", "site", "currency")
    for overview in overviews:
        site, totals = overview.site, overview.totals
        for severity in sorted({*SEVERITIES, *overview.findings_by_severity}):
            findings.add_metric([site, str(severity)], overview.findings_by_severity.get(severity, 0))
        for gauge, field, labels in (
            (watts, "loss_w", [site]),
            (energy, "yearly_loss_kwh", [site]),
            (money, "yearly_loss_money", [site, totals.currency]),
        ):
            # A loss that is unknown, for want of a plant file, is absent and not zero.
            if (figure := optional_field(totals, field)) is not None:
                gauge.add_metric(labels, figure)
    return [findings, watts, energy, money]


def _accuracy_gauges(versions: Iterable[ModelAccuracy]) -> list[Metric]:
    labels = "kind", "version"
    precision = _gauge("drift_review_precision", "The share of judged findings that are faults", *labels)
    miss_rate = _gauge(
        "drift_review_miss_rate", "The share of sampled healthy verdicts that hid a fault", *labels
    )
    judged = _gauge("drift_reviews", "Modules judged: findings, or healthy verdicts", *labels, "sample")
    for each in versions:
        shares = (precision, each.precision, "findings"), (miss_rate, each.miss_rate, "healthy")
        for gauge, share, sample in shares:
            judged.add_metric([each.kind, each.version, sample], share.total)
            if share.total:
                gauge.add_metric([each.kind, each.version], share.share)
    return [precision, miss_rate, judged]


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"pvscope_{name}", meaning, labels=labels)
