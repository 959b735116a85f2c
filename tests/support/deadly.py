"""A service that some messages kill, in either runtime: `python deadly.py FOLDER embedded|kafka`.

It notes in FOLDER/seen each message that it begins and each that it is done with.
"""

import os
import signal
import sys
import threading
import time
from pathlib import Path

from pvscope.contracts.events import TELEMETRY_FEED
from pvscope.errors import OutageError
from pvscope.runtime.embedded import EmbeddedRuntime
from pvscope.runtime.service import Service
from pvscope.settings import Settings
from pvscope.storage.folder import FolderStore
from pvscope.v1.events_pb2 import DeadLetter, ElCaptured


def main(folder, runtime_name):
    store = FolderStore(folder / "objects")
    store.prepare()

    def note(line):
        with (folder / "seen").open("a") as seen:
            seen.write(f"{line}\n")

    def take(*names):
        if "deadly" in names:
            note("died")
            os.kill(os.getpid(), signal.SIGKILL)
        if (folder / "outage").exists():
            note("waiting")
            raise OutageError("away")
        if "slow" in names:
            time.sleep(0.3)
        note("\n".join(f"done {name}" for name in names))
        return []

    def on_letter(letter):
        note(f"letter {letter.capture.name or store.get(letter.payload_key).decode()}: {letter.reason}")
        return []

    service = Service(
        "trial",
        rpc=None,
        handlers={ElCaptured: lambda event: take(event.capture.name), DeadLetter: on_letter},
        feeds={TELEMETRY_FEED: lambda payloads: take(*map(bytes.decode, payloads))},
    )
    if runtime_name == "embedded":
        runtime = EmbeddedRuntime(store, workers=2)
    else:
        from pvscope.runtime.kafka import KafkaRuntime

        runtime = KafkaRuntime(Settings(), store)
    runtime.start([service], threading.Event())
    time.sleep(300)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
