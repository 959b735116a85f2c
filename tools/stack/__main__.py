"""`make stack`: Kafka, S3, PostgreSQL and each service as a process, on loopback, until Ctrl-C."""

import argparse
import signal
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from pvscope_cli.wiring import SERVICES
from tools.stack.kafka import Kafka
from tools.stack.postgres import Postgres
from tools.stack.s3 import S3
from tools.stack.server import ServerStartError, ServerUnavailableError
from tools.stack.services import Pvscope

PEERS = ("ingest", "ir-hotspot", "power-estimator")


def run(folder: Path, running: ExitStack) -> None:
    settings: dict[str, str] = {}
    for launcher in (Kafka, S3, Postgres):
        print(f"Starting {launcher.__name__}", flush=True)
        settings |= running.enter_context(launcher(folder / launcher.__name__.lower())).environment()
    services: dict[str, Pvscope] = {}
    for name in SERVICES:
        if name == "reporter":
            settings |= {
                f"PVSCOPE_{peer.upper().replace('-', '_')}_ADDRESS": services[peer].address for peer in PEERS
            }
        service = services[name] = running.enter_context(Pvscope(folder / name, ["serve", name], settings))
        print(f"{name:<18} gRPC {service.address}   {service.url}/metrics", flush=True)

    print("\nTo add a replica, give it free ports and these settings:")
    print("\n".join(f"  export {name}={value}" for name, value in settings.items()))
    print(f"\nSend photos:  pvscope submit FOLDER --kind el --server {services['ingest'].address} --wait")
    print(f"The console:  {services['reporter'].url}/")
    print(f"Logs:         {folder}\nCtrl-C stops everything and deletes its data.", flush=True)
    while True:
        time.sleep(60)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as running:
        try:
            run(Path(running.enter_context(tempfile.TemporaryDirectory(prefix="pvscope-stack-"))), running)
        except (ServerUnavailableError, ServerStartError) as error:
            sys.exit(str(error))


if __name__ == "__main__":
    main()
