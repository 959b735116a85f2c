"""Limits on how often and how much at once. docs/access.md states their values."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

import grpc

from pvscope.contracts.rpc import check_deadline
from pvscope.errors import BusyError

POLL_SECONDS = 0.05
_MOST_KEYS = 10_000
_WAIT_SECONDS = 30
_STALL_SECONDS = 60
PartT = TypeVar("PartT")


class RateLimiter:
    """Each key may have `burst` events at once, and then `per_second`."""

    def __init__(self, per_second: float, burst: float) -> None:
        self._per_second, self._burst = per_second, max(burst, 1)
        self._left: dict[str, tuple[float, float]] = {}
        self._lock = threading.Lock()

    def allows(self, key: str) -> bool:
        with self._lock:
            now = time.monotonic()
            left, then = self._left.pop(key, (self._burst, now))
            left = min(left + (now - then) * self._per_second, self._burst)
            self._left[key] = left - (left >= 1), now
            if len(self._left) > _MOST_KEYS:
                del self._left[next(iter(self._left))]
            return left >= 1


class ConcurrencyLimiter:
    """One token may take half of the places, so that it cannot shut the others out."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._open: Counter[str] = Counter()
        self._lock = threading.Lock()

    @contextmanager
    def one_of(self, token_name: str) -> Iterator[None]:
        with self._lock:
            if self._open.total() >= self._most or (token_name and self._open[token_name] >= self._most / 2):
                raise BusyError(
                    f"The limit is {self._most} calls at once, and half of that for one token. "
                    "Try again shortly, or raise PVSCOPE_MAX_CALLS."
                )
            self._open[token_name] += 1
        try:
            yield
        finally:
            with self._lock:
                self._open[token_name] -= 1


@dataclass(eq=False)
class QueuedUpload:
    """An upload's place in the line."""

    size_bytes: int
    hang_up: Callable[[], object]
    came_at: float = field(default_factory=time.monotonic)
    silent_since: float | None = None

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Stands round each wait for the sender's next bytes."""
        self.silent_since = time.monotonic()
        try:
            yield
        finally:
            self.silent_since = None


class ByteBudget:
    """Uploads are read in the order of their coming, as many as fit. One that never fits goes alone."""

    def __init__(self, max_mb: float) -> None:
        self._max_mb = max_mb
        self._line: list[QueuedUpload] = []
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._line)

    @contextmanager
    def in_line(self, size_bytes: int, hang_up: Callable[[], object]) -> Iterator[QueuedUpload]:
        place = QueuedUpload(size_bytes, hang_up)
        with self._lock:
            self._line.append(place)
        try:
            yield place
        finally:
            with self._lock:
                self._line.remove(place)

    def has_turn(self, place: QueuedUpload) -> bool:
        """Raises BusyError once it has waited long. A sender that has fallen silent loses its place."""
        with self._lock:
            ahead = self._line[: self._line.index(place)]
        taken = sum(each.size_bytes for each in ahead)
        if not taken or not place.size_bytes or taken + place.size_bytes <= self._max_mb * 1e6:
            return True
        now = time.monotonic()
        for each in ahead:
            if now - (each.silent_since or now) > _STALL_SECONDS:
                each.hang_up()
        if now - place.came_at > _WAIT_SECONDS:
            raise BusyError(
                f"Other uploads fill the limit of {self._max_mb:g} MB in flight. "
                "Try again shortly, add a replica, or raise PVSCOPE_MAX_IN_FLIGHT_MB."
            )
        return False


@contextmanager
def reserve_bytes(
    budget: ByteBudget, size_bytes: int, context: grpc.ServicerContext
) -> Iterator[QueuedUpload]:
    """While the call waits, nothing of it is read, so gRPC's flow control holds the sender back."""
    with budget.in_line(size_bytes, context.cancel) as place:
        while not budget.has_turn(place):
            check_deadline(context)
            time.sleep(POLL_SECONDS)
        yield place


def detect_stalls(place: QueuedUpload, parts: Iterator[PartT]) -> Iterator[PartT]:
    while True:
        with place.listening():
            part = next(parts, None)
        if part is None:
            return
        yield part


class WorkSlots:
    """Lets a few calls decode and analyse at a time, so that memory does not grow with the callers."""

    def __init__(self, count: int) -> None:
        self._free = threading.BoundedSemaphore(count)

    @contextmanager
    def taken(self, context: grpc.ServicerContext) -> Iterator[None]:
        while not self._free.acquire(timeout=0.1):
            check_deadline(context)
        try:
            check_deadline(context)
            yield
        finally:
            self._free.release()
