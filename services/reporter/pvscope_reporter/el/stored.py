"""EL sightings in the database."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import sqlalchemy as sa

from pvscope.errors import InputError
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.el_pb2 import ElModule
from pvscope.v1.events_pb2 import ElAnalysed
from pvscope.v1.reporter_pb2 import ElSummary
from pvscope_reporter.db.captures import (
    BY_NAME,
    MALFORMED,
    Shown,
    read_capture,
    settle_as_analysed,
    with_active_version,
)
from pvscope_reporter.db.paging import Listing
from pvscope_reporter.db.tables import captures, el_sightings
from pvscope_reporter.el.findings import Sighting, damage_score, is_sound

_FIGURES = (
    "module_index",
    "cells",
    "defective_cells",
    "cells_by_label",
    "damage_score",
    "severity",
    "shot_quality",
)


@dataclass(frozen=True, slots=True)
class SightingHead:
    """A sighting without its message."""

    capture: Capture
    model_version: str
    modules_in_capture: int
    module_index: int
    cells: int
    defective_cells: int
    cells_by_label: dict[str, int]
    damage_score: float
    severity: int
    shot_quality: float
    corrected: ElModule | None = None
    """What stands in place of the stored message."""

    def with_module(self, corrected: ElModule) -> Self:
        return replace(self, corrected=corrected, **_figures(corrected))

    @property
    def is_faulty(self) -> bool:
        return bool(self.defective_cells or self.severity)

    @property
    def is_alone(self) -> bool:
        return self.modules_in_capture == 1


def save(connection: sa.Connection, event: ElAnalysed) -> None:
    if not event.model_version or not all(map(is_sound, event.modules)):
        raise InputError(MALFORMED)
    if not settle_as_analysed(connection, event, len(event.modules)):
        return
    key = {"capture_id": event.capture.id, "model_version": event.model_version}
    connection.execute(el_sightings.delete().filter_by(**key))
    for index, module in enumerate(event.modules):
        columns = {"module_index": index, "message": module.SerializeToString(deterministic=True)}
        connection.execute(el_sightings.insert(), key | columns | _figures(module))


class ElResults:
    def __init__(self, connection: sa.Connection, shown: Shown) -> None:
        self._connection = connection
        self._shown = sa.select().select_from(with_active_version(el_sightings)).where(*shown)

    def heads(self) -> Listing[SightingHead]:
        query = self._shown.add_columns(captures, *el_sightings.c[_FIGURES])
        return Listing(self._connection, query, (*BY_NAME, el_sightings.c.module_index), _head)

    def sighting(self, head: SightingHead) -> Sighting:
        query = sa.select(el_sightings.c.message).filter_by(
            capture_id=head.capture.id, model_version=head.model_version, module_index=head.module_index
        )
        module = head.corrected or ElModule.FromString(self._connection.scalars(query).one())
        return Sighting(head.capture, head.model_version, head.module_index, head.modules_in_capture, module)

    def summary(self, modules: int, faulty: Iterable[SightingHead], cells: int) -> ElSummary:
        """Of several shots of a module, one counts."""
        photos = self._shown.add_columns(sa.func.count()).where(el_sightings.c.module_index == 0)
        summary = ElSummary(photos=self._connection.scalars(photos).one(), modules=modules, cells=cells)
        for head in faulty:
            summary.findings += 1
            summary.defective_cells += head.defective_cells
            for label, count in head.cells_by_label.items():
                summary.cells_by_label[label] += count
            if head.severity:
                summary.findings_by_severity[head.severity] += 1
        return summary


def _figures(module: ElModule) -> dict[str, Any]:
    return {
        "cells": len(module.cells),
        "defective_cells": sum(bool(cell.verdict.labels) for cell in module.cells),
        "cells_by_label": Counter(label for cell in module.cells for label in cell.verdict.labels),
        "damage_score": damage_score(module),
        "severity": module.severity,
        "shot_quality": module.shot_quality,
    }


def _head(row: Any) -> SightingHead:
    figures = {name: getattr(row, name) for name in _FIGURES}
    return SightingHead(read_capture(row), row.model_version, row.modules, **figures)
