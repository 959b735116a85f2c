"""pvscope's own processes, launched like the servers that they stand on."""

import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from tools.stack.ports import free_port
from tools.stack.server import Server


class Pvscope(Server):
    """`pvscope up` or `pvscope serve NAME`, given as `arguments`, on ports of its own.

    `program` is what Python runs in place of the `pvscope` command.
    """

    def __init__(
        self,
        folder: Path,
        arguments: Sequence[str],
        settings: Mapping[str, str],
        program: Sequence[str] | None = None,
    ) -> None:
        super().__init__(folder)
        self._arguments = [*(program or ("-m", "pvscope_cli")), *arguments]
        self._grpc_port, self._http_port = free_port(), free_port()
        self.settings = dict(settings)
        self.address = f"127.0.0.1:{self._grpc_port}"
        self.url = f"http://127.0.0.1:{self._http_port}"
        self.exit_status: int | None = None

    def environment(self) -> dict[str, str]:
        return {"PVSCOPE_GRPC_PORT": str(self._grpc_port), "PVSCOPE_HTTP_PORT": str(self._http_port)}

    def stop(self) -> None:
        process = self._process
        super().stop()
        if process:
            self.exit_status = process.returncode

    def _launch(self) -> subprocess.Popen[bytes]:
        command = [sys.executable, *self._arguments]
        return self._spawn(command, env=os.environ | self.settings | self.environment(), cwd=self.folder)

    def _is_ready(self) -> bool:
        # A pool of its own, so that this try does not inherit the back-off of the last.
        with grpc.insecure_channel(self.address, options=[("grpc.use_local_subchannel_pool", 1)]) as channel:
            try:
                health: Any = health_pb2_grpc.HealthStub(channel)
                answer = health.Check(health_pb2.HealthCheckRequest(), timeout=2)
            except grpc.RpcError:
                return False
        return bool(answer.status == health_pb2.HealthCheckResponse.SERVING)
