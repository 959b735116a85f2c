"""The reporter's handlers. Each stores its event, and then tells whoever waits for that upload."""

import hashlib

from google.protobuf.message import Message

from pvscope.events import CAPTURE_ID
from pvscope.outcomes import ANALYSED, REJECTED, leave_outcome, outcome_of
from pvscope.service import Handler
from pvscope.store import ObjectStore
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.events_pb2 import CaptureRejected, DeadLetter, ElAnalysed, IrAnalysed
from pvscope_reporter.db import dead_letters
from pvscope_reporter.db.captures import settle_as_rejected
from pvscope_reporter.db.database import Database
from pvscope_reporter.el import stored as el_stored
from pvscope_reporter.ir import stored as ir_stored


class Handlers:
    def __init__(self, database: Database, store: ObjectStore) -> None:
        self._database = database
        self._store = store

    def by_event(self) -> dict[type[Message], Handler]:
        return {
            ElAnalysed: self._on_el_analysed,
            IrAnalysed: self._on_ir_analysed,
            CaptureRejected: self._on_rejected,
            DeadLetter: self._on_dead_letter,
        }

    def _on_el_analysed(self, event: ElAnalysed) -> list[Message]:
        with self._database.transaction() as connection:
            el_stored.save(connection, event)
        return self._tell(event.capture, ANALYSED, modules=len(event.modules))

    def _on_ir_analysed(self, event: IrAnalysed) -> list[Message]:
        with self._database.transaction() as connection:
            ir_stored.save(connection, event)
        return self._tell(event.capture, ANALYSED, modules=len(event.frame.modules))

    def _on_rejected(self, event: CaptureRejected) -> list[Message]:
        with self._database.transaction() as connection:
            settle_as_rejected(connection, event.capture, event.reason, dead_letter=False)
        return self._tell(event.capture, REJECTED, event.reason)

    def _on_dead_letter(self, letter: DeadLetter) -> list[Message]:
        capture = letter.capture if CAPTURE_ID.fullmatch(letter.capture.id) else _stand_in(letter)
        reason = (
            f"The service {letter.service} set it aside. {letter.reason} "
            "On a server, `pvscope dead-letters --replay` tries it again."
        )
        with self._database.transaction() as connection:
            settle_as_rejected(connection, capture, reason, dead_letter=True)
            dead_letters.save(connection, letter)
        return self._tell(capture, REJECTED, reason)

    def _tell(self, capture: Capture, status: str, reason: str = "", modules: int = 0) -> list[Message]:
        leave_outcome(self._store, capture, outcome_of(capture, status, reason, modules))
        return []


def _stand_in(letter: DeadLetter) -> Capture:
    """So that even a message that names no capture shows in the report."""
    name = f"(a message on {letter.source_topic})"
    identity = hashlib.sha256(letter.payload_key.encode()).hexdigest()[:32]
    return Capture(id=identity, site="default", inspection="default", name=name, path=name)
