"""What gRPC servers and clients agree on: status codes, the size of a message, and deadlines."""

from typing import Any

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import Message

from pvscope.errors import (
    BusyError,
    CannotJudgeError,
    ForbiddenError,
    InputError,
    LimitError,
    NotFoundError,
    OutageError,
    PvscopeError,
    UnauthenticatedError,
)

MAX_MESSAGE_BYTES = 128 * 2**20
MESSAGE_SIZE_OPTIONS = [
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.max_send_message_length", MAX_MESSAGE_BYTES),
]


class DeadlineError(OutageError):
    """The call's deadline passed, or its caller hung up."""


# A class stands before its base.
STATUS_CODES: dict[type[PvscopeError], grpc.StatusCode] = {
    LimitError: grpc.StatusCode.RESOURCE_EXHAUSTED,
    CannotJudgeError: grpc.StatusCode.FAILED_PRECONDITION,
    InputError: grpc.StatusCode.INVALID_ARGUMENT,
    NotFoundError: grpc.StatusCode.NOT_FOUND,
    UnauthenticatedError: grpc.StatusCode.UNAUTHENTICATED,
    ForbiddenError: grpc.StatusCode.PERMISSION_DENIED,
    DeadlineError: grpc.StatusCode.DEADLINE_EXCEEDED,
    BusyError: grpc.StatusCode.RESOURCE_EXHAUSTED,
    OutageError: grpc.StatusCode.UNAVAILABLE,
}


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def status_of(error: Exception) -> grpc.StatusCode:
    codes = (code for error_type, code in STATUS_CODES.items() if isinstance(error, error_type))
    return next(codes, grpc.StatusCode.INTERNAL)


def method_for_request(request: Message) -> MethodDescriptor:
    """Each call has a request of its own, in the file of its service."""
    kind: Any = request.DESCRIPTOR
    for service in kind.file.services_by_name.values():
        for method in service.methods:
            if method.input_type is kind and not (method.client_streaming or method.server_streaming):
                return method
    raise InputError(f"No call takes one {kind.name} and gives one answer. Pass a request of one that does.")


def check_deadline(context: grpc.ServicerContext) -> None:
    """A servicer calls this between steps, so that it does no work for a caller who has left."""
    if not context.is_active():
        raise DeadlineError("The deadline passed before the answer was ready. Allow more time.")
