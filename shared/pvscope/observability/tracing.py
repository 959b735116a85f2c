"""OpenTelemetry tracing. Each upload has one trace, passed between services as a W3C `traceparent`."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from opentelemetry import trace
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator
from structlog.typing import EventDict

from pvscope import __version__

HEADER = "traceparent"

_PROPAGATOR = TraceContextTextMapPropagator()
_TRACER = trace.get_tracer("pvscope")
_ENDPOINTS = ("OTEL_EXPORTER_OTLP_ENDPOINT", "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT")


def start_tracing(service: str) -> Callable[[], None]:
    """Start tracing, and return a function that ends it. Spans are exported only if an endpoint is set."""
    from opentelemetry.sdk.resources import Resource
    from opentelemetry.sdk.trace import TracerProvider
    from opentelemetry.sdk.trace.export import BatchSpanProcessor

    names = {"service.name": os.environ.get("OTEL_SERVICE_NAME") or service, "service.version": __version__}
    provider = TracerProvider(resource=Resource.create(names), shutdown_on_exit=False)
    if any(map(os.environ.get, _ENDPOINTS)):
        from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter

        provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter()))
    trace.set_tracer_provider(provider)
    return provider.shutdown


@contextmanager
def span(name: str, parent: str = "") -> Iterator[None]:
    """Open a span under `parent`, or without one under the current span. Failing both, start a trace."""
    context = _PROPAGATOR.extract({HEADER: parent}) if parent else None
    # Exceptions are not recorded, since they may name a user's files. The log has them, by trace id.
    with _TRACER.start_as_current_span(name, context, record_exception=False, set_status_on_exception=False):
        yield


def set_attributes(**attributes: str) -> None:
    trace.get_current_span().set_attributes({f"pvscope.{name}": text for name, text in attributes.items()})


def traceparent() -> str:
    """Return the current span as a header value, or "" outside a span."""
    carrier: dict[str, str] = {}
    _PROPAGATOR.inject(carrier)
    return carrier.get(HEADER, "")


def add_trace_id(logger: object, method: str, line: EventDict) -> EventDict:
    if (context := trace.get_current_span().get_span_context()).is_valid:
        line["trace_id"] = trace.format_trace_id(context.trace_id)
    return line
