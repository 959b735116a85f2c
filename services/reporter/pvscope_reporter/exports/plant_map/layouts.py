"""Which layouts an inspection can be drawn in, and the drawing that a request asks for."""

import sqlalchemy as sa

from pvscope.contracts.names import checked_choice
from pvscope.errors import NotFoundError
from pvscope.plant import Plant
from pvscope.storage.object_store import ObjectStore
from pvscope.storage.plants import fetch_plant
from pvscope.v1.plant_map_pb2 import GetMapRequest, GetMapResponse
from pvscope_reporter.exports.plant_map import schematic, to_scale
from pvscope_reporter.exports.plant_map.findings import Findings
from pvscope_reporter.exports.plant_map.places import GROUND, PLAN, places_of
from pvscope_reporter.exports.plant_map.wiring import wiring_of
from pvscope_reporter.storage.queries import overview_in
from pvscope_reporter.storage.tables import finding_rows

STRINGS = "strings"
TITLES = {PLAN: "Site plan", GROUND: "On the ground", STRINGS: "By string"}


def draw_map(connection: sa.Connection, store: ObjectStore, request: GetMapRequest) -> GetMapResponse:
    findings = Findings(connection, overview_in(connection, request.scope).overview)
    plant = fetch_plant(store, findings.overview.plant_key)
    layouts = _layouts(findings, plant)
    names = request.zone, request.inverter, request.string
    layout = STRINGS if any(names) else request.layout or next(iter(layouts), "")
    if layout and checked_choice("layout", layout, TITLES) not in layouts:
        raise NotFoundError(f"This inspection cannot be drawn as {layout!r}. Leave the layout out.")
    drawn, has_no_place = GetMapResponse(layout=layout, layouts=layouts), sa.and_(sa.true())
    if plant and layout == STRINGS:
        wiring = wiring_of(plant)
        schematic.draw(
            drawn, findings, wiring, wiring.named(*names) if any(names) else wiring.at(request.part)
        )
        has_no_place = schematic.has_no_place(wiring)
    elif layout:
        has_no_place = to_scale.draw(drawn, findings, places_of(plant, layout), request.part)
    if not drawn.trail:
        findings.add_unplaced(drawn, has_no_place, request.page)
    return drawn


def _layouts(findings: Findings, plant: Plant | None) -> list[str]:
    """The plant file's own coordinates come first where most modules have them, and then its wiring."""
    overview, modules = findings.overview, len(plant.modules) if plant else 0
    merits = {STRINGS: 0.5} if modules else {}
    for layout in (PLAN, GROUND):
        if located := len(places_of(plant, layout).points):
            merits[layout] = located / modules
    if overview.files_by_kind.get("ir"):
        is_mostly_untied = 2 * overview.findings_without_module > overview.totals.findings
        if (is_mostly_untied or GROUND not in merits) and findings.any(finding_rows.c.latitude.is_not(None)):
            merits[GROUND] = 2 if is_mostly_untied else 0
    return sorted(merits, key=lambda layout: -merits[layout])
