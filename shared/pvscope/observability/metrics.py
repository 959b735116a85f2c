"""The Prometheus metrics that every service exports. No label grows with the number of captures."""

from collections.abc import Collection

from prometheus_client import Counter, Gauge, Histogram

_BUCKETS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)

HANDLER_SECONDS = Histogram(
    "pvscope_handler_seconds", "Time to handle an event", ["service", "topic"], buckets=_BUCKETS
)
EVENTS = Counter(
    "pvscope_events",
    "Tries at an event, by outcome: handled, rejected, dead_letter or outage",
    ["service", "topic", "outcome"],
)
CONSUMER_LAG = Gauge(
    "pvscope_consumer_lag",
    "Events that wait for this process, the one in hand included",
    ["service", "topic"],
)
RPC_SECONDS = Histogram("pvscope_rpc_seconds", "Time to answer a gRPC call", ["method"], buckets=_BUCKETS)
RPCS = Counter("pvscope_rpcs", "gRPC calls, by status code", ["method", "code"])
COMMITS_FAILED = Counter(
    "pvscope_commits_failed", "Commits that Kafka refused, so that the event comes again", ["service"]
)

_SITE_GAUGES: list[Gauge] = []


def register_site_gauge(gauge: Gauge) -> Gauge:
    """Register a gauge with a `site` label, whose series is removed when a site moves to another replica."""
    _SITE_GAUGES.append(gauge)
    return gauge


def remove_site_gauges(sites: Collection[str]) -> None:
    for gauge in _SITE_GAUGES:
        for sample in (sample for family in gauge.collect() for sample in family.samples):
            if sample.labels["site"] in sites:
                gauge.remove(*sample.labels.values())
