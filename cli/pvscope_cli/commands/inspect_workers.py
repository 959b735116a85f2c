"""Worker processes that analyse pictures for `pvscope inspect`, since threads would contend for the GIL.

Workers only add speed. If one fails or dies, the main process takes over its event and its share of all later
ones, so that an error or a crash has the same outcome as it would without workers.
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
# Forking starts sooner, but Windows cannot fork, and a fork would inherit the locks of libraries' threads.
_SPAWN = multiprocessing.get_context("spawn")


class WorkerPool:
    """A pool of `count` worker processes. Create it in the main thread, since it sets a signal handler."""

    def __init__(self, count: int, settings: Settings, scratch: Path) -> None:
        self._processes: list[BaseProcess] = []
        # None takes the place of a worker that has failed, and means that the work is done in this process.
        self._idle: queue.SimpleQueue[Connection | None] = queue.SimpleQueue()
        # Children inherit that Ctrl-C is ignored. Only this process reacts, and it lets running work finish.
        previous_handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            for _ in range(count):
                self._idle.put(self._start_worker(settings, scratch))
        finally:
            signal.signal(signal.SIGINT, previous_handler)

    def offload(self, service: Service) -> Service:
        """Return the service with its handlers running in the workers, if it analyses pictures."""
        if service.name not in _PICTURE_SERVICES or not self._processes:
            return service
        handlers = {
            kind: partial(self._handle, service.name, handler) for kind, handler in service.handlers.items()
        }
        return replace(service, handlers=handlers)

    def close(self) -> None:
        for process in self._processes:
            process.kill()
            process.join()
        while not self._idle.empty():
            if worker := self._idle.get():
                worker.close()

    def _start_worker(self, settings: Settings, scratch: Path) -> Connection | None:
        try:
            ours, theirs = _SPAWN.Pipe()
            with theirs:
                process = _SPAWN.Process(target=_worker_main, args=(theirs, settings, scratch), daemon=True)
                process.start()
        except OSError:
            return None
        self._processes.append(process)
        return ours

    def _handle(self, service: str, local_handler: Handler, event: Message) -> Sequence[Message]:
        worker = self._idle.get()
        try:
            if worker:
                with suppress(EOFError, OSError):
                    worker.send_bytes(service.encode())
                    _send(worker, [event])
                    return _receive(worker)
                worker.close()
                worker = None
            return local_handler(event)
        finally:
            self._idle.put(worker)


def _worker_main(parent: Connection, settings: Settings, scratch: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Windows it is not inherited.
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    disable_logging()
    context = ServiceContext(settings, FolderStore(scratch / OBJECTS_FOLDER), _publish_nothing, scratch)

    @cache
    def service(name: str) -> Service:
        built = builder(name)(context)
        built.prepare()
        return built

    # On an error, just exit. The parent then handles the event itself, and reports the same error.
    with parent, suppress(Exception):
        while name := parent.recv_bytes().decode():
            (event,) = _receive(parent)
            _send(parent, service(name).handlers[type(event)](event))


def _exit_with_parent() -> None:
    """Exit as soon as the parent dies, so that an orphan cannot write into a run that has been resumed."""
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)


def _publish_nothing(envelope: Envelope) -> NoReturn:
    raise NotImplementedError(f"A handler in a worker must return its {envelope.topic}, not publish it.")


def _send(connection: Connection, events: Sequence[Message]) -> None:
    """Send each event as its topic and its payload. An empty message ends the list."""
    for envelope in map(Envelope.of, events):
        connection.send_bytes(envelope.topic.encode())
        connection.send_bytes(envelope.payload)
    connection.send_bytes(b"")


def _receive(connection: Connection) -> list[Message]:
    topics = iter(connection.recv_bytes, b"")
    return [Envelope(topic.decode(), "", connection.recv_bytes()).open() for topic in topics]
