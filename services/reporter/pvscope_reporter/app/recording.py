"""The reporter's event handlers. Each checks and stores its event, and then reports the upload's outcome.

The outcome goes to the object store, where ingest reads it for `submit --wait`.
"""

import json
import math

from google.protobuf.message import Message

from pvscope.contracts.events import CAPTURE_ID
from pvscope.contracts.labels import DEFECTS, FAULTS, HEALTHY, PATTERNS, SEVERITIES
from pvscope.contracts.messages import message_to_dict
from pvscope.contracts.names import DEFAULT_NAME, short_hash
from pvscope.errors import InputError
from pvscope.runtime.service import Handler
from pvscope.storage.object_store import ObjectStore
from pvscope.storage.outcomes import ANALYSED, REJECTED, has_power_estimator, outcome_of, store_outcome
from pvscope.v1 import events_pb2 as events
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.el_pb2 import ElModule
from pvscope.v1.power_pb2 import ModulePower
from pvscope_reporter.app.thermal_findings import can_be_merged
from pvscope_reporter.storage import sightings, stereo, telemetry
from pvscope_reporter.storage.captures import MALFORMED, save_as_rejected, save_dead_letter
from pvscope_reporter.storage.database import Database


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
        _require(bool(event.model_version) and all(map(_is_valid_el_module, event.modules)))
        with self._database.transaction() as connection:
            sightings.save_el_photo(connection, event)
        return self._report_analysed(event.capture, len(event.modules))

    def _on_ir_analysed(self, event: events.IrAnalysed) -> list[Message]:
        _require(_is_valid_frame(event))
        with self._database.transaction() as connection:
            sightings.save_thermal_frame(connection, event)
        return self._report_analysed(event.capture, len(event.frame.modules))

    def _on_thermal_estimated(self, event: events.ThermalEstimated) -> list[Message]:
        with self._database.transaction() as connection:
            telemetry.save_temperatures(connection, event, self._store)
        return self._report_analysed(event.capture, 0) if event.HasField("file") else []

    def _on_power_estimated(self, event: events.PowerEstimated) -> list[Message]:
        is_telemetry = event.HasField("performance")
        with self._database.transaction() as connection:
            if is_telemetry:
                telemetry.save_performance(connection, event, self._store)
            if is_telemetry and not event.HasField("file"):
                return []  # Streamed rows are no upload, so nobody waits for their outcome.
            _require(all(map(_is_valid_power, event.modules.values())))
            sightings.save_powers(connection, event)
        return self._report_if_complete(event.capture)

    def _on_stereo_encoded(self, event: events.StereoEncoded) -> list[Message]:
        _require(math.isfinite(event.figures.loss_db + event.figures.plain_loss_db))
        with self._database.transaction() as connection:
            stereo.save_pair(connection, event)
        return self._report(event.capture, ANALYSED)

    def _on_rejected(self, event: events.CaptureRejected) -> list[Message]:
        with self._database.transaction() as connection:
            save_as_rejected(connection, event.capture, event.reason, dead_letter=False)
            if event.HasField("right"):
                save_as_rejected(connection, event.right, event.reason, dead_letter=False)
        return self._report(event.capture, REJECTED, event.reason)

    def _on_dead_letter(self, letter: events.DeadLetter) -> list[Message]:
        capture = letter.capture if CAPTURE_ID.fullmatch(letter.capture.id) else _placeholder_for(letter)
        reason = (
            f"The service {letter.service} set it aside. {letter.reason} "
            "On a server, `pvscope dead-letters --replay` tries it again."
        )
        with self._database.transaction() as connection:
            save_as_rejected(connection, capture, reason, dead_letter=True)
            save_dead_letter(connection, letter)
        return self._report(capture, REJECTED, reason)

    def _report_analysed(self, capture: Capture, modules: int) -> list[Message]:
        if has_power_estimator(self._store):
            return self._report_if_complete(capture)
        return self._report(capture, ANALYSED, modules=modules)

    def _report_if_complete(self, capture: Capture) -> list[Message]:
        """Report an upload once both its analysis and its power are stored.

        Two replicas may store one each. This runs after the commit, so the later of them sees both.
        """
        with self._database.snapshot() as connection:
            modules = sightings.modules_once_complete(connection, capture)
        return [] if modules is None else self._report(capture, ANALYSED, modules=modules)

    def _report(self, capture: Capture, status: str, reason: str = "", modules: int = 0) -> list[Message]:
        store_outcome(self._store, capture, outcome_of(capture, status, reason, modules))
        return []


def _placeholder_for(letter: events.DeadLetter) -> Capture:
    """Make up a capture for a message that names none, so that it still shows in the report."""
    name = f"(a message on {letter.source_topic})"
    capture_id = short_hash(letter.payload_key)
    return Capture(id=capture_id, site=DEFAULT_NAME, inspection=DEFAULT_NAME, name=name, path=name)


def _require(is_valid: bool) -> None:
    """Refuse a malformed result. Once stored, it would break every report that it is in."""
    if not is_valid:
        raise InputError(MALFORMED)


def _is_valid_el_module(module: ElModule) -> bool:
    figures = [module.grid_confidence, module.brightness.dark_share]
    figures += [point.x + point.y for point in module.grid]
    figures += [cell.verdict.defect_probability + cell.brightness.dark_share for cell in module.cells]
    figures += [module.shot_quality, *(pattern.confidence for pattern in module.patterns)]
    figures += [cell.verdict.inactive_share for cell in module.cells]
    regions = (region for cell in module.cells for region in cell.verdict.regions)
    figures += [sum(region.box) + region.area_share + region.confidence for region in regions]
    return (
        len(module.grid) == (module.rows + 1) * (module.cols + 1)
        and all(map(math.isfinite, figures))
        and all(label in DEFECTS for cell in module.cells for label in cell.verdict.labels)
        and all(cell.row < module.rows and cell.col < module.cols for cell in module.cells)
        and all(pattern.name in PATTERNS for pattern in module.patterns)
        and (module.severity in SEVERITIES or not module.HasField("severity"))
    )


def _is_valid_frame(event: events.IrAnalysed) -> bool:
    try:
        json.dumps(message_to_dict(event.frame), allow_nan=False)
    except ValueError:
        return False
    are_modules_valid = all(
        len(module.corners) == 4
        and (module.label in ("", HEALTHY) or (module.label in FAULTS and module.severity in SEVERITIES))
        for module in event.frame.modules
    )
    return bool(event.model_version) and are_modules_valid and can_be_merged(event)


def _is_valid_power(power: ModulePower) -> bool:
    curves = power.curve.currents_a, power.curve.voltages_v, power.curve.healthy_voltages_v
    figures = [power.relative_power, power.series_resistance_ohm, power.rated_power_w, *power.interval]
    figures += [*power.cell_loss_shares, *(figure for curve in curves for figure in curve)]
    return (
        len(power.interval) == 2
        and len(set(map(len, curves))) == 1
        and max(curves[0], default=0) > 0 < max(curves[2])
        and all(map(math.isfinite, figures))
    )
