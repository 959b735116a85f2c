"""The site's modules, the sightings that are linked to them, and the finding ids that they once had."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from pvscope_reporter.domain.findings import Finding
from pvscope_reporter.domain.model import Module, SightingKey
from pvscope_reporter.storage.database import storable, upsert
from pvscope_reporter.storage.inspections import InspectionKey, of_callers_sites
from pvscope_reporter.storage.paging import in_batches
from pvscope_reporter.storage.tables import captures, modules, retired_finding_ids, sighting_modules


class LinkedSighting(NamedTuple):
    key: SightingKey
    kind: str
    inspection: InspectionKey


def save_modules(connection: sa.Connection, new: Iterable[Module]) -> None:
    """Add modules. One that is stored already stays as it is."""
    rows = {
        module.id: {"site": storable(module.site), "name": storable(module.name)}
        | {name: getattr(module, name) for name in ("outline", "table", "row", "position")}
        for module in new
    }
    if rows:
        # Sorted, so that two replicas with two inspections of one site cannot deadlock.
        in_order = [{"id": module_id} | rows[module_id] for module_id in sorted(rows)]
        connection.execute(upsert(connection, modules).on_conflict_do_nothing(), in_order)


def link_sightings(
    connection: sa.Connection, findings: Sequence[Finding], outdated_ids: Iterable[str]
) -> None:
    """Link every view of these findings to its module, in place of its earlier link and the outdated ones."""
    unlink_sightings(connection, {*outdated_ids, *(view.id for each in findings for view in each.views)})
    save_modules(connection, (each.module for each in findings if each.module))
    links = [
        {"sighting_id": view.id, "capture_id": view.capture_id}
        | {"module_id": each.module.id, "matched_by": each.match.matched_by}
        for each in findings
        if each.module
        for view in each.views
    ]
    if links:
        connection.execute(sighting_modules.insert(), links)


def unlink_sightings(connection: sa.Connection, sighting_ids: Iterable[str]) -> None:
    for batch in in_batches(sighting_ids):
        connection.execute(sighting_modules.delete().where(sighting_modules.c.sighting_id.in_(batch)))


def sightings_of(connection: sa.Connection, module_id: str) -> list[LinkedSighting]:
    """Return a module's sightings in all inspections, or none if the caller may not see its site."""
    query = sa.select(sighting_modules.c.sighting_id, *captures.c["kind", "site", "inspection"])
    query = query.join_from(sighting_modules, captures, captures.c.id == sighting_modules.c.capture_id)
    query = query.where(sighting_modules.c.module_id == module_id, *of_callers_sites(captures.c.site))
    return [
        LinkedSighting(SightingKey.parse(sighting_id), kind, InspectionKey(site, inspection))
        for sighting_id, kind, site, inspection in connection.execute(query.order_by("sighting_id"))
    ]


def retire_finding_ids(connection: sa.Connection, sighting_ids: Mapping[str, str]) -> None:
    """Remember the sighting that last had each of these stable ids."""
    insert = upsert(connection, retired_finding_ids)
    latest = insert.on_conflict_do_update(
        index_elements=["id"], set_={"sighting_id": insert.excluded.sighting_id}
    )
    if rows := [{"id": finding_id, "sighting_id": each} for finding_id, each in sighting_ids.items()]:
        connection.execute(latest, rows)


def last_sighting_with_id(connection: sa.Connection, finding_id: str) -> SightingKey | None:
    sighting_id = connection.scalar(sa.select(retired_finding_ids.c.sighting_id).filter_by(id=finding_id))
    return SightingKey.parse(sighting_id) if sighting_id else None
