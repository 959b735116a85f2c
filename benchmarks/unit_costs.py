"""What a photo, a frame and telemetry cost through Kafka, and the pictures' CPU in `pvscope up` beside it.

The pictures are real. The telemetry is a real week's weather, with simulated inverters.
"""

import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import astuple, dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psycopg

from benchmarks.deployment import (
    REPORTER_EVENTS_EACH,
    cores_at_rest,
    cpu_seconds,
    handled,
    running,
    servers_in,
    services_in,
    settings_for,
    upload,
    wait_for,
)
from benchmarks.workloads import real_week
from pvscope.client import Client
from pvscope.settings import Settings
from pvscope.storage.s3 import S3Store
from pvscope.v1.telemetry_pb2 import TelemetryRow
from tools.stack.server import Server
from tools.stack.services import Pvscope

PHOTO, FRAME, ROW, MINUTE = "EL photo", "thermal frame", "telemetry row", "site's minute"
INVERTERS = 20

_SERVICES = ("ingest", "el-classifier", "ir-hotspot", "thermal-estimator", "power-estimator", "reporter")
# The kind, how many are sent in a turn, and the services that they pass.
_PIPELINES = {
    PHOTO: ("el", 12, ("ingest", "el-classifier", "power-estimator", "reporter")),
    FRAME: ("ir", 20, ("ingest", "ir-hotspot", "power-estimator", "reporter")),
}
_TELEMETRY_PIPELINE = ("ingest", "thermal-estimator", "power-estimator", "reporter")
_REST_SECONDS, _BOARD_SECONDS = 2, 1.5
_TURNS, _MINUTES, _HALF_DAY = 6, 20, 720


@dataclass(frozen=True)
class Cost:
    """Of one item."""

    cpu: dict[str, float]
    """Seconds by process, less what it would have used at rest meanwhile."""
    cpu_at_rest: dict[str, float]
    stored: dict[str, float]
    """Bytes by place: originals, other objects, database and Kafka."""


class Meter:
    """`stored` tells the bytes that are kept now."""

    def __init__(
        self,
        processes: Mapping[str, Server],
        ingest: Pvscope,
        reporter: Pvscope,
        stored: Callable[[], dict[str, int]],
    ) -> None:
        self._processes, self._reporter, self._stored = processes, reporter, stored
        self.ingest = ingest

    def finish(self, send: Callable[[], None], captures: int) -> None:
        done = len(handled(self._reporter, "reporter"))
        send()
        wait_for(lambda: len(handled(self._reporter, "reporter")), done + REPORTER_EVENTS_EACH * captures)
        time.sleep(_BOARD_SECONDS)  # The console's lists follow within a second.

    def cost(self, send: Callable[[], None], captures: int, items: int, names: tuple[str, ...]) -> Cost:
        resting = cores_at_rest(self._processes, _REST_SECONDS)
        counted = {name: self._processes[name] for name in names}
        kept, used, began = self._stored(), cpu_seconds(counted), time.monotonic()
        self.finish(send, captures)
        at_rest = {name: resting[name] * (time.monotonic() - began) / items for name in names}
        cpu = {
            name: max((now - used[name]) / items - at_rest[name], 0)
            for name, now in cpu_seconds(counted).items()
        }
        return Cost(cpu, at_rest, {name: (now - kept[name]) / items for name, now in self._stored().items()})


def stored_bytes(kafka: Server, settings: Mapping[str, str]) -> dict[str, int]:
    names = {name.removeprefix("PVSCOPE_").lower(): value for name, value in settings.items()}
    database_url = names.pop("database_url")
    store, stored = S3Store(Settings(**names)), {"originals": 0, "other objects": 0}
    for each in store._client.list_objects(bucket_name=Settings().s3_bucket, recursive=True):
        stored["originals" if each.object_name.startswith("originals/") else "other objects"] += each.size
    with psycopg.connect(database_url, autocommit=True) as database:
        tables = database.execute("SELECT relid::regclass::text FROM pg_stat_user_tables").fetchall()
        # Else rows that were replaced would count, until autovacuum came by.
        database.execute(f"VACUUM FULL {', '.join(name for (name,) in tables)}")
        (size,) = database.execute("SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables")
    logs = (log for log in kafka.folder.glob("*/*/*.log") if not log.parent.name.startswith("__"))
    return stored | {"database": int(size[0]), "Kafka": sum(log.stat().st_size for log in logs)}


def telemetry_rows(minutes: pd.DataFrame) -> Iterator[TelemetryRow]:
    """For each minute, a row of weather and one for each inverter."""
    chance = np.random.default_rng(0)
    for at, row in zip(minutes.index.astype(str), minutes.to_dict("records"), strict=True):
        weather = {name: row[name] for name in ("poa_global", "temp_air", "temp_module", "wind_speed")}
        yield TelemetryRow(timestamp=at, **weather)
        for number, share in enumerate(chance.normal(1, 0.01, INVERTERS)):
            yield TelemetryRow(timestamp=at, device=f"I{number}", power_ac=round(share * row["power_ac"], 1))


def telemetry_costs(meter: Meter, names: tuple[str, ...]) -> dict[str, Cost]:
    """Days in bulk, and then single minutes from noon on, since each rewrites what its day has so far."""
    week = real_week()

    def sending(first: int, batches: int, size: int) -> Callable[[], None]:
        starts = range(first, first + batches * size, size)
        return partial(stream, meter.ingest, [list(telemetry_rows(week[at : at + size])) for at in starts])

    meter.finish(sending(0, 2, _HALF_DAY), 2)
    return {
        ROW: meter.cost(sending(2 * _HALF_DAY, 7, _HALF_DAY), 7, 7 * _HALF_DAY * (INVERTERS + 1), names),
        MINUTE: meter.cost(sending(9 * _HALF_DAY, _MINUTES, 1), _MINUTES, _MINUTES, names),
    }


def stream(ingest: Pvscope, batches: list[list[TelemetryRow]]) -> None:
    with Client(ingest.address) as client:
        list(client.stream_telemetry(batches, site="live"))


def picture_costs(on_kafka: Meter, embedded: Meter, item: str, servers: Iterable[str]) -> tuple[Cost, Cost]:
    """The two take turns, since the machine's speed drifts by more than they differ."""
    kind, count, names = _PIPELINES[item]
    contenders = (on_kafka, (*names, *servers)), (embedded, ("up",))
    warm_up, *turns = [
        [
            meter.cost(partial(upload, meter.ingest, kind, count, f"{kind} {turn}"), count, count, counted)
            for meter, counted in contenders
        ]
        for turn in range(1 + _TURNS)
    ]
    through_kafka, alone = map(mean_cost, zip(*turns, strict=True))
    # Views are stored by their content, so only the first turn adds all that new pictures would.
    return replace(through_kafka, stored=warm_up[0].stored), alone


def mean_cost(costs: Sequence[Cost]) -> Cost:
    parts = zip(*map(astuple, costs), strict=True)
    return Cost(*(pd.DataFrame(list(part)).mean().to_dict() for part in parts))


def show(item: str, cost: Cost, alone: Cost | None) -> None:
    cpu = ", ".join(f"{name} {1000 * seconds:,.4g}" for name, seconds in cost.cpu.items())
    stored = ", ".join(f"{place} {size:,.0f}" for place, size in cost.stored.items())
    print(f"\n{item}\n  ms of CPU: {cpu}\n  bytes: {stored}")
    if alone is None:
        return
    for title, share in (("less the CPU at rest", 0), ("with the CPU at rest", 1)):
        used = {name: seconds + share * cost.cpu_at_rest[name] for name, seconds in cost.cpu.items()}
        own, whole = sum(used.get(name, 0) for name in _SERVICES), sum(used.values())
        base = alone.cpu["up"] + share * alone.cpu_at_rest["up"]
        print(
            f"  {title}: embedded {1000 * base:.0f} ms; the services {1000 * own:.0f} ms, {own / base:.2f} "
            f"times; with the servers {1000 * whole:.0f} ms, {whole / base:.2f} times"
        )


def measure() -> dict[str, Cost]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        servers = stack.enter_context(running(servers_in(folder)))
        settings = settings_for(servers)
        services = stack.enter_context(running(services_in(folder, settings, *_SERVICES)))
        # One worker, as a consumer has. More would spend CPU on waiting for each other, and flatter Kafka.
        up = stack.enter_context(Pvscope(folder / "up", ["up", "--data", "data"], {"PVSCOPE_WORKERS": "1"}))
        stored = partial(stored_bytes, servers["Kafka"], settings)
        on_kafka = Meter({**services, **servers}, services["ingest"], services["reporter"], stored)
        embedded, costs = Meter({"up": up}, up, up, dict), {}
        for item in _PIPELINES:
            costs[item], alone = picture_costs(on_kafka, embedded, item, servers)
            show(item, costs[item], alone)
        telemetry = telemetry_costs(on_kafka, (*_TELEMETRY_PIPELINE, *servers))
    for item, cost in telemetry.items():
        show(item, cost, None)
    return costs | telemetry
