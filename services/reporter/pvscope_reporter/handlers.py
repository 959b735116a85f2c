"""The reporter's handlers. Each stores its event, and then tells whoever waits for that upload."""

from google.protobuf.message import Message

from pvscope.contracts.events import CAPTURE_ID
from pvscope.contracts.names import DEFAULT_NAME, short_hash
from pvscope.runtime.service import Handler
from pvscope.storage.object_store import ObjectStore
from pvscope.storage.outcomes import ANALYSED, REJECTED, has_power_estimator, outcome_of, store_outcome
from pvscope.v1 import events_pb2 as events
from pvscope.v1.capture_pb2 import Capture
from pvscope_reporter import power, stereo
from pvscope_reporter.db import dead_letters
from pvscope_reporter.db.captures import settle_as_rejected
from pvscope_reporter.db.database import Database
from pvscope_reporter.el import stored as el_stored
from pvscope_reporter.ir import stored as ir_stored
from pvscope_reporter.telemetry import stored as telemetry_stored


class Handlers:
    def __init__(self, database: Database, store: ObjectStore) -> None:
        self._database = database
        self._store = store

    def by_event(self) -> dict[type[Message], Handler]:
        return {
            events.ElAnalysed: self._on_el_analysed,
            events.IrAnalysed: self._on_ir_analysed,
            events.ThermalEstimated: self._on_thermal_estimated,
            events.PowerEstimated: self._on_power_estimated,
            events.StereoEncoded: self._on_stereo_encoded,
            events.CaptureRejected: self._on_rejected,
            events.DeadLetter: self._on_dead_letter,
        }

    def _on_el_analysed(self, event: events.ElAnalysed) -> list[Message]:
        with self._database.transaction() as connection:
            el_stored.save(connection, event)
        return self._tell_analysed(event.capture, len(event.modules))

    def _on_ir_analysed(self, event: events.IrAnalysed) -> list[Message]:
        with self._database.transaction() as connection:
            ir_stored.save(connection, event)
        return self._tell_analysed(event.capture, len(event.frame.modules))

    def _on_thermal_estimated(self, event: events.ThermalEstimated) -> list[Message]:
        with self._database.transaction() as connection:
            telemetry_stored.save_temperatures(connection, event, self._store)
        return self._tell_analysed(event.capture, 0) if event.HasField("file") else []

    def _on_power_estimated(self, event: events.PowerEstimated) -> list[Message]:
        is_telemetry = event.HasField("performance")
        with self._database.transaction() as connection:
            if is_telemetry:
                telemetry_stored.save_performance(connection, event, self._store)
            if is_telemetry and not event.HasField("file"):
                return []
            power.save(connection, event)
        return self._tell_if_complete(event.capture)

    def _on_stereo_encoded(self, event: events.StereoEncoded) -> list[Message]:
        with self._database.transaction() as connection:
            stereo.save(connection, event)
        return self._tell(event.capture, ANALYSED)

    def _on_rejected(self, event: events.CaptureRejected) -> list[Message]:
        with self._database.transaction() as connection:
            settle_as_rejected(connection, event.capture, event.reason, dead_letter=False)
            if event.HasField("right"):
                settle_as_rejected(connection, event.right, event.reason, dead_letter=False)
        return self._tell(event.capture, REJECTED, event.reason)

    def _on_dead_letter(self, letter: events.DeadLetter) -> list[Message]:
        capture = letter.capture if CAPTURE_ID.fullmatch(letter.capture.id) else _stand_in(letter)
        reason = (
            f"The service {letter.service} set it aside. {letter.reason} "
            "On a server, `pvscope dead-letters --replay` tries it again."
        )
        with self._database.transaction() as connection:
            settle_as_rejected(connection, capture, reason, dead_letter=True)
            dead_letters.save(connection, letter)
        return self._tell(capture, REJECTED, reason)

    def _tell_analysed(self, capture: Capture, modules: int) -> list[Message]:
        if has_power_estimator(self._store):
            return self._tell_if_complete(capture)
        return self._tell(capture, ANALYSED, modules=modules)

    def _tell_if_complete(self, capture: Capture) -> list[Message]:
        """Asked after the commit, so that of two replicas with a half each, the later sees both."""
        with self._database.snapshot() as connection:
            modules = power.modules_once_complete(connection, capture)
        return [] if modules is None else self._tell(capture, ANALYSED, modules=modules)

    def _tell(self, capture: Capture, status: str, reason: str = "", modules: int = 0) -> list[Message]:
        store_outcome(self._store, capture, outcome_of(capture, status, reason, modules))
        return []


def _stand_in(letter: events.DeadLetter) -> Capture:
    """So that even a message that names no capture shows in the report."""
    name = f"(a message on {letter.source_topic})"
    identity = short_hash(letter.payload_key)
    return Capture(id=identity, site=DEFAULT_NAME, inspection=DEFAULT_NAME, name=name, path=name)
