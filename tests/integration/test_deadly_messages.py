"""Real processes that a message kills, and others that die with a sound message in hand."""

import asyncio
import os
import subprocess
import sys
import uuid
from contextlib import contextmanager
from pathlib import Path

import pytest

from pvscope.contracts.events import Envelope
from pvscope.runtime.delivery import MAX_CRASHES, POISON_REASON
from pvscope.runtime.embedded import EmbeddedRuntime
from pvscope.runtime.kafka_cluster import Cluster
from pvscope.settings import Settings
from pvscope.storage.folder import FolderStore
from pvscope.v1.events_pb2 import ElCaptured
from tests.support.events import capture
from tests.support.running import eventually, produce

PROGRAM = Path(__file__).parents[1] / "support" / "deadly.py"


class Consumer:
    def __init__(self, folder, settings):
        self.folder, self.settings = folder, settings
        self.store = FolderStore(folder / "objects")
        self.store.prepare()
        (folder / "seen").touch()

    def send(self, *names):
        envelopes = [Envelope.of(ElCaptured(capture=capture(name))) for name in names]
        if self.settings:
            produce(self.settings, "el.captured", *(each.payload for each in envelopes))
            return
        for envelope in envelopes:
            EmbeddedRuntime(self.store, workers=1).publish(envelope)

    def seen(self):
        return (self.folder / "seen").read_text().splitlines()

    @contextmanager
    def running(self):
        command = [sys.executable, "-P", PROGRAM, self.folder, "kafka" if self.settings else "embedded"]
        with subprocess.Popen(command, env=os.environ | self.settings, stdout=subprocess.DEVNULL) as process:
            try:
                yield process
            finally:
                process.kill()

    def restart_until(self, *lines):
        for _ in range(10):
            with self.running() as process:
                eventually(lambda: process.poll() or set(lines) <= set(self.seen()))
                if not process.returncode:
                    return
        pytest.fail("it dies for ever")


@pytest.fixture
def on_a_broker(kafka, tmp_path):
    own = {"kafka_prefix": f"{uuid.uuid4().hex[:8]}.", "kafka_partitions": 1, "kafka_session_seconds": 1.5}
    asyncio.run(Cluster.of(Settings(kafka_servers=kafka.address, **own)).create_topics())
    settings = {f"PVSCOPE_{name.upper()}": str(value) for name, value in own.items()}
    return Consumer(tmp_path, kafka.environment() | settings)


@pytest.fixture
def embedded(tmp_path):
    return Consumer(tmp_path, {})


@pytest.mark.parametrize("runtime", ["embedded", "on_a_broker"])
def test_a_message_that_kills_its_process_is_set_aside_and_its_neighbours_are_not(request, runtime):
    consumer = request.getfixturevalue(runtime)
    consumer.send("slow", "deadly", "next", "last")
    letter = f"letter deadly: {POISON_REASON}"
    consumer.restart_until("done slow", "done next", "done last", letter)
    assert {line for line in consumer.seen() if line.startswith("letter")} == {letter}
    assert MAX_CRASHES <= consumer.seen().count("died") <= MAX_CRASHES + 1


def test_the_deadly_message_of_a_batch_is_found(on_a_broker):
    names = [*map(str, range(20)), "deadly", "last"]
    produce(on_a_broker.settings, "telemetry.json", *map(str.encode, names))
    letter = f"letter deadly: {POISON_REASON}"
    on_a_broker.restart_until(letter, *(f"done {name}" for name in names if name != "deadly"))
    assert {line for line in on_a_broker.seen() if line.startswith("letter")} == {letter}


def test_kills_during_an_outage_do_not_count_against_the_message_in_hand(embedded):
    embedded.send("sound")
    (embedded.folder / "outage").touch()
    for _ in range(MAX_CRASHES + 1):
        waits = embedded.seen().count("waiting")
        with embedded.running():
            eventually(lambda waits=waits: embedded.seen().count("waiting") > waits + 1)
    (embedded.folder / "outage").unlink()
    with embedded.running():
        eventually(lambda: not embedded.store.keys_in("pending"))
    assert (embedded.seen()[-1], embedded.store.keys_in("trials")) == ("done sound", [])
