"""`make bench` and `make bench-train`: runs the benchmarks, and keeps what each prints in out/bench."""

import argparse
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

# Their figures do not depend on what else is running, so they share the cores.
ACCURACY = (
    "stereo_quality",
    "thermal_accuracy",
    "power_accuracy",
    "thermal_alarms",
    "power_telemetry",
    "power_robustness",
    "stereo_cracks",
    "stereo_foreign",
    "image_drift",
    "el_cells",
    "el_regions",
    "el_load",
    "ir_crops",
)
# On one core, in CPU time. They share the cores too.
CPU_TIME = (
    "el_grid",
    "el_grid_peer",
    "el_cells_speed",
    "el_photo_speed",
    "ir_faults",
    "ir_outlines",
    "ir_merging",
    "ir_temperatures",
    "ir_flir_peer",
    "power_speed",
    "thermal_speed",
    "stereo_speed",
    "table_reading",
    "report_memory",
    "inspect_memory",
    "cli_startup",
)
# These read the wall clock or need both cores, so each runs alone.
WALL_CLOCK = (
    "inspect_cores",
    "kafka_replicas",
    "grpc_overhead",
    "fleet",
    "telemetry_throughput",
    "service_footprint",
    "console_scale",
)
TRAININGS = (
    "baselines.resnet50",
    "baselines.visual_words",
    "baselines.manno",
)

_ROOT = Path(__file__).parents[1]
_OUTPUT = _ROOT / "out" / "bench"
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def succeeds(name: str) -> bool:
    started, kept = time.monotonic(), _OUTPUT / f"{name}.txt"
    with kept.open("wb") as output:
        command = [sys.executable, "-u", "-m", f"benchmarks.{name}"]
        status = subprocess.call(command, cwd=_ROOT, env=os.environ | _ONE_THREAD, stdout=output)
    heading = f"## {name}: {'FAILED' if status else 'done'} after {time.monotonic() - started:.0f} s"
    print(f"{heading}\n{kept.read_text(errors='replace')}", flush=True)
    return status == 0


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="run only these")
    parser.add_argument("--train", action="store_true", help="train the slow baselines instead")
    options = parser.parse_args()
    known = TRAININGS if options.train else (*ACCURACY, *CPU_TIME, *WALL_CLOCK)
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"there is no {', '.join(unknown)}; choose from {', '.join(sorted(known))}")
    chosen = [name for name in known if name in (options.names or known)]

    _OUTPUT.mkdir(parents=True, exist_ok=True)
    together = [name for name in chosen if name not in WALL_CLOCK]
    with ThreadPoolExecutor(2) as pool:
        results = dict(zip(together, pool.map(succeeds, together), strict=True))
    results |= {name: succeeds(name) for name in chosen if name in WALL_CLOCK}
    if failed := [name for name, passed in results.items() if not passed]:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
