"""What a client sends with each of its calls."""

from collections.abc import Callable, Sequence
from typing import Any

import grpc

Metadata = Sequence[tuple[str, str]]


class WithMetadata(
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
