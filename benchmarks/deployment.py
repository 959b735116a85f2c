"""Real servers and pvscope's services for a benchmark, and what they have done and used."""

import json
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import TypeVar

import psutil

from benchmarks.workloads import repeated
from pvscope.client import Client
from tools.stack.kafka import Kafka
from tools.stack.postgres import Postgres
from tools.stack.s3 import S3
from tools.stack.server import Server
from tools.stack.services import Pvscope

ServerT = TypeVar("ServerT", bound=Server)

PLANT = b"rated_power: 300 W\nyield: 1500 kWh/kWp\ntariff: 0.20 EUR/kWh\n"
# The analysis, and the power that follows from it.
REPORTER_EVENTS_EACH = 2

_POLL_SECONDS, _PATIENCE_SECONDS = 0.2, 900


@contextmanager
def running(processes: Mapping[str, ServerT]) -> Iterator[Mapping[str, ServerT]]:
    """Starts them side by side."""
    with ThreadPoolExecutor(len(processes)) as pool:
        starts = [pool.submit(each.start) for each in processes.values()]
        try:
            for start in starts:
                start.result()
            yield processes
        finally:
            pool.shutdown()
            for each in processes.values():
                each.kill()
                each.stop()


def servers_in(folder: Path) -> dict[str, Server]:
    return {"Kafka": Kafka(folder / "kafka"), "S3": S3(folder / "s3"), "PostgreSQL": Postgres(folder / "sql")}


def settings_for(servers: Mapping[str, Server]) -> dict[str, str]:
    return {name: value for server in servers.values() for name, value in server.environment().items()}


def services_in(folder: Path, settings: Mapping[str, str], *names: str) -> dict[str, Pvscope]:
    return {name: Pvscope(folder / name, ["serve", name], settings) for name in names}


def upload(server: Pvscope, kind: str, count: int, inspection: str) -> None:
    with Client(server.address) as client:
        key = client.store_plant(PLANT)
        for name, file in repeated(kind, count):
            client.upload(file, kind=kind, name=name, inspection=inspection, plant_key=key)


def handled(process: Pvscope, service: str) -> list[float]:
    """When it finished each of that service's events. From its log, since to ask it would cost it CPU."""
    lines = process.log_file.read_text().split("\n")[:-1]
    entries = [json.loads(line) for line in lines if line.startswith("{")]
    if failures := [each for each in entries if each["event"] in ("rejected", "dead letter")]:
        sys.exit(f"Not all was analysed: {failures[0]}")
    done = (each for each in entries if (each["event"], each.get("service")) == ("handled", service))
    return [datetime.fromisoformat(each["timestamp"]).timestamp() for each in done]


def wait_for(count: Callable[[], int], wanted: int) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while (reached := count()) < wanted:
        if time.monotonic() > deadline:
            sys.exit(f"Only {reached} of {wanted} events were handled.")
        time.sleep(_POLL_SECONDS)


def cpu_seconds(processes: Mapping[str, Server]) -> dict[str, float]:
    """Each with its children, living or ended."""
    used = dict.fromkeys(processes, 0.0)
    for name, server in processes.items():
        parent = psutil.Process(server.pid)
        for process in (parent, *parent.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                used[name] += sum(process.cpu_times()[:4])
    return used


def cores_at_rest(processes: Mapping[str, Server], seconds: float) -> dict[str, float]:
    before = cpu_seconds(processes)
    time.sleep(seconds)
    return {name: (used - before[name]) / seconds for name, used in cpu_seconds(processes).items()}
