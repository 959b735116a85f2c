"""Limits on the rate of calls, on concurrent calls and on bytes in flight. docs/access.md has the values."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

import grpc
from cachetools import LRUCache

from pvscope.contracts.rpc import check_deadline
from pvscope.errors import BusyError

POLL_SECONDS = 0.05
_MAX_KEYS = 10_000  # Past this, a RateLimiter forgets the key that it saw longest ago.
_WAIT_SECONDS = 30
_STALL_SECONDS = 60

PartT = TypeVar("PartT")


class RateLimiter:
    """A token bucket for each key, which allows `burst` events at once and refills at `per_second`."""

    def __init__(self, per_second: float, burst: float) -> None:
        self._per_second, self._burst = per_second, max(burst, 1)
        self._buckets: LRUCache[str, tuple[float, float]] = LRUCache(_MAX_KEYS)
        self._lock = threading.Lock()

    def allows(self, key: str) -> bool:
        with self._lock:
            now = time.monotonic()
            level, updated_at = self._buckets.get(key, (self._burst, now))
            level = min(level + (now - updated_at) * self._per_second, self._burst)
            allowed = level >= 1
            self._buckets[key] = (level - 1 if allowed else level), now
            return allowed


class ConcurrencyLimiter:
    """Limits the calls in progress. One token may take only half, so that it cannot shut the others out."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._open: Counter[str] = Counter()
        self._lock = threading.Lock()

    @contextmanager
    def slot_for(self, token_name: str) -> Iterator[None]:
        with self._lock:
            token_is_full = token_name and self._open[token_name] >= self._limit / 2
            if token_is_full or self._open.total() >= self._limit:
                raise BusyError(
                    f"The limit is {self._limit} calls at once, and half of that for one token. "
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
    """An upload's entry in a ByteBudget. `hang_up` cancels the upload."""

    size_bytes: int
    hang_up: Callable[[], object]
    queued_at: float = field(default_factory=time.monotonic)
    silent_since: float | None = None

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Wrap each wait for the sender's next bytes in this, so that a stalled sender can be detected."""
        self.silent_since = time.monotonic()
        try:
            yield
        finally:
            self.silent_since = None


class ByteBudget:
    """Admits uploads in order of arrival, as many as fit the budget. One too large for it is read alone."""

    def __init__(self, max_mb: float) -> None:
        self._max_mb = max_mb
        self._queue: list[QueuedUpload] = []
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._queue)

    @contextmanager
    def in_line(self, size_bytes: int, hang_up: Callable[[], object]) -> Iterator[QueuedUpload]:
        upload = QueuedUpload(size_bytes, hang_up)
        with self._lock:
            self._queue.append(upload)
        try:
            yield upload
        finally:
            with self._lock:
                self._queue.remove(upload)

    def has_turn(self, upload: QueuedUpload) -> bool:
        """Return whether the upload may be read yet. Raises BusyError once it has waited too long.

        If it has to wait, any upload ahead of it whose sender has stalled is cancelled.
        """
        with self._lock:
            ahead = self._queue[: self._queue.index(upload)]
        bytes_ahead = sum(each.size_bytes for each in ahead)
        if not bytes_ahead or not upload.size_bytes or bytes_ahead + upload.size_bytes <= self._max_mb * 1e6:
            return True
        now = time.monotonic()
        for each in ahead:
            if now - (each.silent_since or now) > _STALL_SECONDS:
                each.hang_up()
        if now - upload.queued_at > _WAIT_SECONDS:
            raise BusyError(
                f"Other uploads fill the limit of {self._max_mb:g} MB in flight. "
                "Try again shortly, add a replica, or raise PVSCOPE_MAX_IN_FLIGHT_MB."
            )
        return False


@contextmanager
def reserve_bytes(
    budget: ByteBudget, size_bytes: int, context: grpc.ServicerContext
) -> Iterator[QueuedUpload]:
    """Wait for room in the budget. Nothing is read meanwhile, so gRPC flow control holds the sender back."""
    with budget.in_line(size_bytes, context.cancel) as upload:
        while not budget.has_turn(upload):
            check_deadline(context)
            time.sleep(POLL_SECONDS)
        yield upload


def detect_stalls(upload: QueuedUpload, parts: Iterator[PartT]) -> Iterator[PartT]:
    """Yield the parts of a stream, noting how long the sender keeps the upload waiting for each."""
    while True:
        with upload.listening():
            part = next(parts, None)
        if part is None:
            return
        yield part


class WorkSlots:
    """Lets only a few calls decode and analyse at a time, so that memory does not grow with the callers."""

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
