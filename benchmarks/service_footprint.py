"""Each service's memory at rest and at its peak, and its CPU for an item, as `pvscope serve` on real files.

The requests and limits in deploy/k8s/base come from here. It reads /proc, so it needs Linux.
"""

import math
import re
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.request import urlopen

from PIL import Image

from benchmarks.deployment import PLANT, cpu_seconds, running, servers_in, services_in, settings_for
from pvscope.client import Client
from pvscope.contracts.rpc import DeadlineError
from pvscope.image_models.datasets import data_folder
from pvscope_cli.wiring import SERVICES
from tools.stack.services import Pvscope

REST_SECONDS = 10

Batch = tuple[str, str, list[dict[str, Any]]]
"""A title, a kind, and the arguments of each upload."""


def usual_batches(data: Path) -> Iterator[Batch]:
    photos = sorted((data / "el/ucf_el_iv/images").iterdir())[:4]
    photos += sorted((data / "el/modules_grid").glob("*.jpg"))[:4]
    yield "EL photo", "el", [{"path": each} for each in photos]
    frames = sorted((data / "ir/pv_xt2_grey_flight").glob("*.JPG"))[:8]
    frames += sorted((data / "ir/pv_m3t_rjpeg").glob("*.JPG"))
    yield "thermal frame", "ir", [{"path": each} for each in frames]
    yield "stereo MPO", "stereo", [{"path": each} for each in sorted((data / "stereo/mpo").glob("*.mpo"))]
    table = data / "telemetry/pvcopilot_hourly/eurac_bolzano_pcSi6_hourly.parquet"
    yield "table of 8 years' hours", "telemetry", [{"path": table}]


def large_batches(data: Path, folder: Path) -> Iterator[Batch]:
    """Real pictures, enlarged to what a good camera gives."""

    def enlarged(picture: Path, megapixels: int) -> Path:
        with Image.open(picture) as image:
            scale = math.sqrt(megapixels * 1e6 / (image.width * image.height))
            size = round(scale * image.width), round(scale * image.height)
            image.convert("RGB").resize(size).save(large := folder / f"{picture.stem}.jpg", quality=92)
        return large

    yield "EL photo of 50 MP", "el", [{"path": enlarged(data / "el/modules_grid/0.jpg", 50)}]
    left, right = (
        enlarged(next((data / "stereo/pairs/motorcycle").glob(f"{side}.*")), 6) for side in ("left", "right")
    )
    yield "stereo pair of 6 MP", "stereo", [{"path": left, "right": right}]


def megabytes(service: Pvscope, field: str) -> int:
    status = Path(f"/proc/{service.pid}/status").read_text()
    return int(re.findall(rf"{field}:\s+(\d+) kB", status)[0]) // 1024


class Meter:
    """Prints what each step cost the services that worked in it, less what they use at rest."""

    def __init__(self, services: Mapping[str, Pvscope]) -> None:
        self._services = services
        started = cpu_seconds(services)
        time.sleep(REST_SECONDS)
        self._before, self._since = cpu_seconds(services), time.monotonic()
        self._idle = {name: (self._before[name] - started[name]) / REST_SECONDS for name in services}
        for name, service in services.items():
            print(
                f"{name:<18} at rest {megabytes(service, 'VmRSS'):>5} MiB, {self._idle[name]:.1%} of a core; "
                f"{started[name]:.1f} s of CPU to start"
            )

    def step(self, title: str, items: int) -> None:
        after, now = cpu_seconds(self._services), time.monotonic()
        print(f"\n{title} ({items}): CPU for each, and the peak so far", flush=True)
        for name, service in self._services.items():
            each = (after[name] - self._before[name] - self._idle[name] * (now - self._since)) / items
            if each >= 0.015:
                print(f"  {name:<18} {each:6.2f} s {megabytes(service, 'VmHWM'):>5} MiB", flush=True)
        self._before, self._since = after, now


def measure(services: Mapping[str, Pvscope], batches: list[Batch]) -> None:
    meter = Meter(services)
    with Client(services["ingest"].address) as client:
        key = client.store_plant(PLANT)
        for title, kind, files in batches:
            for upload in [client.upload(kind=kind, plant_key=key, **each) for each in files]:
                # Asked seldom, since each question costs ingest some CPU.
                while not (outcome := settled(client, upload)):
                    time.sleep(2)
                if outcome.status != "analysed":
                    print(f"{outcome.name} was {outcome.status}: {outcome.reason}")
            meter.step(title, len(files))
    with urlopen(f"{services['reporter'].url}/report.html", timeout=300) as report:
        report.read()
    meter.step("report.html of it all", 1)


def settled(client: Client, upload: Any) -> Any:
    try:
        return client.wait(upload, timeout=0)
    except DeadlineError:
        return None


def main() -> None:
    data = data_folder()
    with tempfile.TemporaryDirectory() as scratch, running(servers_in(folder := Path(scratch))) as servers:
        batches = [*usual_batches(data), *large_batches(data, folder)]
        settings = settings_for(servers) | {"PVSCOPE_WORKERS": "1"}
        with running(services_in(folder, settings, *SERVICES)) as services:
            measure(services, batches)


if __name__ == "__main__":
    main()
