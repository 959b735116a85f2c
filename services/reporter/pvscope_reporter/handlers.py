"""The reporter's handlers. Each stores its event, and then tells whoever waits for that upload."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa
from google.protobuf.message import Message

from pvscope.errors import InputError
from pvscope.events import CAPTURE_ID
from pvscope.outcomes import leave_outcome
from pvscope.store import ObjectStore
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.events_pb2 import CaptureRejected, DeadLetter, ElAnalysed
from pvscope_reporter.db import writes
from pvscope_reporter.db.database import Database
from pvscope_reporter.db.results import Results
from pvscope_reporter.findings import is_sound


class Handlers:
    def __init__(self, database: Database, store: ObjectStore) -> None:
        self._database = database
        self._store = store

    def on_el_analysed(self, event: ElAnalysed) -> list[Message]:
        if not event.model_version or not all(map(is_sound, event.modules)):
            raise InputError("The analysis is malformed. Check that all services are of one version.")
        with self._settling(event.capture) as connection:
            writes.save_analysis(connection, event)
        return []

    def on_rejected(self, event: CaptureRejected) -> list[Message]:
        with self._settling(event.capture) as connection:
            writes.save_refusal(connection, event.capture, event.reason)
        return []

    def on_dead_letter(self, letter: DeadLetter) -> list[Message]:
        capture = letter.capture if CAPTURE_ID.fullmatch(letter.capture.id) else _stand_in(letter)
        reason = (
            f"The service {letter.service} set it aside. {letter.reason} "
            "Once the cause is mended, `pvscope dead-letters --replay` tries it again."
        )
        with self._settling(capture) as connection:
            writes.save_dead_letter(connection, letter, capture, reason)
        return []

    @contextmanager
    def _settling(self, capture: Capture) -> Iterator[sa.Connection]:
        with self._database.transaction() as connection:
            yield connection
            outcome = Results(connection).outcome(capture.id)
        leave_outcome(self._store, capture, outcome)


def _stand_in(letter: DeadLetter) -> Capture:
    """So that even a message that names no capture shows in the report."""
    name = f"(a message on {letter.source_topic})"
    identity = hashlib.sha256(letter.payload_key.encode()).hexdigest()[:32]
    return Capture(id=identity, site="default", inspection="default", name=name, path=name)
