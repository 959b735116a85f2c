"""Which of an inspection's files are done, so that a run that was cut short does none of them again."""

import hashlib
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from pathlib import Path

from pvscope.errors import NotFoundError, OutageError
from pvscope.runtime.delivery import MAX_CRASHES, POISON_REASON, PoisonCount
from pvscope.storage.folder import FolderStore
from pvscope.uploads.sources import Source
from pvscope.v1.ingest_pb2 import UploadResponse
from pvscope_cli.parallel import map_in_order

_DONE = "done"


class Progress:
    """`add` returns once a file has its result. It takes the file, and a reason to refuse it or none."""

    def __init__(self, folder: Path, add: Callable[[Source, str], UploadResponse]) -> None:
        self._is_resumed = folder.exists()
        self._add = add
        self._store = FolderStore(folder)
        self._store.prepare()
        self.done_before = set(self._store.keys_in(_DONE))

    def work(self, sources: Sequence[Source], workers: int) -> Generator[UploadResponse, None, None]:
        # Tables go first and one after another, since of two that differ the later holds.
        tables = [source for source in sources if source.is_table]
        pictures = [source for source in sources if not source.is_table]
        if self._is_resumed:
            for suspect in self._left(tables)[:1] or self._left(pictures)[:workers]:
                self._try_alone(suspect)
        yield from map(self._once, tables)
        with closing(map_in_order(self._once, pictures, workers)) as uploads:
            yield from uploads

    def _left(self, sources: Sequence[Source]) -> list[Source]:
        return [source for source in sources if _key(source) not in self.done_before]

    def _try_alone(self, source: Source) -> None:
        """For a file that may have been in hand at a death."""
        trial = PoisonCount(self._store, _key(source))
        trial.arm()
        try:
            self._once(source, POISON_REASON if trial.crashes >= MAX_CRASHES else "")
        finally:
            with suppress(OutageError):
                trial.disarm()

    def _once(self, source: Source, refusal: str = "") -> UploadResponse:
        with suppress(NotFoundError):
            return UploadResponse.FromString(self._store.get(_key(source)))
        upload = self._add(source, refusal)
        self._store.put(_key(source), upload.SerializeToString())
        return upload


def _key(source: Source) -> str:
    return f"{_DONE}/{hashlib.sha256(repr(source).encode()).hexdigest()[:32]}"
