"""A client's connection: its TLS, its token, and what its failures mean."""

from functools import partial
from typing import Any

import grpc

from pvscope.access.tls import channel_credentials
from pvscope.access.tokens import SECRET
from pvscope.contracts.call_metadata import RETRY_AFTER, WithMetadata, metadata_with
from pvscope.contracts.rpc import MESSAGE_SIZE_OPTIONS, STATUS_CODES
from pvscope.errors import BusyError, OutageError, PvscopeError, SettingsError
from pvscope.settings import Settings, load

_OPTIONS = [
    *MESSAGE_SIZE_OPTIONS,
    ("grpc.max_reconnect_backoff_ms", 2000),
    ("grpc.lb_policy_name", "round_robin"),
    # A new client must not inherit the back-off of an earlier one.
    ("grpc.use_local_subchannel_pool", 1),
]


class NoServerError(OutageError):
    """Nothing answered, as opposed to a pvscope that cannot serve for now."""


def open_channel(server: str, token: str | None = None, tls_ca: str | None = None) -> grpc.Channel:
    """None takes the setting, and "" does without."""
    settings = load(Settings)
    if token is None:
        token = settings.token.get_secret_value() if settings.token else ""
    if (token := token.strip()) and not SECRET.fullmatch(token):
        raise SettingsError(
            "PVSCOPE_TOKEN is no token of pvscope. Use the whole line that `pvscope token create` printed."
        )
    if authority := settings.tls_ca if tls_ca is None else tls_ca:
        channel = grpc.secure_channel(server, channel_credentials(authority), _OPTIONS)
    else:
        channel = grpc.insecure_channel(server, _OPTIONS)
    return grpc.intercept_channel(channel, WithMetadata(partial(metadata_with, token)))


def error_for(failure: Any, server: str) -> PvscopeError:
    """Takes a call's grpc.RpcError."""
    code, details = failure.code(), failure.details() or ""
    if code is grpc.StatusCode.UNIMPLEMENTED:
        return PvscopeError(f"The server at {server} is not the service for this call. Check the address.")
    # pvscope's own messages are whole sentences; those of gRPC itself are not.
    if code is grpc.StatusCode.UNAVAILABLE and (details.startswith("failed to") or not details.endswith(".")):
        return NoServerError(_why_silent(details.lower(), server))
    if code is grpc.StatusCode.CANCELLED:
        return OutageError(f"The call to {server} was broken off. Try again.")
    if any(name == RETRY_AFTER for name, _ in failure.trailing_metadata() or ()):
        return BusyError(details)
    error_types = (error_type for error_type, its_code in STATUS_CODES.items() if its_code is code)
    return next(error_types, PvscopeError)(details)


def _why_silent(details: str, server: str) -> str:
    if "wrong_version_number" in details:
        return f"The server at {server} does not use TLS. Unset PVSCOPE_TLS_CA, or check the address."
    if "certificate" in details or "verification" in details:
        return (
            f"The certificate of {server} is not trusted. Check that PVSCOPE_TLS_CA names its authority, "
            "that it is for this name, and that it has not expired."
        )
    return (
        f"No pvscope answers at {server}. Start one with `pvscope up`, or check the address. "
        "If it uses TLS, set PVSCOPE_TLS_CA."
    )
