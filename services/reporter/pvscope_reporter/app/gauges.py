"""The plant's series, and what waits in the reporter. They grow with the sites, and with nothing else.

Every replica reads the same rows, so a query takes their `max`.
"""

import threading
from collections.abc import Iterator, Sequence

import sqlalchemy as sa
import structlog
from prometheus_client import REGISTRY
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pvscope.contracts.messages import optional_field
from pvscope.errors import OutageError
from pvscope.v1.console_pb2 import Overview
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.storage.captures import has_pictures
from pvscope_reporter.storage.tables import dead_letters, overviews, pending_updates

_PAUSE_SECONDS = 5
_SEVERITIES = (1, 2, 3)
_MOST_COUNTED, _MOST_SERVICES = 100_000, 20

log = structlog.get_logger(__name__)


class _Reading(Collector):
    """Replaced as a whole, so that a scrape never waits for the database, and a site that is gone goes."""

    families: Sequence[Metric] = ()

    def collect(self) -> Sequence[Metric]:
        return self.families


_LATEST = _Reading()
REGISTRY.register(_LATEST)


def watch(app: AppContext, stopping: threading.Event) -> None:
    """Through an outage the last reading stands, so that it ends no alert."""
    while not stopping.is_set():
        try:
            with app.database.snapshot() as connection:
                _LATEST.families = read(connection)
        except OutageError:
            pass
        except Exception:
            log.exception("the plant's gauges could not be read")
        stopping.wait(_PAUSE_SECONDS)


def read(connection: sa.Connection) -> list[Metric]:
    return [*_plant(_latest_overviews(connection)), *_waiting(connection)]


def _latest_overviews(connection: sa.Connection) -> Iterator[Overview]:
    """Of each site's latest inspection that has pictures: a later upload of telemetry mends no module."""
    latest_first = overviews.c.began_at_us.desc(), overviews.c.inspection.desc()
    age = sa.func.row_number().over(partition_by=overviews.c.site, order_by=latest_first).label("age")
    known = sa.select(overviews.c.overview, age).where(
        overviews.c.began_at_us.is_not(None), has_pictures(overviews)
    )
    by_age = known.subquery()
    return map(Overview.FromString, connection.scalars(sa.select(by_age.c.overview).where(by_age.c.age == 1)))


def _plant(latest: Iterator[Overview]) -> list[Metric]:
    findings = _gauge("findings", "Findings of the site's latest inspection", "site", "severity")
    watts = _gauge("loss_watts", "Power that they cost", "site")
    energy = _gauge("loss_yearly_kwh", "Energy that they cost in a year", "site")
    money = _gauge("loss_yearly_money", "Money that they cost in a year", "site", "currency")
    for overview in latest:
        site, totals = overview.site, overview.totals
        for severity in sorted({*_SEVERITIES, *overview.findings_by_severity}):
            findings.add_metric([site, str(severity)], overview.findings_by_severity.get(severity, 0))
        for gauge, field, labels in (
            (watts, "loss_w", [site]),
            (energy, "yearly_loss_kwh", [site]),
            (money, "yearly_loss_money", [site, totals.currency]),
        ):
            # A loss that cannot be told, for want of a plant file, is absent and not zero.
            if (figure := optional_field(totals, field)) is not None:
                gauge.add_metric(labels, figure)
    return [findings, watts, energy, money]


def _waiting(connection: sa.Connection) -> list[Metric]:
    letters = _gauge("dead_letters", "Dead letters that wait for a replay", "service")
    by_service = sa.select(dead_letters.c.service, sa.func.count()).group_by(dead_letters.c.service)
    for service, count in connection.execute(by_service.limit(_MOST_SERVICES)):
        letters.add_metric([service], count)
    pending = _gauge("board_pending", "Changes that the console does not show yet")
    some = sa.select(pending_updates.c.serial).limit(_MOST_COUNTED).subquery()
    pending.add_metric([], connection.scalars(sa.select(sa.func.count()).select_from(some)).one())
    return [letters, pending]


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"pvscope_{name}", meaning, labels=labels)
