"""What every gRPC call passes through: who calls, whether they may, and how a failure is answered."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import grpc
import structlog
from google.protobuf.message import DecodeError

from pvscope.access import acting_as
from pvscope.access.limits import CallsAtOnce
from pvscope.access.rights import need_of, short_name
from pvscope.contracts.call_metadata import AUTHORIZATION, ON_BEHALF, RETRY_AFTER, narrowed
from pvscope.contracts.rpc import WorkSlots, check_deadline, status_of
from pvscope.errors import BusyError, InputError, OutageError, PvscopeError, describe
from pvscope.runtime.gate import Gate
from pvscope.runtime.observability import metrics, tracing

# For each service. A request is read whole, so this bounds the memory that they take.
_REQUESTS_HELD = 16
_HEALTH_THREADS = 4

log = structlog.get_logger(__name__)


class Guard(grpc.ServerInterceptor):
    def __init__(self, gate: Gate, ready: threading.Event) -> None:
        self._gate, self._ready = gate, ready
        self._calls = CallsAtOnce(gate.settings.max_calls)
        self._slots: dict[str, WorkSlots] = defaultdict(partial(WorkSlots, _REQUESTS_HELD))
        self._health_threads = ThreadPoolExecutor(_HEALTH_THREADS, thread_name_prefix="health")

    def intercept_service(self, continuation: Callable[[Any], Any], handler_call_details: Any) -> Any:
        handler, method = continuation(handler_call_details), handler_call_details.method
        if handler is None:
            return None
        if not need_of(short_name(method)).token:
            return self._apart(handler)
        shape = "_".join(
            "stream" if streams else "unary"
            for streams in (handler.request_streaming, handler.response_streaming)
        )
        behaviour, metadata = getattr(handler, shape), dict(handler_call_details.invocation_metadata)
        slots = self._slots[method.rpartition("/")[0]]

        def answers(payloads: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[Any]:
            with tracing.span(method, metadata.get(tracing.HEADER, "")), ExitStack() as call:
                call.enter_context(_answered(method, context))
                check_token = call.enter_context(self._admitted(method, metadata, context))
                requests: Any = _requests(payloads, handler.request_deserializer, check_token)
                if not handler.request_streaming:
                    call.enter_context(slots.taken(context))
                    requests = _first(requests)
                if handler.response_streaming:
                    yield from behaviour(requests, context)
                    return
                only_answer = behaviour(requests, context)
            yield only_answer

        # Every call is taken as a stream. gRPC would otherwise read a request before it could be refused.
        if handler.response_streaming:
            return grpc.stream_stream_rpc_method_handler(answers, None, handler.response_serializer)
        return grpc.stream_unary_rpc_method_handler(
            lambda payloads, context: next(answers(payloads, context)), None, handler.response_serializer
        )

    def _apart(self, handler: Any) -> Any:
        """Health has threads of its own, so it neither waits for other calls nor holds them up."""
        shape = "unary_stream" if handler.response_streaming else "unary_unary"
        behaviour: Any = partial(getattr(handler, shape))
        behaviour.experimental_thread_pool = self._health_threads
        behaviour.experimental_non_blocking = getattr(behaviour.func, "experimental_non_blocking", False)
        return handler._replace(**{shape: behaviour})

    @contextmanager
    def _admitted(
        self, method: str, metadata: dict[str, Any], context: grpc.ServicerContext
    ) -> Iterator[Callable[[], object]]:
        address = context.peer().rpartition(":")[0].partition(":")[2]
        check_token = partial(self._gate.bearer_of, metadata.get(AUTHORIZATION, ""), address)
        who = narrowed(check_token(), metadata.get(ON_BEHALF))
        self._gate.count_call(who)
        need_of(short_name(method)).check(who)
        if method.startswith("/pvscope.") and not self._ready.is_set():
            raise OutageError("The service is starting, or waits for a server. Try again shortly.")
        check_deadline(context)
        with self._calls.one_of(who.name), acting_as(who):
            yield check_token


def _requests(
    payloads: Iterator[bytes], parse: Callable[[bytes], Any], check_token: Callable[[], object]
) -> Iterator[Any]:
    for payload in payloads:
        # A stream can outlast its token.
        check_token()
        try:
            request = parse(payload)
        except DecodeError:
            raise InputError("The request is not the message that this call takes. Check its type.") from None
        del payload
        yield request


def _first(requests: Iterator[Any]) -> Any:
    for request in requests:
        return request
    raise InputError("The call ended without a request. Send one.")


@contextmanager
def _answered(method: str, context: grpc.ServicerContext) -> Iterator[None]:
    """Times the call, and turns its exceptions into status codes."""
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
        code = status_of(error)
        if isinstance(error, BusyError):
            context.set_trailing_metadata(((RETRY_AFTER, "1"),))
        if not isinstance(error, PvscopeError):
            log.exception("call failed", method=method)
        context.abort(code, describe(error))
    finally:
        metrics.RPCS.labels(method, code.name).inc()
