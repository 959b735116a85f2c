"""The series that every service exports. No label grows with the number of captures."""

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
