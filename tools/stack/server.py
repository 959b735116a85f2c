"""What the launchers share: one child process, its log, and waiting until it is ready."""

import signal
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil

_START_SECONDS = 120
_STOP_SECONDS = 20
_POLL_SECONDS = 0.05
_TAIL_LINES = 30


class ServerUnavailableError(Exception):
    """This machine lacks the server. The message says how to get it."""


class ServerStartError(Exception):
    """The server is installed but did not come up. The message ends with the tail of its log."""


class Server(ABC):
    """A server with its data and log in `folder`. It can start again, on the same ports and data."""

    stop_signal = signal.SIGTERM

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self.log_file = self.folder / f"{type(self).__name__.lower()}.log"
        self._log_start = 0
        self._process: subprocess.Popen[bytes] | None = None
        self._watchdog: subprocess.Popen[bytes] | None = None

    @abstractmethod
    def environment(self) -> dict[str, str]:
        """The settings that point pvscope at this server."""

    @abstractmethod
    def _launch(self) -> subprocess.Popen[bytes]:
        """Set up the data on first use, and spawn the server."""

    @abstractmethod
    def _is_ready(self) -> bool:
        """Whether a client would be served now."""

    @property
    def pid(self) -> int | None:
        """The id of the process, while it runs."""
        return self._process.pid if self._process and self._process.poll() is None else None

    def start(self) -> None:
        """Launch the server, unless it runs already, and wait until it is ready."""
        if self.pid:
            return
        self._reap()
        self.folder.mkdir(parents=True, exist_ok=True)
        self._log_start = self.log_file.stat().st_size if self.log_file.exists() else 0
        try:
            self._process = self._launch()
            self._watchdog = _spawn_watchdog(self._process.pid, self.stop_signal)
            self._wait_until_ready()
        except BaseException:
            self.stop()
            raise

    def kill(self) -> None:
        """End the server and its children with signal 9, as a crash would."""
        if self.pid:
            parent = psutil.Process(self.pid)
            parent.suspend()  # So that it neither forks nor reacts to its children's deaths.
            family = [*parent.children(recursive=True), parent]
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            while any(_is_alive(process) for process in family):
                time.sleep(_POLL_SECONDS)
        self._reap()

    def freeze(self) -> None:
        """Halt the process wherever it is, as a long pause of its machine would."""
        if self._process:
            self._process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        if self._process:
            self._process.send_signal(signal.SIGCONT)

    def stop(self) -> None:
        """Shut the server down in good order, or kill it if that takes too long."""
        if self._process:
            self._process.send_signal(self.stop_signal)
            self.thaw()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_STOP_SECONDS)
        self.kill()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_exception: object) -> None:
        self.stop()

    def _spawn(self, command: Sequence[str | Path], **options: Any) -> subprocess.Popen[bytes]:
        # In a process group of its own, it outlasts Ctrl-C until its clients have shut down.
        with self.log_file.open("ab") as log:
            return subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True, **options
            )

    def _run_setup(self, command: Sequence[str | Path], **options: Any) -> None:
        if self._spawn(command, **options).wait() != 0:
            raise self._start_error("could not set up its data")

    def _log_since_start(self) -> str:
        with self.log_file.open("rb") as log:
            log.seek(self._log_start)
            return log.read().decode(errors="replace")

    def _wait_until_ready(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not self._is_ready():
            if not self.pid:
                raise self._start_error("ended while starting")
            if time.monotonic() > deadline:
                raise self._start_error(f"was not ready after {_START_SECONDS} s")
            time.sleep(_POLL_SECONDS)

    def _start_error(self, what_happened: str) -> ServerStartError:
        tail = "\n".join(self._log_since_start().splitlines()[-_TAIL_LINES:])
        return ServerStartError(f"{type(self).__name__} {what_happened}. The end of {self.log_file}:\n{tail}")

    def _reap(self) -> None:
        if self._watchdog:
            self._watchdog.kill()
            self._watchdog.communicate()
        if self._process:
            self._process.wait()
        self._process = self._watchdog = None


def _spawn_watchdog(pid: int, stop_signal: signal.Signals) -> subprocess.Popen[bytes]:
    """A shell that stops the server once its input closes, which happens however this process dies."""
    script = f"read -r _; kill -{stop_signal.value} {pid}; kill -CONT {pid}"
    return subprocess.Popen(["/bin/sh", "-c", script], stdin=subprocess.PIPE, start_new_session=True)


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
