"""What a client sends with each of its calls."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import grpc

from pvscope.access.rights import Caller, current_caller
from pvscope.errors import InputError
from pvscope.observability import tracing

AUTHORIZATION = "authorization"
ON_BEHALF = "pvscope-on-behalf-bin"
RETRY_AFTER = "retry-after"
"""In the trailers of a call that was refused for now, as opposed to one that is too large."""

Metadata = Sequence[tuple[str, str | bytes]]


def outgoing_metadata(token: str) -> Metadata:
    """A call that is made while serving another passes that caller's rights on."""
    who = current_caller()
    rights = {"roles": sorted(who.roles), "sites": None if who.sites is None else sorted(who.sites)}
    return [
        (tracing.HEADER, tracing.traceparent()),
        (AUTHORIZATION, token and f"Bearer {token}"),
        (ON_BEHALF, b"" if who == Caller() else json.dumps(rights).encode()),
    ]


def restrict_caller(who: Caller, on_behalf: bytes | None) -> Caller:
    """Anyone may send this header, since it can only take rights away."""
    if on_behalf is None:
        return who
    try:
        rights = json.loads(on_behalf)
        sites = None if rights["sites"] is None else frozenset(map(str, rights["sites"]))
        return who.within(Caller(roles=frozenset(rights["roles"]), sites=sites))
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError(f"The header {ON_BEHALF} is malformed. Leave it out.") from None


class MetadataInterceptor(
    grpc.UnaryUnaryClientInterceptor,
    grpc.UnaryStreamClientInterceptor,
    grpc.StreamUnaryClientInterceptor,
    grpc.StreamStreamClientInterceptor,
):
    def __init__(self, metadata: Callable[[], Metadata]) -> None:
        self._metadata = metadata

    def _intercept(self, continuation: Any, client_call_details: Any, request: Any) -> Any:
        given = [(name, text) for name, text in self._metadata() if text]
        details = client_call_details._replace(metadata=[*(client_call_details.metadata or ()), *given])
        return continuation(details, request)

    intercept_unary_unary = intercept_unary_stream = _intercept
    intercept_stream_unary = intercept_stream_stream = _intercept  # type: ignore[assignment]
