"""A pvscope with TLS and tokens, which logs all that it can."""

import ssl

import grpc
import httpx
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from pvscope.client import Client
from tools.stack.ports import free_port
from tools.stack.services import Pvscope


class Secured(Pvscope):
    def __init__(self, folder, arguments, settings, certificates, tokens_file):
        self._health_port = free_port()
        own = {
            "PVSCOPE_TLS_CERT": certificates.chain,
            "PVSCOPE_TLS_KEY": certificates.key,
            "PVSCOPE_TOKENS_FILE": tokens_file,
            "PVSCOPE_HEALTH_PORT": self._health_port,
            "PVSCOPE_LOG_LEVEL": "debug",
        }
        super().__init__(folder, arguments, {name: str(value) for name, value in (own | settings).items()})
        self.authority = certificates.authority
        self.url = self.url.replace("http:", "https:")

    def client(self, token):
        return Client(self.address, token=token, tls_ca=self.authority)

    def web(self, token=""):
        return httpx.Client(
            base_url=self.url,
            verify=ssl.create_default_context(cafile=self.authority),
            headers={"Authorization": f"Bearer {token}"} if token else {},
            timeout=120,
            trust_env=False,
        )

    def _is_ready(self):
        options = [("grpc.use_local_subchannel_pool", 1)]
        with grpc.insecure_channel(f"127.0.0.1:{self._health_port}", options) as channel:
            call = HealthStub(channel).Check.future(HealthCheckRequest(), timeout=2)
            return not call.exception() and call.result().status == HealthCheckResponse.SERVING
