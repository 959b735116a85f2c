"""EL sightings in the database."""

from collections import Counter
from typing import Any

import sqlalchemy as sa

from pvscope.errors import InputError
from pvscope.v1.el_pb2 import ElModule
from pvscope.v1.events_pb2 import ElAnalysed
from pvscope.v1.reporter_pb2 import ElSummary, Scope
from pvscope_reporter.db.captures import (
    BY_NAME,
    read_capture,
    settle_as_analysed,
    shown_in,
    with_active_version,
)
from pvscope_reporter.db.paging import Listing
from pvscope_reporter.db.tables import captures, el_sightings
from pvscope_reporter.el.findings import Sighting, damage_score, is_sound


def save(connection: sa.Connection, event: ElAnalysed) -> None:
    if not event.model_version or not all(map(is_sound, event.modules)):
        raise InputError("The analysis is malformed. Check that all services are of one version.")
    if not settle_as_analysed(connection, event, len(event.modules)):
        return
    key = {"capture_id": event.capture.id, "model_version": event.model_version}
    connection.execute(el_sightings.delete().filter_by(**key))
    for index, module in enumerate(event.modules):
        columns = {
            "module_index": index,
            "message": module.SerializeToString(deterministic=True),
            "cells": len(module.cells),
            "defective_cells": sum(bool(cell.verdict.labels) for cell in module.cells),
            "cells_by_label": Counter(label for cell in module.cells for label in cell.verdict.labels),
            "damage_score": damage_score(module),
        }
        connection.execute(el_sightings.insert(), key | columns)


class ElResults:
    def __init__(self, connection: sa.Connection, scope: Scope) -> None:
        self._connection = connection
        self._shown = sa.select().select_from(with_active_version(el_sightings)).where(*shown_in(scope))

    def sightings(self, *, defective: bool) -> Listing[Sighting]:
        """The worst first."""
        has_defects = el_sightings.c.defective_cells > 0
        query = self._shown.add_columns(captures, el_sightings.c.module_index, el_sightings.c.message)
        order = (-el_sightings.c.damage_score, *BY_NAME, el_sightings.c.module_index)
        return Listing(
            self._connection, query.where(has_defects if defective else ~has_defects), order, _sighting
        )

    def summary(self) -> ElSummary:
        summary = ElSummary()
        by_label: Counter[str] = Counter()
        counts = self._shown.add_columns(
            *el_sightings.c["module_index", "cells", "defective_cells", "cells_by_label"]
        )
        for row in self._connection.execute(counts.execution_options(yield_per=1000)):
            summary.photos += row.module_index == 0
            summary.modules += 1
            summary.findings += row.defective_cells > 0
            summary.cells += row.cells
            summary.defective_cells += row.defective_cells
            by_label.update(row.cells_by_label)
        summary.cells_by_label.update(by_label)
        return summary


def _sighting(row: Any) -> Sighting:
    module = ElModule.FromString(row.message)
    return Sighting(read_capture(row), row.model_version, row.module_index, row.modules, module)
