"""How fast telemetry tables are read, in how much memory, and how soon one past the limit is refused.

    python -m benchmarks.table_reading

The tables are simulated. Each case runs in a process of its own, and times are CPU times.
"""

import gzip
import multiprocessing
import tempfile
import time
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pvscope.errors import LimitError
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading import read_records, read_telemetry

ROWS, RECORDS, LIMIT_MB = 500_000, 100_000, 1000


def simulated(rows: int) -> pd.DataFrame:
    index = pd.date_range("2020-01-01", periods=rows, freq="min", name="timestamp")
    noise = np.random.default_rng(0).random(rows)
    sun = np.clip(900 * np.sin((np.arange(rows) % 1440 / 720 - 0.5) * np.pi), 0, None) * noise
    air = 15 + sun / 100 + noise
    columns = {"poa_global": sun, "temp_air": air, "temp_module": air + sun / 35, "wind_speed": 5 * noise}
    return pd.DataFrame(columns | {"power_ac": sun * 50}, index).round(2)


def past_the_limit(folder: Path, text: bytes) -> list[Path]:
    """A table of each kind that unpacks to 1.1 times the limit."""
    megabytes = round(1.1 * LIMIT_MB)
    plain, packed, book, parquet = (folder / f"large.{kind}" for kind in ("csv", "csv.gz", "xlsx", "parquet"))
    with plain.open("wb") as file:
        file.write(text[:1_000_000])
        file.truncate(megabytes * 1_000_000)
    packed.write_bytes(gzip.compress(text[:1_000_000]) * megabytes)
    with (
        zipfile.ZipFile(book, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet1.xml", "w") as sheet,
    ):
        for _ in range(megabytes):
            sheet.write(b"<row><c><v>21.5</v></c></row>".ljust(40) * 25_000)
    group = pa.table({"temp_air": np.full(1_250_000, 21.5)})
    with pq.ParquetWriter(parquet, group.schema, write_statistics=False) as writer:
        for _ in range(megabytes // 10):
            writer.write_table(group)
    return [plain, packed, book, parquet]


def peak_mb() -> float:
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1000


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def measure_file(path: Path, separator: str, decimal: str) -> None:
    before = peak_mb()
    seconds = cpu_seconds(lambda: read_telemetry(path, ReadOptions(), LIMIT_MB))
    memory = (peak_mb() - before) / (path.stat().st_size / 1e6)
    bare = cpu_seconds(lambda: pd.read_csv(path, sep=separator, decimal=decimal))
    print(
        f"{path.name}: {ROWS / seconds:,.0f} rows/s, {seconds / bare:.1f} times pandas.read_csv "
        f"without dates, {memory:.1f} times the file in memory"
    )


def measure_refusal(path: Path) -> None:
    before, start = peak_mb(), time.process_time()
    try:
        read_telemetry(path, ReadOptions(), LIMIT_MB)
    except LimitError:
        print(f"{path.name}: refused in {time.process_time() - start:.1f} s and {peak_mb() - before:.0f} MB")
    else:
        raise AssertionError("The table was not refused.")


def measure_records() -> None:
    rows = simulated(RECORDS)
    records = rows.assign(timestamp=rows.index.astype(str) + "+01:00", site="a").to_dict("records")
    read_records(records[:1], ReadOptions())
    many = cpu_seconds(lambda: read_records(records, ReadOptions()))
    one = cpu_seconds(lambda: [read_records(records[:1], ReadOptions()) for _ in range(100)]) / 100
    print(f"records: {RECORDS / many:,.0f} a second, and {one * 1000:.1f} ms for one")


def apart(work: Callable[..., None], *arguments: object) -> None:
    process = multiprocessing.get_context("spawn").Process(target=work, args=arguments)
    process.start()
    process.join()


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        plain, german = Path(folder, "iso.csv"), Path(folder, "german.csv")
        simulated(ROWS).to_csv(plain)
        table = pd.read_csv(plain, dtype=str)
        stamps = table.timestamp.str
        table["timestamp"] = stamps[8:10] + "-" + stamps[5:7] + "-" + stamps[:4] + stamps[10:16]
        german.write_text(
            table.to_csv(sep=";", index=False).replace(".", ",").replace("-", "."), newline="\r\n"
        )
        apart(measure_file, plain, ",", ".")
        apart(measure_file, german, ";", ",")
        for path in past_the_limit(Path(folder), plain.read_bytes()):
            apart(measure_refusal, path)
    measure_records()


if __name__ == "__main__":
    main()
