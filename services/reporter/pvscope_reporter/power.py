"""power-estimator's answers in the database."""

import math
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Self

import sqlalchemy as sa

from pvscope.contracts.messages import optional_field
from pvscope.errors import InputError
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.events_pb2 import PowerEstimated
from pvscope.v1.power_pb2 import ModulePower
from pvscope_reporter.db.captures import MALFORMED, Shown
from pvscope_reporter.db.database import upsert
from pvscope_reporter.db.marks import mark_capture
from pvscope_reporter.db.tables import captures, module_powers, power_results

_ANSWERS_THE_ANALYSIS = sa.and_(
    captures.c.id == power_results.c.capture_id, captures.c.precedence == power_results.c.analysed_at_us
)


def is_of_one_module(assumption: str) -> bool:
    """Told by its words, since stored results mark it in no other way."""
    return " taken to " in assumption


@dataclass(frozen=True, slots=True)
class PowerFigures:
    """Enough to order and to add up the findings, without reading their curves."""

    relative_power: float
    low: float
    high: float
    rated_power_w: float | None

    @classmethod
    def of(cls, power: ModulePower) -> Self:
        return cls(
            power.relative_power, power.interval[0], power.interval[1], optional_field(power, "rated_power_w")
        )


def save(connection: sa.Connection, event: PowerEstimated) -> None:
    if not all(map(_is_sound, event.modules.values())):
        raise InputError(MALFORMED)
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
    mark_capture(connection, event.capture)
    connection.execute(module_powers.delete().filter_by(capture_id=event.capture.id))
    for index, power in event.modules.items():
        figures = asdict(PowerFigures.of(power))
        key = {"capture_id": event.capture.id, "module_index": index}
        connection.execute(module_powers.insert(), key | figures | {"message": power.SerializeToString()})


def modules_once_complete(connection: sa.Connection, capture: Capture) -> int | None:
    """How many modules the capture shows, once this upload or a later one has its analysis and its power."""
    received = capture.received_at.ToMicroseconds()
    halves = captures.c.received_at_us, power_results.c.received_at_us
    # Once a later upload has overtaken one half, this upload's two halves will never be stored together.
    belong = sa.or_(_ANSWERS_THE_ANALYSIS, *(half > received for half in halves))
    query = sa.select(captures.c.modules).join(power_results, power_results.c.capture_id == captures.c.id)
    query = query.where(captures.c.id == capture.id, belong, *(half >= received for half in halves))
    return connection.scalar(query)


class PowerResults:
    def __init__(self, connection: sa.Connection, shown: Shown) -> None:
        self._connection = connection
        self._shown = sa.select().select_from(power_results.join(captures, _ANSWERS_THE_ANALYSIS))
        self._shown = self._shown.where(*shown)

    @cached_property
    def figures(self) -> dict[tuple[str, int], PowerFigures]:
        """By capture and module."""
        columns = module_powers.c[
            "capture_id", "module_index", "relative_power", "low", "high", "rated_power_w"
        ]
        query = self._shown.join(module_powers, module_powers.c.capture_id == captures.c.id).add_columns(
            *columns
        )
        return {(row[0], row[1]): PowerFigures(*row[2:]) for row in self._connection.execute(query)}

    def whole(self, capture_id: str, module_index: int) -> ModulePower:
        """Of a module that has figures."""
        query = sa.select(module_powers.c.message).filter_by(capture_id=capture_id, module_index=module_index)
        return ModulePower.FromString(self._connection.scalars(query).one())

    def assumptions(self) -> list[str]:
        of_each = self._connection.scalars(self._shown.add_columns(power_results.c.assumptions))
        return sorted({assumption for each in of_each for assumption in each})

    def model_versions(self) -> list[str]:
        query = self._shown.add_columns(power_results.c.model_version).where(
            power_results.c.model_version != ""
        )
        return list(self._connection.scalars(query.distinct()))


def _is_sound(power: ModulePower) -> bool:
    curves = power.curve.currents_a, power.curve.voltages_v, power.curve.healthy_voltages_v
    figures = [power.relative_power, power.series_resistance_ohm, power.rated_power_w, *power.interval]
    figures += [*power.cell_loss_shares, *(figure for curve in curves for figure in curve)]
    return (
        len(power.interval) == 2
        and len(set(map(len, curves))) == 1
        and max(curves[0], default=0) > 0 < max(curves[2])
        and all(map(math.isfinite, figures))
    )
