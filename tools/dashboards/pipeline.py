"""Is it working, and is it keeping up?"""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from tools.dashboards.parts import Panel, chart, dashboard_of, figure, quantile, rate

_DONE = 'pvscope_events_total{outcome!="outage"}'
_LETTERS = "max by (service) (pvscope_dead_letters)"


def pipeline() -> Dashboard:
    rows = {"Now": _now(), "Flow": _flow(), "Latency": _latency(), "Errors": _errors(), "Load": _load()}
    return dashboard_of("pipeline", "pipeline", "6h", rows)


def _now() -> list[Panel]:
    return [
        figure(
            "Services at work",
            "suffix: of 7",
            "Those of which a replica reads from Kafka.",
            {"services": "count(count by (service) (pvscope_consumer_lag)) or vector(0)"},
        ),
        figure("Events waiting", "short", "In all services.", {"events": "sum(pvscope_consumer_lag)"}),
        figure(
            "Uploads in flight",
            "short",
            "Being taken in, or waiting for their turn.",
            {"uploads": "sum(pvscope_uploads_in_flight)"},
        ),
        figure(
            "Dead letters",
            "short",
            "`pvscope dead-letters` gives their reasons.",
            {"letters": f"sum({_LETTERS}) or 0 * max(pvscope_board_pending)"},
            red_from=1,
        ),
    ]


def _flow() -> list[Panel]:
    return [
        chart("Throughput", "ops", "Events that are done with.", {"{{service}}": rate(_DONE, "service")}),
        chart(
            "Lag",
            "short",
            "Events that wait, and results that the console does not show yet.",
            {
                "{{service}}": "sum by (service) (pvscope_consumer_lag)",
                "console": "max(pvscope_board_pending)",
            },
        ),
        chart(
            "Telemetry",
            "rowsps",
            "A late row is older than one that was there before it.",
            {"{{arrival}}": rate("pvscope_telemetry_rows_total", "arrival")},
        ),
    ]


def _latency() -> list[Panel]:
    handler, waiting = "pvscope_handler_seconds", "Without its wait in Kafka."
    by_method = quantile(0.95, "pvscope_rpc_seconds", "method")
    return [
        chart("An event, median", "s", waiting, {"{{service}}": quantile(0.5, handler, "service")}),
        chart("An event, 95th percentile", "s", waiting, {"{{service}}": quantile(0.95, handler, "service")}),
        chart(
            "A gRPC call, 95th percentile",
            "s",
            "A stream counts from its start to its end.",
            {"{{method}}": f'label_replace({by_method}, "method", "$1", "method", ".*/(.*)")'},
        ),
    ]


def _errors() -> list[Panel]:
    return [
        chart(
            "Events without a result",
            "ops",
            "rejected: the file is unusable. outage: a try that will be repeated. dead_letter: set aside.",
            {
                "{{service}}: {{outcome}}": rate(
                    'pvscope_events_total{outcome!="handled"}', "service, outcome"
                )
            },
        ),
        chart(
            "Failed gRPC calls",
            "reqps",
            "UNAVAILABLE is an outage, RESOURCE_EXHAUSTED a limit, and INTERNAL a fault of pvscope's.",
            {"{{app}}: {{code}}": rate('pvscope_rpcs_total{code!="OK"}', "app, code")},
        ),
        chart("Dead letters that wait", "short", "Until they are replayed.", {"{{service}}": _LETTERS}),
    ]


def _load() -> list[Panel]:
    return [
        chart(
            "Replicas",
            "short",
            "Those that Prometheus reaches.",
            {"{{app}}": 'sum by (app) (up{job="pvscope"})'},
        ),
        chart(
            "CPU",
            "suffix: cores",
            "Of all replicas.",
            {"{{app}}": rate('process_cpu_seconds_total{job="pvscope"}', "app")},
        ),
        chart(
            "Memory",
            "bytes",
            "Of the replica that has most.",
            {"{{app}}": 'max by (app) (process_resident_memory_bytes{job="pvscope"})'},
        ),
    ]
