"""Stores results so that a duplicate, a replay or another order of arrival changes nothing."""

from collections import Counter
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from pvscope.outcomes import ANALYSED, REJECTED
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.el_pb2 import ElModule
from pvscope.v1.events_pb2 import DeadLetter, ElAnalysed
from pvscope_reporter.db.tables import captures, dead_letters, sightings
from pvscope_reporter.findings import damage_score

# For one upload, a refusal overrides a dead letter, and an analysis overrides both and any earlier one.
_DEAD_LETTER, _REFUSAL, _ANALYSIS = 0, 1, 2
_CAPTURE_TEXTS = ("id", "site", "inspection", "name", "path", "kind", "module", "note", "object_key")


def save_analysis(connection: sa.Connection, event: ElAnalysed) -> None:
    capture, version = event.capture, event.model_version
    precedence = _ANALYSIS + event.analysed_at.ToMicroseconds()
    if not _settle(
        connection, capture, precedence, ANALYSED, model_version=version, modules=len(event.modules)
    ):
        return
    connection.execute(
        sightings.delete().where(sightings.c.capture_id == capture.id, sightings.c.model_version == version)
    )
    for position, module in enumerate(event.modules):
        key = {"capture_id": capture.id, "model_version": version, "position": position}
        connection.execute(sightings.insert(), key | _sighting_columns(module))


def save_refusal(connection: sa.Connection, capture: Capture, reason: str) -> None:
    _settle(connection, capture, _REFUSAL, REJECTED, reason=reason)


def save_dead_letter(connection: sa.Connection, letter: DeadLetter, capture: Capture, reason: str) -> None:
    _settle(connection, capture, _DEAD_LETTER, REJECTED, reason=reason)
    row = {
        "payload_key": letter.payload_key,
        "service": letter.service,
        "message": letter.SerializeToString(),
    }
    connection.execute(_insert(connection, dead_letters).values(row).on_conflict_do_nothing())


def remove_dead_letter(connection: sa.Connection, letter: DeadLetter) -> None:
    connection.execute(
        dead_letters.delete().where(
            dead_letters.c.payload_key == letter.payload_key, dead_letters.c.service == letter.service
        )
    )


def _settle(
    connection: sa.Connection,
    capture: Capture,
    precedence: int,
    status: str,
    *,
    reason: str = "",
    model_version: str = "",
    modules: int = 0,
) -> bool:
    """Makes this the capture's result unless a later one is stored, and tells whether it did."""
    texts = {name: getattr(capture, name) for name in _CAPTURE_TEXTS}
    texts |= {"status": status, "reason": reason, "model_version": model_version}
    # PostgreSQL cannot store a null character.
    row: dict[str, Any] = {name: text.replace("\0", "\ufffd") for name, text in texts.items()}
    row |= {
        "modules": modules,
        "received_at_us": capture.received_at.ToMicroseconds(),
        "precedence": precedence,
    }
    insert = _insert(connection, captures).values(row)
    stored = sa.tuple_(captures.c.received_at_us, captures.c.precedence)
    offered = sa.tuple_(insert.excluded.received_at_us, insert.excluded.precedence)
    upsert = insert.on_conflict_do_update(index_elements=["id"], set_=row, where=stored < offered)
    return connection.execute(upsert.returning(captures.c.id)).first() is not None


def _sighting_columns(module: ElModule) -> dict[str, Any]:
    return {
        "message": module.SerializeToString(deterministic=True),
        "cells": len(module.cells),
        "defective_cells": sum(bool(cell.verdict.labels) for cell in module.cells),
        "cells_by_label": Counter(label for cell in module.cells for label in cell.verdict.labels),
        "damage_score": damage_score(module),
    }


def _insert(connection: sa.Connection, table: sa.Table) -> postgresql.Insert | sqlite.Insert:
    return postgresql.insert(table) if connection.dialect.name == "postgresql" else sqlite.insert(table)
