"""Clients for the services that the reporter asks over gRPC. Each call has only its caller's rights."""

import threading
from typing import Literal

from pvscope.client import Client
from pvscope.errors import SettingsError
from pvscope.settings import PREFIX, Settings

Peer = Literal["ingest", "ir-hotspot", "power-estimator"]


class Peers:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._clients: dict[str, Client] = {}
        self._lock = threading.Lock()
        self.own_address: str | None = None
        """Set where this process has every service. It takes no TLS."""
        self.own_token = ""

    def client(self, peer: Peer) -> Client:
        setting = f"{peer.replace('-', '_')}_address"
        address = self.own_address or getattr(self._settings, setting)
        if address is None:
            raise SettingsError(
                f"This needs {peer}, and the reporter does not know where it is. "
                f"Set {PREFIX}{setting.upper()} to its host:port."
            )
        with self._lock:
            if address not in self._clients:
                self._clients[address] = (
                    Client(address, token=self.own_token, tls_ca="") if self.own_address else Client(address)
                )
            return self._clients[address]

    def close(self) -> None:
        for client in self._clients.values():
            client.close()
