"""A random sample of the modules that a model called healthy.

A capture's id is a hash, so the lowest ids are a random choice that stays the same and that an index finds.
"""

import hashlib
from collections.abc import Sequence

import sqlalchemy as sa

from pvscope.contracts.labels import HEALTHY
from pvscope.errors import InputError
from pvscope.v1.events_pb2 import IrAnalysed
from pvscope.v1.learning_pb2 import SampledModule
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.app.corrections import reviews_by_sighting
from pvscope_reporter.app.learning.reviewed import judgements, settles
from pvscope_reporter.domain.model import SightingKey
from pvscope_reporter.storage.captures import is_active, shown_in
from pvscope_reporter.storage.tables import captures, el_sightings, ir_frames

# Without a miss among so many, the rate is under about 6 %.
SAMPLE_SIZE = 60

_IS_SOUND = el_sightings.c.defective_cells == 0, el_sightings.c.severity == 0


def sample_in(connection: sa.Connection, scope: Scope, kind: str) -> list[SampledModule]:
    """What reviewers have said of a module plays no part in choosing it."""
    if kind not in ("el", "ir"):
        raise InputError("The sample is of one kind. Give el or ir.")
    active = is_active(el_sightings if kind == "el" else ir_frames)
    has_healthy = (
        _IS_SOUND if kind == "el" else (ir_frames.c.faulty + ir_frames.c.not_judged < captures.c.modules,)
    )
    first = sa.select(*captures.c["id", "name", "model_version"]).order_by(captures.c.id).limit(SAMPLE_SIZE)
    first = first.where(captures.c.kind == kind, sa.exists().where(active, *has_healthy), *shown_in(scope))
    pictures = connection.execute(first).all()
    chosen = [captures.c.id.in_([picture.id for picture in pictures])]
    healthy = (_healthy_el if kind == "el" else _healthy_ir)(connection, [*chosen, active])
    reviewed = reviews_by_sighting(connection, chosen)

    sample = []
    for capture_id, name, version in pictures:
        if indexes := healthy.get(capture_id):
            index = min(indexes, key=lambda each: hashlib.sha256(f"{capture_id}-{each}".encode()).digest())
            judging = judgements(reviewed.get(SightingKey(capture_id, index), ()))
            judged = settles(judging) and any(
                each.sampled and each.model_version == version for each in judging
            )
            sample.append(
                SampledModule(id=f"{capture_id}-{index}", name=name, module_index=index, judged=judged)
            )
    return sample


def _healthy_el(connection: sa.Connection, chosen: Sequence[sa.ColumnElement[bool]]) -> dict[str, list[int]]:
    healthy: dict[str, list[int]] = {}
    query = sa.select(captures.c.id, el_sightings.c.module_index).where(*chosen, *_IS_SOUND)
    for capture_id, index in connection.execute(query):
        healthy.setdefault(capture_id, []).append(index)
    return healthy


def _healthy_ir(connection: sa.Connection, chosen: Sequence[sa.ColumnElement[bool]]) -> dict[str, list[int]]:
    """A person cannot vouch for a module that the frame's edge cuts."""
    return {
        capture_id: [
            index
            for index, module in enumerate(IrAnalysed.FromString(message).frame.modules)
            if module.label == HEALTHY and module.whole
        ]
        for capture_id, message in connection.execute(
            sa.select(captures.c.id, ir_frames.c.message).where(*chosen)
        )
    }
