"""Processes that analyse an inspection's pictures, since threads would wait for Python's lock.

A worker only lends its core. Where one fails or dies, this process does that work and all further work in
its place, so an error or a death ends just as it would without workers.
"""

import multiprocessing
import os
import queue
import signal
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import NoReturn

from google.protobuf.message import Message

from pvscope.contracts.events import Envelope
from pvscope.observability.logs import disable_logging
from pvscope.runtime.service import Handler, Service, ServiceContext
from pvscope.settings import Settings
from pvscope.storage.folder import FolderStore
from pvscope.storage.paths import OBJECTS_FOLDER
from pvscope_cli.wiring import builder

# These keep no state, so any process may take any of their events.
_PICTURE_SERVICES = ("el-classifier", "ir-hotspot", "stereo-codec")
# A fork would start sooner, but Windows has none, and libraries have threads whose locks it would inherit.
_CONTEXT = multiprocessing.get_context("spawn")


class WorkerPool:
    """Make it in the main thread."""

    def __init__(self, count: int, settings: Settings, scratch: Path) -> None:
        self._processes: list[BaseProcess] = []
        self._free: queue.SimpleQueue[Connection | None] = queue.SimpleQueue()
        # Ctrl-C is for this process, which lets work in hand end. A child inherits that it is ignored.
        on_interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            for _ in range(count):
                self._free.put(self._started(settings, scratch))
        finally:
            signal.signal(signal.SIGINT, on_interrupt)

    def employed_by(self, service: Service) -> Service:
        """The same service, whose handlers run in the workers if they analyse pictures."""
        if service.name not in _PICTURE_SERVICES or not self._processes:
            return service
        handlers = {kind: partial(self._handle, service.name, own) for kind, own in service.handlers.items()}
        return replace(service, handlers=handlers)

    def close(self) -> None:
        for process in self._processes:
            process.kill()
            process.join()
        while not self._free.empty():
            if worker := self._free.get():
                worker.close()

    def _started(self, settings: Settings, scratch: Path) -> Connection | None:
        try:
            ours, theirs = _CONTEXT.Pipe()
            with theirs:
                process = _CONTEXT.Process(target=_work, args=(theirs, settings, scratch), daemon=True)
                process.start()
        except OSError:
            return None
        self._processes.append(process)
        return ours

    def _handle(self, service: str, here: Handler, event: Message) -> Sequence[Message]:
        worker = self._free.get()
        try:
            if worker:
                with suppress(EOFError, OSError):
                    worker.send_bytes(service.encode())
                    _send(worker, [event])
                    return _receive(worker)
                worker.close()
                worker = None
            return here(event)
        finally:
            self._free.put(worker)


def _work(parent: Connection, settings: Settings, scratch: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Windows it is not inherited.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    disable_logging()
    context = ServiceContext(settings, FolderStore(scratch / OBJECTS_FOLDER), _publish_nothing, scratch)

    @cache
    def service(name: str) -> Service:
        built = builder(name)(context)
        built.prepare()
        return built

    # The parent will meet the same error, and tell of it.
    with parent, suppress(Exception):
        while name := parent.recv_bytes().decode():
            (event,) = _receive(parent)
            _send(parent, service(name).handlers[type(event)](event))


def _end_with_parent() -> None:
    """At once, so that it cannot write into a run that has been taken up again."""
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)


def _publish_nothing(envelope: Envelope) -> NoReturn:
    raise NotImplementedError(f"A handler in a worker must return its {envelope.topic}, not publish it.")


def _send(connection: Connection, events: Sequence[Message]) -> None:
    for envelope in map(Envelope.of, events):
        connection.send_bytes(envelope.topic.encode())
        connection.send_bytes(envelope.payload)
    connection.send_bytes(b"")


def _receive(connection: Connection) -> list[Message]:
    topics = iter(connection.recv_bytes, b"")
    return [Envelope(topic.decode(), "", connection.recv_bytes()).open() for topic in topics]
