"""What servers and clients agree on: metadata headers, message sizes, status codes and deadlines."""

from typing import Any

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import Message

from pvscope import errors

AUTHORIZATION = "authorization"
RETRY_AFTER = "retry-after"
"""This trailer tells BusyError from LimitError, which share the status RESOURCE_EXHAUSTED."""

MAX_MESSAGE_BYTES = 128 * 2**20
MESSAGE_SIZE_OPTIONS = [
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.max_send_message_length", MAX_MESSAGE_BYTES),
]


class DeadlineError(errors.OutageError):
    """The call's deadline passed, or its caller hung up."""


# Each error's gRPC and HTTP status. The first match wins, so a class must come before its base class.
_STATUS_CODES: dict[type[errors.PvscopeError], tuple[grpc.StatusCode, int]] = {
    errors.LimitError: (grpc.StatusCode.RESOURCE_EXHAUSTED, 413),
    errors.CannotJudgeError: (grpc.StatusCode.FAILED_PRECONDITION, 400),
    errors.InputError: (grpc.StatusCode.INVALID_ARGUMENT, 400),
    errors.NotFoundError: (grpc.StatusCode.NOT_FOUND, 404),
    errors.UnauthenticatedError: (grpc.StatusCode.UNAUTHENTICATED, 401),
    errors.ForbiddenError: (grpc.StatusCode.PERMISSION_DENIED, 403),
    DeadlineError: (grpc.StatusCode.DEADLINE_EXCEEDED, 503),
    errors.BusyError: (grpc.StatusCode.RESOURCE_EXHAUSTED, 429),
    errors.OutageError: (grpc.StatusCode.UNAVAILABLE, 503),
}


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def grpc_status_of(error: Exception) -> grpc.StatusCode:
    codes = (code for error_type, (code, _) in _STATUS_CODES.items() if isinstance(error, error_type))
    return next(codes, grpc.StatusCode.INTERNAL)


def http_status_of(error: Exception) -> int:
    return next((code for kind, (_, code) in _STATUS_CODES.items() if isinstance(error, kind)), 500)


def error_type_of(status: grpc.StatusCode) -> type[errors.PvscopeError]:
    return next((kind for kind, (code, _) in _STATUS_CODES.items() if code is status), errors.PvscopeError)


def method_for_request(request: Message) -> MethodDescriptor:
    """Find the unary method that takes this request. Each has its own request type, in its service's file."""
    kind: Any = request.DESCRIPTOR
    for service in kind.file.services_by_name.values():
        for method in service.methods:
            if method.input_type is kind and not (method.client_streaming or method.server_streaming):
                return method
    raise errors.InputError(
        f"No call takes one {kind.name} and gives one answer. Pass a request of one that does."
    )


def check_deadline(context: grpc.ServicerContext) -> None:
    """Raise DeadlineError if the caller has gone. A servicer calls this between steps, to save work."""
    if not context.is_active():
        raise DeadlineError("The deadline passed before the answer was ready. Allow more time.")
