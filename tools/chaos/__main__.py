"""`make chaos`. Exits with 0 only if nothing was lost."""

import argparse
import logging
import os
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

from tools.chaos.deployment import Servers
from tools.chaos.disturbances import FULL_PLAN, SHORT_PLAN
from tools.chaos.run import COMMITS_EARLY, Chaos
from tools.chaos.waiting import ChaosError
from tools.chaos.workload import FULL, SHORT, File, rows_in
from tools.stack.kafka import Kafka
from tools.stack.postgres import Postgres
from tools.stack.s3 import S3
from tools.stack.server import ServerStartError, ServerUnavailableError

_FAULTS_SHOWN = 30


def run(folder: Path, *, short: bool, commit_early: bool) -> list[str]:
    began = time.monotonic()

    def tell(line: str) -> None:
        print(f"{time.monotonic() - began:5.0f} s  {line}", flush=True)

    with Kafka(folder / "kafka") as kafka, S3(folder / "s3") as s3, Postgres(folder / "postgres") as postgres:
        chaos = Chaos(Servers(kafka, s3, postgres), folder, SHORT if short else FULL, tell)
        images = sum(len(item.names) for item in chaos.items if isinstance(item, File) and not item.rows)
        tell(f"Sending {images:,} images and {sum(map(rows_in, chaos.items)):,} rows, first undisturbed.")
        calm = chaos.undisturbed()
        files, findings = len(calm.report["files"]), len(calm.report["findings"])
        tell(f"Its report has {files:,} files and {findings:,} findings. Now the same again, disturbed.")
        plan = SHORT_PLAN if short else FULL_PLAN
        return chaos.faults_under(plan, calm, COMMITS_EARLY if commit_early else None)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.chaos", description=__doc__)
    parser.add_argument("--short", action="store_true", help="the form that the tests run")
    parser.add_argument(
        "--commit-early", action="store_true", help="make el-classifier commit before it publishes: must fail"
    )
    options = parser.parse_args()
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # It tells of each try while Kafka is dead.
    os.environ.setdefault("GRPC_VERBOSITY", "ERROR")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder = Path(tempfile.mkdtemp(prefix="pvscope-chaos-"))
    print(f"The logs are in {folder}, and stay there if the run fails.", flush=True)
    try:
        faults = run(folder, short=options.short, commit_early=options.commit_early)
    except (ChaosError, ServerUnavailableError, ServerStartError) as error:
        sys.exit(str(error))
    if faults:
        sys.exit("\n  ".join([f"FAILED, with {len(faults)} faults:", *faults[:_FAULTS_SHOWN]]))
    shutil.rmtree(folder)
    print("Passed: each capture is in the report once, and all results equal the undisturbed run's.")


if __name__ == "__main__":
    main()
