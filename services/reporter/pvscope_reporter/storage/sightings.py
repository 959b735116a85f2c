"""What the models saw: the modules of EL photos, thermal frames, and the power estimate of each module.

The results of earlier models are kept, and only those of each capture's latest model are read.
"""

import copy
from dataclasses import asdict, dataclass, fields
from typing import Any

import sqlalchemy as sa

from pvscope.contracts.labels import is_fault
from pvscope.contracts.messages import optional_field
from pvscope.v1 import capture_pb2
from pvscope.v1.el_pb2 import ElModule
from pvscope.v1.events_pb2 import ElAnalysed, IrAnalysed, PowerEstimated
from pvscope.v1.power_pb2 import ModulePower
from pvscope_reporter.domain.losses import PowerEstimate
from pvscope_reporter.domain.model import Capture, ElDiagnosis, Sighting, SightingKey
from pvscope_reporter.storage.captures import BY_NAME, CaptureFilter, save_as_analysed, with_active_version
from pvscope_reporter.storage.database import upsert
from pvscope_reporter.storage.inspections import ROWS, InspectionKey, queue_updates
from pvscope_reporter.storage.paging import Listing
from pvscope_reporter.storage.tables import captures, el_sightings, ir_frames, module_powers, power_results

# The columns have the names of the dataclasses' fields.
_CAPTURE, _EL_DIAGNOSIS, _POWER = (
    tuple(field.name for field in fields(each)) for each in (Capture, ElDiagnosis, PowerEstimate)
)
# A power estimate is read only with the very analysis that it was made from.
_IS_OF_THE_ANALYSIS = sa.and_(
    captures.c.id == power_results.c.capture_id, captures.c.precedence == power_results.c.analysed_at_us
)
_POWER_RESULTS = sa.select().select_from(power_results.join(captures, _IS_OF_THE_ANALYSIS))


def capture_from(message: capture_pb2.Capture) -> Capture:
    return Capture(*(getattr(message, name) for name in _CAPTURE))


def el_diagnosis_from(module: ElModule) -> ElDiagnosis:
    cells = ((cell.verdict.labels, cell.verdict.defect_probability) for cell in module.cells)
    return ElDiagnosis.of_cells(cells, module.severity, module.shot_quality)


def power_from(message: ModulePower) -> PowerEstimate:
    low, high = message.interval
    return PowerEstimate(message.relative_power, low, high, optional_field(message, "rated_power_w"))


def save_el_photo(connection: sa.Connection, event: ElAnalysed) -> None:
    if not save_as_analysed(connection, event, len(event.modules)):
        return
    key = {"capture_id": event.capture.id, "model_version": event.model_version}
    connection.execute(el_sightings.delete().filter_by(**key))
    for index, module in enumerate(event.modules):
        diagnosis = el_diagnosis_from(module)
        row = {"module_index": index, "message": module.SerializeToString(deterministic=True)}
        row |= {name: getattr(diagnosis, name) for name in _EL_DIAGNOSIS}
        connection.execute(el_sightings.insert(), key | row)


def list_el_sightings(connection: sa.Connection, shown: CaptureFilter) -> Listing[Sighting]:
    """List the modules of EL photos without their cells, so that a whole plant fits in memory."""
    columns = (
        *captures.c[*_CAPTURE, "model_version", "modules"],
        *el_sightings.c["module_index", *_EL_DIAGNOSIS],
    )
    query = sa.select(*columns).select_from(with_active_version(el_sightings)).where(*shown)
    return Listing(connection, query, (*BY_NAME, el_sightings.c.module_index), _el_sighting)


def read_el_module(connection: sa.Connection, sighting: Sighting) -> ElModule:
    """Read all that the model saw of one module, cell by cell."""
    key = sighting.key._asdict() | {"model_version": sighting.model_version}
    return ElModule.FromString(connection.scalars(sa.select(el_sightings.c.message).filter_by(**key)).one())


@dataclass(frozen=True)
class FrameSummary:
    """A thermal frame without its modules and keypoints, so that a whole flight fits in memory."""

    head: IrAnalysed
    modules: int
    not_judged: int
    faulty: int


def save_thermal_frame(connection: sa.Connection, event: IrAnalysed) -> None:
    modules = event.frame.modules
    if not save_as_analysed(connection, event, len(modules)):
        return
    head = copy.copy(event)
    head.frame.ClearField("modules")
    head.geometry.ClearField("landmark_points")
    head.geometry.ClearField("landmark_descriptors")
    key = {"capture_id": event.capture.id, "model_version": event.model_version}
    columns = {
        "message": event.SerializeToString(deterministic=True),
        "head": head.SerializeToString(deterministic=True),
        "not_judged": sum(not module.label for module in modules),
        "faulty": sum(is_fault(module.label) for module in modules),
    }
    connection.execute(ir_frames.delete().filter_by(**key))
    connection.execute(ir_frames.insert(), key | columns)


def list_thermal_frames(connection: sa.Connection, shown: CaptureFilter) -> Listing[FrameSummary]:
    """List the frames by site, inspection and name."""
    query = sa.select(ir_frames.c.head, captures.c.modules, *ir_frames.c["not_judged", "faulty"])
    query = query.select_from(with_active_version(ir_frames)).where(*shown)
    return Listing(
        connection, query, BY_NAME, lambda row: FrameSummary(IrAnalysed.FromString(row.head), *row[1:4])
    )


def read_thermal_frame(connection: sa.Connection, capture_id: str) -> IrAnalysed:
    query = sa.select(ir_frames.c.message).select_from(with_active_version(ir_frames))
    return IrAnalysed.FromString(connection.scalars(query.where(captures.c.id == capture_id)).one())


def save_powers(connection: sa.Connection, event: PowerEstimated) -> None:
    """Store power-estimator's answer for a capture, unless one for a later upload or analysis is stored."""
    row = {
        "capture_id": event.capture.id,
        "received_at_us": event.capture.received_at.ToMicroseconds(),
        "analysed_at_us": event.analysed_at.ToMicroseconds(),
        "model_version": event.model_version,
        "assumptions": sorted({each for power in event.modules.values() for each in power.assumptions}),
    }
    insert = upsert(connection, power_results).values(row)
    stored, sent = (
        sa.tuple_(each.received_at_us, each.analysed_at_us) for each in (power_results.c, insert.excluded)
    )
    unless_older = insert.on_conflict_do_update(index_elements=["capture_id"], set_=row, where=sent >= stored)
    if connection.execute(unless_older.returning(power_results.c.capture_id)).first() is None:
        return
    queue_updates(connection, InspectionKey.of(event.capture), ROWS, [event.capture.id])
    connection.execute(module_powers.delete().filter_by(capture_id=event.capture.id))
    for index, power in event.modules.items():
        key = {"capture_id": event.capture.id, "module_index": index}
        columns = asdict(power_from(power)) | {"message": power.SerializeToString()}
        connection.execute(module_powers.insert(), key | columns)


def modules_once_complete(connection: sa.Connection, capture: capture_pb2.Capture) -> int | None:
    """Return how many modules an upload shows, or None while its analysis or its power is still to come."""
    received = capture.received_at.ToMicroseconds()
    both = captures.c.received_at_us, power_results.c.received_at_us
    # If a later upload has replaced the analysis or the power, this upload's own will never both be stored.
    is_complete = sa.or_(_IS_OF_THE_ANALYSIS, *(each > received for each in both))
    query = sa.select(captures.c.modules).join(power_results, power_results.c.capture_id == captures.c.id)
    query = query.where(captures.c.id == capture.id, is_complete, *(each >= received for each in both))
    return connection.scalar(query)


def read_powers(connection: sa.Connection, shown: CaptureFilter) -> dict[SightingKey, PowerEstimate]:
    """Read each module's power, without its I-V curve."""
    query = _POWER_RESULTS.join(module_powers, module_powers.c.capture_id == captures.c.id).where(*shown)
    rows = connection.execute(query.add_columns(*module_powers.c["capture_id", "module_index", *_POWER]))
    return {SightingKey(*row[:2]): PowerEstimate(*row[2:]) for row in rows}


def read_module_power(connection: sa.Connection, key: SightingKey) -> ModulePower:
    """Read a module's power with its I-V curve. `read_powers` must have listed the module."""
    query = sa.select(module_powers.c.message).filter_by(**key._asdict())
    return ModulePower.FromString(connection.scalars(query).one())


def power_assumptions(connection: sa.Connection, shown: CaptureFilter) -> list[str]:
    of_each = connection.scalars(_POWER_RESULTS.add_columns(power_results.c.assumptions).where(*shown))
    return sorted({assumption for each in of_each for assumption in each})


def power_model_versions(connection: sa.Connection, shown: CaptureFilter) -> list[str]:
    version = power_results.c.model_version
    return list(
        connection.scalars(_POWER_RESULTS.add_columns(version).where(version != "", *shown).distinct())
    )


def _el_sighting(row: Any) -> Sighting:
    capture = Capture(*row[: len(_CAPTURE)])
    model_version, modules, index, *figures = row[len(_CAPTURE) : len(_CAPTURE) + 3 + len(_EL_DIAGNOSIS)]
    diagnosis = ElDiagnosis(*figures)
    return Sighting(capture, index, model_version, diagnosis, is_alone=modules == 1, modules_in_photo=modules)
