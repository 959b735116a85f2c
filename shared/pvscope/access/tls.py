"""TLS certificates and trusted authorities, validated at start-up so that mistakes get a clear message."""

import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import grpc

from pvscope.errors import SettingsError
from pvscope.settings import Settings

SYSTEM_CA = "system"
"""Given in place of a CA file, this means the system's public certificate authorities."""


@dataclass(frozen=True)
class Certificate:
    chain: Path
    key: Path

    @classmethod
    def of(cls, settings: Settings) -> Self | None:
        """Return the server's validated certificate, or None if TLS is not configured."""
        if not (settings.tls_cert or settings.tls_key):
            return None
        if not (settings.tls_cert and settings.tls_key):
            raise SettingsError("TLS needs both PVSCOPE_TLS_CERT and PVSCOPE_TLS_KEY. Set both, or neither.")
        try:
            # The empty password stops OpenSSL from prompting for one on the terminal.
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(settings.tls_cert, settings.tls_key, "")
        except OSError as error:
            # The values stay out of the message, since one may be the key itself.
            raise SettingsError(
                f"PVSCOPE_TLS_CERT and PVSCOPE_TLS_KEY cannot be used ({error.strerror}). "
                "Name two PEM files: a certificate, and its own key without a password."
            ) from None
        return cls(settings.tls_cert, settings.tls_key)

    def for_grpc(self) -> grpc.ServerCredentials:
        return grpc.ssl_server_credentials([(self.key.read_bytes(), self.chain.read_bytes())])


def client_context(authority: str, variable: str) -> ssl.SSLContext:
    """Return an SSL context that trusts `authority`. `variable` is the setting to name in an error."""
    try:
        return ssl.create_default_context(cafile=None if authority == SYSTEM_CA else authority)
    except OSError as error:
        raise SettingsError(
            f"{variable} cannot be used ({error.strerror}). Name the PEM file of the authority that signed "
            f"the server's certificate, or `{SYSTEM_CA}` for a public one."
        ) from None


def channel_credentials(authority: str) -> grpc.ChannelCredentials:
    if authority == SYSTEM_CA:
        return grpc.ssl_channel_credentials()
    # Validate the file here: gRPC would fail only at the first call, and as if no server had answered.
    client_context(authority, "PVSCOPE_TLS_CA")
    return grpc.ssl_channel_credentials(Path(authority).read_bytes())
