"""What a run sends: simulated pictures and telemetry, the same each time, by every way in."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvscope.uploads.options import grid_hints
from pvscope.v1.ingest_pb2 import RightView, UploadHeader
from tools.chaos import pictures

SITES = ("east", "north", "west")
_MODULES_A_STRING = 20
_DAMAGED_ONE_IN = 50
_NOTE = "Simulated"


@dataclass(frozen=True)
class File:
    header: UploadHeader
    content: bytes
    rows: int = 0
    is_damaged: bool = False

    @property
    def names(self) -> list[str]:
        return [name for name in (self.header.name, self.header.right.name) if name]


@dataclass(frozen=True)
class Rows:
    site: str
    records: list[dict[str, str | float]]
    by_kafka: bool


Item = File | Rows


@dataclass(frozen=True)
class Size:
    el_photos: int
    thermal_frames: int
    stereo_pairs: int
    batches: int
    rows_a_batch: int


FULL = Size(el_photos=200, thermal_frames=600, stereo_pairs=100, batches=252, rows_a_batch=400)
SHORT = Size(el_photos=8, thermal_frames=52, stereo_pairs=14, batches=27, rows_a_batch=120)


def items_by_kind(size: Size) -> dict[str, list[Item]]:
    return {
        "el": [_el(number) for number in range(size.el_photos)],
        "ir": [_thermal(number) for number in range(size.thermal_frames)],
        "stereo": [_stereo(number) for number in range(size.stereo_pairs)],
        "telemetry": [_telemetry(number, size.rows_a_batch) for number in range(size.batches)],
    }


def plant_file(size: Size) -> bytes:
    serials = [_serial(number) for number in range(size.el_photos)]
    strings = [
        {"name": str(number + 1), "serials": serials[start : start + _MODULES_A_STRING]}
        for number, start in enumerate(range(0, len(serials), _MODULES_A_STRING))
    ]
    facts = {"rated_power": "295 W", "yield": "1500 kWh/kWp", "tariff": "0.20 EUR/kWh"}
    return json.dumps(facts | {"inverters": [{"name": "A", "strings": strings}]}).encode()


def rows_in(item: Item) -> int:
    return item.rows if isinstance(item, File) else len(item.records)


def _serial(number: int) -> str:
    return f"SN{number:05d}"


def _header(kind: str, name: str, site: str = SITES[0]) -> UploadHeader:
    return UploadHeader(kind=kind, name=name, site=site, note=_NOTE)


def _el(number: int) -> File:
    header, photo = _header("el", f"el {number:04d}.jpg"), pictures.el_photo(number)
    header.module = _serial(number)
    header.hints.CopyFrom(grid_hints((pictures.EL_ROWS, pictures.EL_COLS), pictures.EL_CORNERS))
    if number % _DAMAGED_ONE_IN == 7:
        return File(header, photo[: len(photo) // 2], is_damaged=True)
    return File(header, photo)


def _thermal(number: int) -> File:
    return File(_header("ir", f"ir {number:04d}.npy", SITES[1]), pictures.thermal_frame(number))


def _stereo(number: int) -> File:
    left, right = pictures.stereo_views(number)
    header = _header("stereo", f"pair {number:04d} left.png", SITES[2])
    header.size_bytes = len(left)
    header.right.CopyFrom(RightView(name=f"pair {number:04d} right.png", size_bytes=len(right)))
    return File(header, left + right)


def _telemetry(number: int, count: int) -> Item:
    """The sites take turns, and each site's batches come in turn as a file, by gRPC and as JSON on Kafka."""
    place, site = divmod(number, len(SITES))
    random = np.random.default_rng(number)
    start = pd.Timestamp("2026-05-01 06:00") + pd.Timedelta(minutes=place * count)
    times = pd.date_range(start, periods=count, freq="min")
    hour = (times.hour + times.minute / 60).to_numpy()
    sun = np.maximum(np.sin((hour - 6) / 12 * np.pi), 0) * random.normal(850, 20, count)
    air = 18 + 5 * np.sin((hour - 9) / 12 * np.pi) + random.normal(0, 0.1, count)
    columns = {
        "timestamp": times.strftime("%Y-%m-%dT%H:%M:%S"),
        "poa_global": sun,
        "temp_air": air,
        "wind_speed": random.uniform(2, 3, count),
        "temp_module": air + sun / 38 + random.normal(0, 0.3, count),
        "power_ac": 5 * sun * random.normal(1, 0.01, count),
    }
    rows = pd.DataFrame(columns).round(2)
    if way_in := place % 3:
        return Rows(SITES[site], rows.to_dict("records"), by_kafka=way_in == 2)
    header = _header("telemetry", f"log {number:04d}.csv", SITES[site])
    return File(header, rows.to_csv(index=False).encode(), rows=count)
