"""An S3 server: SeaweedFS, as conda-forge builds it."""

import io
import os
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import urllib3
from minio import Minio
from minio.error import MinioException

from tools.stack.ports import LOOPBACK, free_port
from tools.stack.server import Server, ServerUnavailableError

_COMPONENTS = ("master", "volume", "filer", "s3")
_PROBE_BUCKET = "readiness-probe"
_OWN_PROGRAMS = Path(__file__).parents[2] / ".cache" / "programs" / "bin"
# Not `weed mini`, whose admin server binds every address whatever it is told.
_ARGUMENTS = (
    "server",
    "-filer",
    "-s3",
    f"-ip={LOOPBACK}",
    f"-ip.bind={LOOPBACK}",
    "-master.telemetry=false",
    "-master.peers=none",
    "-s3.port.iceberg=0",
    "-volume.preStopSeconds=0",
    "-volume.max=1000",  # Each bucket takes volumes of its own.
)


class S3(Server):
    """After a restart, it takes no write for 15 s."""

    stop_signal = signal.SIGKILL  # It loses nothing by that, and hangs on SIGTERM.
    access_key = "pvscope"
    secret_key = "pvscope-loopback-only"

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._ports = {
            flag: free_port() for name in _COMPONENTS for flag in (f"{name}.port", f"{name}.port.grpc")
        }
        self.address = f"{LOOPBACK}:{self._ports['s3.port']}"

    def environment(self) -> dict[str, str]:
        return {
            "PVSCOPE_S3_URL": f"http://{self.address}",
            "PVSCOPE_S3_ACCESS_KEY": self.access_key,
            "PVSCOPE_S3_SECRET_KEY": self.secret_key,
        }

    def kill(self) -> None:
        super().kill()
        # SeaweedFS opens a Unix socket beside most of its ports, and leaves the files behind.
        for port in self._ports.values():
            for socket_file in Path("/tmp").glob(f"seaweedfs-*-{port}.sock"):
                with suppress(OSError):
                    socket_file.unlink()

    def _launch(self) -> subprocess.Popen[bytes]:
        data = self.folder / "s3-data"
        data.mkdir(exist_ok=True)
        ports = [f"-{flag}={port}" for flag, port in self._ports.items()]
        keys = {"AWS_ACCESS_KEY_ID": self.access_key, "AWS_SECRET_ACCESS_KEY": self.secret_key}
        command = [_find_weed(), *_ARGUMENTS, f"-dir={data}", *ports]
        return self._spawn(command, cwd=self.folder, env=os.environ | keys)

    def _is_ready(self) -> bool:
        # The S3 port answers before the volume server has joined, so only a write proves anything.
        with urllib3.PoolManager(retries=False, timeout=10) as connections:
            client = Minio(
                self.address, self.access_key, self.secret_key, secure=False, http_client=connections
            )
            try:
                if not client.bucket_exists(_PROBE_BUCKET):
                    client.make_bucket(_PROBE_BUCKET)
                client.put_object(_PROBE_BUCKET, "probe", io.BytesIO(b"?"), 1)
                client.remove_object(_PROBE_BUCKET, "probe")
                client.remove_bucket(_PROBE_BUCKET)
            except (MinioException, urllib3.exceptions.HTTPError):
                return False
        return True


def _find_weed() -> str:
    weed = shutil.which("weed", path=_OWN_PROGRAMS) or shutil.which("weed")
    if not weed:
        raise ServerUnavailableError("the S3 server is SeaweedFS: .ci/install-programs fetches it")
    return weed
