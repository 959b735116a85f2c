"""The console's pages on PostgreSQL, for a simulated plant and for one a tenth of its size.

Each module has one EL photo, and one in ten has a fault. The site has a year of simulated ten-minute rows.
The results are written to the database in bulk; the read model is then built by the reporter's own projector.
"""

import argparse
import random
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import sqlalchemy as sa
from fastapi.testclient import TestClient

from pvscope.runtime.http_server import create_app
from pvscope.storage.folder import FolderStore
from pvscope.storage.plants import store_plant
from pvscope_power.handlers import on_thermal_estimated
from pvscope_reporter.service import build_on
from pvscope_reporter.storage import tables
from pvscope_reporter.storage.database import Database
from pvscope_reporter.storage.paging import in_batches
from pvscope_reporter.storage.tables import pending_updates
from pvscope_thermal.sites import Sites
from tests.support.events import capture, photo
from tests.support.reporter import Reporter
from tests.support.telemetry import received
from tools.stack.postgres import Postgres

INVERTERS_A_ZONE, STRINGS, MODULES = 20, 20, 25
PAGES = {
    "Overview": "/",
    "Map": "/map",
    "Findings": "/findings",
    "Findings, searched and sorted": "/findings?text=crack&sort=severity",
    "Telemetry": "/telemetry",
}
RUNS = 7


def plant_file(inverters: int) -> bytes:
    size = f"strings: {STRINGS}, modules_per_string: {MODULES}"
    rows = (f"  - {{name: I{at}, zone: Z{at // INVERTERS_A_ZONE}, {size}}}" for at in range(inverters))
    return "\n".join(
        ["rated_power: 400 W", "yield: 1500", "tariff: 0.1 EUR/kWh", "inverters:", *rows]
    ).encode()


def names(inverters: int) -> Iterator[str]:
    for inverter, string, position in np.ndindex(inverters, STRINGS, MODULES):
        yield f"I{inverter}/S{string + 1}/{position + 1:02}.jpg"


def store_photos(reporter: Reporter, inverters: int) -> None:
    """Copies the rows of a few photos that went through the handlers."""
    plant_key = store_plant(reporter.store, plant_file(inverters), max_mb=100)
    kinds = [
        ((), 0.99),
        *(((label,), power) for label in ("crack", "dark_area") for power in (0.7, 0.85, 0.95)),
    ]
    copied = (tables.captures, tables.el_sightings, tables.power_results, tables.module_powers)
    patterns = []
    for labels, power in kinds:
        analysis, estimate = photo("pattern.jpg", power, labels=labels, plant_key=plant_key)
        if labels:
            analysis.modules[0].severity = 2 if power < 0.9 else 1
        reporter.take(analysis, estimate)
        with reporter.database.snapshot() as connection:
            patterns.append({table: connection.execute(table.select()).one()._asdict() for table in copied})
        reporter.clear()

    chance = random.Random(0)
    for batch in in_batches(names(inverters)):
        chosen = [
            (name, capture(name).id, chance.choice(patterns[1:]) if chance.random() < 0.1 else patterns[0])
            for name in batch
        ]
        with reporter.database.transaction() as connection:
            own = [
                each[tables.captures]
                | dict.fromkeys(("id", "source_id", "content_id"), key)
                | {"name": name, "path": name}
                for name, key, each in chosen
            ]
            connection.execute(tables.captures.insert(), own)
            for table in copied[1:]:
                connection.execute(
                    table.insert(), [each[table] | {"capture_id": key} for _, key, each in chosen]
                )
    with reporter.database.transaction() as connection:
        waiting = sa.select(*tables.captures.c["site", "inspection", "id"], sa.literal("rows"))
        columns = ["site", "inspection", "capture_id", "step"]
        connection.execute(
            pending_updates.insert().from_select(columns, waiting.order_by(tables.captures.c.name))
        )
        connection.execute(sa.text("ANALYZE"))


def store_telemetry(reporter: Reporter) -> None:
    times = pd.date_range("2025-01-01", periods=365 * 144, freq="10min", name="timestamp", unit="us")
    chance = np.random.default_rng(0)
    hour = times.hour + times.minute / 60
    sun = 950 * np.sin((hour.to_numpy() - 6) * np.pi / 12).clip(0) * chance.uniform(0.6, 1, len(times))
    air, wind = chance.normal(15, 1, len(times)), chance.uniform(1, 4, len(times))
    columns = {
        "poa_global": sun,
        "temp_air": air,
        "wind_speed": wind,
        "temp_module": air + sun / 40,
        "power_ac": 1e4 * sun,
    }
    (estimated,) = Sites(reporter.store).take(received(pd.DataFrame(columns, times)))
    reporter.take(estimated, *on_thermal_estimated(reporter.store, estimated))


def measure(url: str, folder: Path, modules: int) -> dict[str, float]:
    database, store = Database.postgresql(url), FolderStore(folder)
    database.migrate()
    store.prepare()
    reporter = Reporter(database, store)
    store_photos(reporter, modules // (STRINGS * MODULES))
    began = time.process_time()
    reporter.app.projector.catch_up()
    built = time.process_time() - began
    store_telemetry(reporter)
    with sa.create_engine(
        url.replace("://", "+psycopg://"), isolation_level="AUTOCOMMIT"
    ).connect() as connection:
        connection.execute(sa.text("VACUUM ANALYZE"))  # As autovacuum would have done by now.

    with TestClient(create_app([build_on(reporter.app).routes()]), base_url="http://127.0.0.1") as web:
        listed = web.get("/api/v1/findings").json()
        print(f"{modules:,} modules, {listed['total']:,} findings; read model built in {built:.0f} s of CPU")
        finding_id = listed["findings"][0]["id"]

        def median_seconds(send: Callable[[], httpx.Response]) -> float:
            seconds = []
            for _ in range(RUNS):
                began = time.perf_counter()
                send().raise_for_status()
                seconds.append(time.perf_counter() - began)
            return statistics.median(seconds)

        pages = PAGES | {"A module's page": f"/findings/{finding_id}"}
        seconds = {name: median_seconds(lambda path=path: web.get(path)) for name, path in pages.items()}
        review = {"finding_id": finding_id, "action": "confirm", "author": "Benchmark"}
        seconds["A review"] = median_seconds(lambda: web.post("/api/v1/reviews", json=review))
    database.close()
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--modules", type=int, default=300_000)
    sizes = (modules := parser.parse_args().modules) // 10, modules
    with tempfile.TemporaryDirectory() as scratch, Postgres(Path(scratch, "postgres")) as postgres:
        small, large = (
            measure(postgres.create_database(f"plant{size}"), Path(scratch, str(size)), size)
            for size in sizes
        )
    for name in large:
        print(f"{name:<30} {small[name]:.3f} s  {large[name]:.3f} s  ratio {large[name] / small[name]:.1f}")


if __name__ == "__main__":
    main()
