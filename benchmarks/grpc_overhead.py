"""What a call to `pvscope up` adds to the same work in the caller's process, by the wall clock.

One caller on loopback, without TLS. The two ways take turns, so that both meet the same noise.
"""

import argparse
import io
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.intervals import with_interval
from benchmarks.workloads import pictures, real_week
from pvscope.client import Client
from pvscope.settings import Settings
from pvscope.storage.folder import FolderStore
from pvscope.v1.ir_pb2 import IrOptions
from pvscope.v1.telemetry_pb2 import TelemetryRow
from pvscope_el.analyser import PhotoAnalyser
from pvscope_ir.analyser import FrameAnalyser
from pvscope_thermal.estimate import estimates_at
from pvscope_thermal.messages import read_rows
from pvscope_thermal.sites import Sites
from tools.stack.services import Pvscope

Call = Callable[[], object]

_WARM_UP_CALLS = 5
# A frame takes so long that it gets fewer calls, and so a wider interval.
_FRAMES_SHARE = 0.2


def cell_picture() -> bytes:
    """A piece of a real photo, of a cell's size."""
    file = io.BytesIO()
    with Image.open(pictures("el")[0]) as photo:
        photo.convert("L").crop((1000, 600, 1300, 900)).save(file, "PNG")
    return file.getvalue()


def milliseconds(call: Call) -> float:
    began = time.perf_counter()
    call()
    return 1000 * (time.perf_counter() - began)


def compare(title: str, direct: Call, remote: Call, calls: int) -> None:
    turns = [(milliseconds(direct), milliseconds(remote)) for _ in range(_WARM_UP_CALLS + calls)]
    times = np.array(turns[_WARM_UP_CALLS:])
    (direct_p50, remote_p50), (direct_p99, remote_p99) = np.percentile(times, [50, 99], axis=0)
    added = with_interval(
        lambda rows: np.diff(np.percentile(times[rows], 99, axis=0))[0], range(calls), ".1f"
    )
    print(
        f"{title}, {calls} calls, in ms\n"
        f"  median: direct {direct_p50:.1f}, gRPC {remote_p50:.1f}, added {remote_p50 - direct_p50:.1f}\n"
        f"  p99:    direct {direct_p99:.1f}, gRPC {remote_p99:.1f}, added {added}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=500)
    calls = parser.parse_args().calls
    el, ir = PhotoAnalyser(Settings(), monitored=True), FrameAnalyser(Settings(), monitored=True)
    cell, frame, hour = cell_picture(), pictures("ir")[0].read_bytes(), real_week()[720:780]
    rows = [TelemetryRow(timestamp=str(at), **row) for at, row in hour.to_dict("index").items()]
    with (
        tempfile.TemporaryDirectory() as scratch,
        Pvscope(Path(scratch), ["up", "--data", "data"], {}) as server,
        Client(server.address) as client,
    ):
        model = Sites(FolderStore(Path(scratch, "no models"))).model_of("default")
        compare("An EL cell", partial(el.cell, cell), partial(client.classify_el_cells, [cell]), calls)
        compare(
            "Temperatures for 60 rows",
            lambda: estimates_at(*read_rows(rows), model),
            partial(client.estimate_temperatures, rows),
            calls,
        )
        compare(
            "A thermal frame",
            partial(ir.frame, frame, IrOptions()),
            partial(client.analyse_ir_frame, frame),
            round(_FRAMES_SHARE * calls),
        )


if __name__ == "__main__":
    main()
