"""The gRPC server of a process, with health checks, reflection, access control and error mapping."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import grpc
import structlog
from google.protobuf.message import DecodeError
from grpc_health.v1 import health, health_pb2_grpc
from grpc_health.v1.health import SERVICE_NAME as HEALTH_SERVICE
from grpc_health.v1.health_pb2 import HealthCheckResponse
from grpc_reflection.v1alpha import reflection

from pvscope.access.gate import Gate
from pvscope.access.limits import ConcurrencyLimiter, WorkSlots
from pvscope.access.rights import ON_BEHALF, acting_as, requirement_for, short_method_name
from pvscope.access.tls import Certificate
from pvscope.contracts.rpc import (
    AUTHORIZATION,
    MESSAGE_SIZE_OPTIONS,
    RETRY_AFTER,
    check_deadline,
    grpc_status_of,
    host_and_port,
)
from pvscope.errors import BusyError, InputError, OutageError, PvscopeError, SettingsError, describe
from pvscope.observability import metrics, tracing
from pvscope.runtime.service import Rpc
from pvscope.settings import Settings

# Threads beyond the limit on concurrent calls, so that a call past that limit is refused at once.
_SPARE_THREADS = 8
_HEALTH_THREADS = 4
# For each gRPC service. A unary request is read into memory whole, so this bounds the memory that they take.
_MAX_UNARY_REQUESTS = 16
_GRACE_SECONDS = 5
_LOOPBACK_FOR_WILDCARD = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_OPTIONS = [
    *MESSAGE_SIZE_OPTIONS,
    # With port reuse, a second server on this port would start without error and take half of the calls.
    ("grpc.so_reuseport", 0),
    # Leaves room for the list of sites in the on-behalf header.
    ("grpc.max_metadata_size", 2**16),
    # Without keep-alive, a client that has vanished would hold its stream and its call slot for hours.
    ("grpc.keepalive_time_ms", 120_000),
    ("grpc.keepalive_timeout_ms", 120_000),
]
_PROBE_OPTIONS = [("grpc.so_reuseport", 0), ("grpc.max_receive_message_length", 4096)]

log = structlog.get_logger(__name__)


class Health:
    """The gRPC health service: "liveness" for liveness, and "" or a service's name for readiness."""

    def __init__(self) -> None:
        self._servicer = health.HealthServicer()
        self._servicer.set("liveness", HealthCheckResponse.SERVING)
        self.report(ready=False)

    def report(self, names: Iterable[str] = (), *, ready: bool) -> None:
        for name in ("", *names):
            self._servicer.set(
                name, HealthCheckResponse.SERVING if ready else HealthCheckResponse.NOT_SERVING
            )

    def add_to(self, server: grpc.Server) -> None:
        health_pb2_grpc.add_HealthServicer_to_server(self._servicer, server)

    @contextmanager
    def on_own_port(self, host: str, port: int) -> Iterator[None]:
        """Also serve health in plain text on a separate port, since Kubernetes' probes cannot use TLS."""
        server = grpc.server(ThreadPoolExecutor(4, thread_name_prefix="probes"), options=_PROBE_OPTIONS)
        self.add_to(server)
        try:
            server.add_insecure_port(host_and_port(host, port))
        except RuntimeError:
            raise SettingsError(
                f"Health cannot listen on {host}:{port}. Stop what uses that port, "
                "or choose another with PVSCOPE_HEALTH_PORT."
            ) from None
        server.start()
        try:
            yield
        finally:
            server.stop(None).wait()


class GrpcServer:
    """Listens at once, but reports NOT_SERVING and answers UNAVAILABLE until `open` is called."""

    def __init__(
        self,
        rpcs: Sequence[Rpc],
        host: str,
        port: int,
        gate: Gate | None = None,
        health: Health | None = None,
        *,
        calls_itself: bool = False,
    ) -> None:
        gate = gate or Gate(Settings(host=host))
        self._ready = threading.Event()
        self._names = [rpc.contract.full_name for rpc in rpcs]
        self._server = grpc.server(
            ThreadPoolExecutor(gate.settings.max_calls + _SPARE_THREADS, thread_name_prefix="grpc"),
            interceptors=[_AccessInterceptor(gate, self._ready)],
            options=_OPTIONS,
        )
        for rpc in rpcs:
            rpc.add_to_server(rpc.servicer, self._server)
        self._health = health or Health()
        self._health.report(self._names, ready=False)
        self._health.add_to(self._server)
        reflection.enable_server_reflection(
            [*self._names, HEALTH_SERVICE, reflection.SERVICE_NAME], self._server
        )
        certificate = Certificate.of(gate.settings)
        self.port = self._listen(host, port, certificate)
        self.address = host_and_port(_LOOPBACK_FOR_WILDCARD.get(host, host), self.port)
        """The address at which this process can call its own server."""
        if certificate and calls_itself:
            # The certificate rarely covers loopback and its authority is unknown here, so the process
            # calls itself on a second port without TLS. That port checks tokens too.
            self.address = host_and_port("127.0.0.1", self._listen("127.0.0.1", 0, None))
        self._server.start()

    def open(self) -> None:
        self._ready.set()
        self._health.report(self._names, ready=True)

    def stop(self) -> None:
        self._health.report(self._names, ready=False)
        self._server.stop(_GRACE_SECONDS).wait()

    def _listen(self, host: str, port: int, certificate: Certificate | None) -> int:
        try:
            if certificate:
                return self._server.add_secure_port(host_and_port(host, port), certificate.for_grpc())
            return self._server.add_insecure_port(host_and_port(host, port))
        except RuntimeError:
            raise SettingsError(
                f"gRPC cannot listen on {host}:{port}. Stop what uses that port, "
                "or choose another with --grpc-port or PVSCOPE_GRPC_PORT."
            ) from None


class _AccessInterceptor(grpc.ServerInterceptor):
    """Wraps each call in authentication, authorisation, limits, a trace span and error mapping."""

    def __init__(self, gate: Gate, ready: threading.Event) -> None:
        self._gate, self._ready = gate, ready
        self._concurrency = ConcurrencyLimiter(gate.settings.max_calls)
        self._slots: dict[str, WorkSlots] = defaultdict(partial(WorkSlots, _MAX_UNARY_REQUESTS))
        self._health_threads = ThreadPoolExecutor(_HEALTH_THREADS, thread_name_prefix="health")

    def intercept_service(self, continuation: Callable[[Any], Any], handler_call_details: Any) -> Any:
        handler, method = continuation(handler_call_details), handler_call_details.method
        if handler is None:
            return None
        if not requirement_for(short_method_name(method)).needs_token:
            return self._on_health_threads(handler)
        call_type = "_".join(
            "stream" if streams else "unary"
            for streams in (handler.request_streaming, handler.response_streaming)
        )
        behaviour, metadata = getattr(handler, call_type), dict(handler_call_details.invocation_metadata)
        slots = self._slots[method.rpartition("/")[0]]

        def responses(payloads: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[Any]:
            with tracing.span(method, metadata.get(tracing.HEADER, "")), ExitStack() as call:
                call.enter_context(_translate_errors(method, context))
                check_token = call.enter_context(self._authorise(method, metadata, context))
                requests: Any = _parse_requests(payloads, handler.request_deserializer, check_token)
                if not handler.request_streaming:
                    call.enter_context(slots.taken(context))
                    requests = _only_request(requests)
                if handler.response_streaming:
                    yield from behaviour(requests, context)
                    return
                response = behaviour(requests, context)
            yield response

        # Treat every request as a stream, or gRPC would read it whole before it could be refused.
        if handler.response_streaming:
            return grpc.stream_stream_rpc_method_handler(responses, None, handler.response_serializer)
        return grpc.stream_unary_rpc_method_handler(
            lambda payloads, context: next(responses(payloads, context)), None, handler.response_serializer
        )

    def _on_health_threads(self, handler: Any) -> Any:
        """Give a health call its own thread pool, so it neither waits for other calls nor delays them."""
        call_type = "unary_stream" if handler.response_streaming else "unary_unary"
        behaviour: Any = partial(getattr(handler, call_type))
        behaviour.experimental_thread_pool = self._health_threads
        behaviour.experimental_non_blocking = getattr(behaviour.func, "experimental_non_blocking", False)
        return handler._replace(**{call_type: behaviour})

    @contextmanager
    def _authorise(
        self, method: str, metadata: dict[str, Any], context: grpc.ServicerContext
    ) -> Iterator[Callable[[], object]]:
        """Admit the call and run it as its caller. Yields a function that checks the token again."""
        address = context.peer().rpartition(":")[0].partition(":")[2]
        check_token = partial(self._gate.authenticate, metadata.get(AUTHORIZATION, ""), address)
        who = check_token().on_behalf_of(metadata.get(ON_BEHALF))
        self._gate.count_call(who)
        requirement_for(short_method_name(method)).check(who)
        if method.startswith("/pvscope.") and not self._ready.is_set():
            raise OutageError("The service is starting, or waits for a server. Try again shortly.")
        check_deadline(context)
        with self._concurrency.slot_for(who.name), acting_as(who):
            yield check_token


def _parse_requests(
    payloads: Iterator[bytes], parse: Callable[[bytes], Any], check_token: Callable[[], object]
) -> Iterator[Any]:
    for payload in payloads:
        # The token may be revoked while the stream is open.
        check_token()
        try:
            request = parse(payload)
        except DecodeError:
            raise InputError("The request is not the message that this call takes. Check its type.") from None
        del payload  # Frees the raw bytes while the request is handled.
        yield request


def _only_request(requests: Iterator[Any]) -> Any:
    for request in requests:
        return request
    raise InputError("The call ended without a request. Send one.")


@contextmanager
def _translate_errors(method: str, context: grpc.ServicerContext) -> Iterator[None]:
    """Record the call's metrics, and turn its exceptions into gRPC status codes."""
    code = grpc.StatusCode.OK
    try:
        with metrics.RPC_SECONDS.labels(method).time():
            yield
    except grpc.RpcError:
        code = grpc.StatusCode.CANCELLED
        raise
    except NotImplementedError:
        code = grpc.StatusCode.UNIMPLEMENTED
        context.abort(code, "This server does not offer that call. Check the address.")
    except Exception as error:
        code = grpc_status_of(error)
        if isinstance(error, BusyError):
            context.set_trailing_metadata(((RETRY_AFTER, "1"),))
        if not isinstance(error, PvscopeError):
            log.exception("call failed", method=method)
        context.abort(code, describe(error))
    finally:
        metrics.RPCS.labels(method, code.name).inc()
