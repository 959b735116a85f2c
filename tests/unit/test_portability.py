"""Where Windows differs, its behaviour is imitated here."""

import time
from pathlib import Path

from pvscope.contracts.events import Envelope
from pvscope.runtime.embedded import EmbeddedRuntime
from pvscope.storage import folder
from pvscope.storage.paths import JOURNAL_FOLDER


def refusing_at_first(action):
    refusals = [PermissionError(13, "Access is denied")] * 2

    def imitation(*arguments, **options):
        if refusals:
            raise refusals.pop()
        return action(*arguments, **options)

    return imitation


def test_the_store_waits_for_a_file_that_is_in_use(tmp_path, monkeypatch):
    store = folder.FolderStore(tmp_path)
    store.prepare()
    monkeypatch.setattr(folder, "_FURTHER_TRIES", 2)
    for name in ("replace", "read_bytes"):
        monkeypatch.setattr(Path, name, refusing_at_first(getattr(Path, name)))

    store.put("a", b"1")
    assert store.get("a") == b"1"
    monkeypatch.setattr(Path, "unlink", refusing_at_first(Path.unlink))
    store.delete("a")
    assert not list(store.listing())


def test_the_journal_keeps_its_order_within_one_tick_of_the_clock(tmp_path, monkeypatch):
    store = folder.FolderStore(tmp_path)
    store.prepare()
    monkeypatch.setattr(time, "time_ns", lambda: 10**18)
    runtime, payloads = EmbeddedRuntime(store, workers=1), [bytes([number]) for number in range(12)]

    for payload in payloads:
        runtime.publish(Envelope("telemetry.received", "", payload))

    assert [store.get(entry) for entry in store.keys_in(JOURNAL_FOLDER)] == payloads
