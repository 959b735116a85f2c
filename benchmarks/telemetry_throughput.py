"""Rows a second from Kafka to the database, beside a bare aiokafka consumer of the same messages.

Real Kafka, S3 and PostgreSQL, and a process for each service, all on this machine. The rows are a real week
of one-minute data, repeated with later dates and under several sites' names, one JSON message a row.
"""

import asyncio
import json
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import psutil
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

from benchmarks.deployment import running, servers_in, services_in, settings_for
from benchmarks.workloads import real_week
from pvscope.client import Client
from pvscope.contracts.events import TELEMETRY_FEED
from pvscope_thermal.estimate import prepare_rows
from pvscope_thermal.fitting import fit
from tools.stack.services import Pvscope

SIZES = (10, 100)  # In weeks, of 10,080 rows.
SITES = 2
NAMES = ("ingest", "thermal-estimator", "power-estimator", "reporter")


def messages(week: pd.DataFrame, weeks: int) -> Iterator[tuple[str, bytes]]:
    for number in range(weeks):
        site, times = f"site {number % SITES}", week.index + pd.Timedelta(weeks=number // SITES)
        rows = week.assign(site=site, timestamp=times.astype(str))
        lines = rows.to_json(orient="records", lines=True, date_format="iso")
        yield from ((site, line.encode()) for line in lines.splitlines())


async def produce(servers: str, topic: str, week: pd.DataFrame, weeks: int) -> None:
    async with AIOKafkaProducer(bootstrap_servers=servers, linger_ms=20, max_batch_size=2**18) as producer:
        for site, line in messages(week, weeks):
            await producer.send(topic, line, key=site.encode())


async def bare_seconds(servers: str, topic: str, rows: int) -> float:
    """Fetches and parses each message, and keeps nothing."""
    async with AIOKafkaConsumer(topic, bootstrap_servers=servers, auto_offset_reset="earliest") as consumer:
        start = time.perf_counter()
        while rows:
            for records in (await consumer.getmany(timeout_ms=1000)).values():
                rows -= len([json.loads(record.value) for record in records])
        return time.perf_counter() - start


def seconds_until_stored(reporter: Pvscope, rows: int) -> float:
    start = time.perf_counter()
    with Client(reporter.address) as client:
        while client.summary().telemetry.rows < rows:
            time.sleep(0.25)
    return time.perf_counter() - start


def watch_memory(peaks: dict[str, float], done: threading.Event) -> None:
    while not done.wait(0.25):
        for child in psutil.Process().children():
            if (name := child.cmdline()[-1]) in NAMES:
                peaks[name] = max(peaks.get(name, 0), child.memory_info().rss / 1e6)


def measure(folder: Path, settings: dict[str, str], week: pd.DataFrame, weeks: int, model: bytes) -> None:
    servers, topic = settings["PVSCOPE_KAFKA_SERVERS"], settings["PVSCOPE_KAFKA_PREFIX"] + TELEMETRY_FEED
    rows, peaks, done = weeks * len(week), {}, threading.Event()
    with ExitStack() as started:
        services = started.enter_context(running(services_in(folder, settings, *NAMES[1:])))
        with Client(services["thermal-estimator"].address) as client:
            for number in range(SITES):
                client.set_temperature_model(model, site=f"site {number}")
        asyncio.run(produce(servers, topic, week, weeks))
        bare = asyncio.run(bare_seconds(servers, topic, rows))
        # Ingest starts last, so that all rows wait for it and the producer takes none of the CPU.
        started.enter_context(running(services_in(folder, settings, "ingest")))
        threading.Thread(target=watch_memory, args=(peaks, done), daemon=True).start()
        started.callback(done.set)
        ours = seconds_until_stored(services["reporter"], rows)
    memory = ", ".join(f"{name} {peaks[name]:.0f}" for name in NAMES)
    print(f"{rows:>9,} rows: {rows / ours:,.0f} a second, bare {rows / bare:,.0f}, ratio {bare / ours:.2f}")
    print(f"{'':>15} peak MB: {memory}")


def main() -> None:
    week = real_week()
    model = fit(prepare_rows(week).values).to_json()
    for weeks in SIZES:
        with tempfile.TemporaryDirectory() as scratch, running(servers_in(Path(scratch))) as servers:
            settings = settings_for(servers) | {"PVSCOPE_KAFKA_PREFIX": "bench."}
            measure(Path(scratch), settings, week, weeks, model)


if __name__ == "__main__":
    main()
