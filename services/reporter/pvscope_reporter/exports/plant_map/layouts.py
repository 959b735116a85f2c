"""Chooses among the layouts that an inspection can be drawn in, and draws what a request asks for."""

from pvscope.contracts.names import checked_choice
from pvscope.errors import NotFoundError
from pvscope.plant import Plant
from pvscope.storage.object_store import ObjectStore
from pvscope.storage.plants import fetch_plant
from pvscope.v1.plant_map_pb2 import GetMapRequest, GetMapResponse
from pvscope.v1.reporter_pb2 import Page, Scope
from pvscope_reporter.exports.plant_map import schematic, to_scale
from pvscope_reporter.exports.plant_map.positions import GROUND, PLAN, module_positions
from pvscope_reporter.exports.plant_map.svg import standalone_svg
from pvscope_reporter.storage.database import Connection
from pvscope_reporter.storage.inspections import Condition
from pvscope_reporter.storage.map_queries import EVERY_FINDING, WITH_COORDINATES, WITHOUT_MODULE, MapQueries
from pvscope_reporter.storage.paging import page_size, start_in, token_for
from pvscope_reporter.storage.queries import overview_in

STRINGS = "strings"
LAYOUT_TITLES = {PLAN: "Site plan", GROUND: "On the ground", STRINGS: "By string"}


def draw_map(connection: Connection, store: ObjectStore, request: GetMapRequest) -> GetMapResponse:
    queries = MapQueries(connection, overview_in(connection, request.scope).overview)
    plant = fetch_plant(store, queries.overview.plant_key)
    layouts = _possible_layouts(queries, plant)
    names = request.zone, request.inverter, request.string
    layout = STRINGS if any(names) else request.layout or next(iter(layouts), "")
    if layout and checked_choice("layout", layout, LAYOUT_TITLES) not in layouts:
        raise NotFoundError(f"This inspection cannot be drawn as {layout!r}. Leave the layout out.")
    drawn, unplaced = GetMapResponse(layout=layout, layouts=layouts), EVERY_FINDING
    if plant and layout == STRINGS:
        tree = schematic.wiring_tree(plant)
        run = tree.run_named(*names) if any(names) else tree.run_of(request.part)
        unplaced = schematic.draw(drawn, queries, tree, run)
    elif layout:
        unplaced = to_scale.draw(drawn, queries, module_positions(plant, layout), request.part)
    if not drawn.trail:
        _add_unplaced(drawn, queries, unplaced, request.page)
    return drawn


def map_svg(connection: Connection, store: ObjectStore, scope: Scope) -> str | None:
    """Return a whole inspection's map as an SVG file. None if it has no layout, or only unplaced findings."""
    try:
        drawn = draw_map(connection, store, GetMapRequest(scope=scope))
    except NotFoundError:
        return None
    is_placed = any(shape.findings for panel in drawn.panels for shape in panel.shapes)
    has_findings = is_placed or drawn.unplaced_total or drawn.left_out
    return standalone_svg(drawn) if drawn.panels and (is_placed or not has_findings) else None


def _possible_layouts(queries: MapQueries, plant: Plant | None) -> list[str]:
    """Return the layouts, the best first.

    The plant file's coordinates beat its wiring if most modules have them. The drone's GPS positions beat
    both if most findings match no module, and otherwise come last.
    """
    overview, modules = queries.overview, len(plant.modules) if plant else 0
    scores = {STRINGS: 0.5} if modules else {}
    for layout in (PLAN, GROUND):
        if located := len(module_positions(plant, layout).points):
            scores[layout] = located / modules
    if overview.files_by_kind.get("ir"):
        is_mostly_unmatched = 2 * overview.findings_without_module > overview.totals.findings
        if (is_mostly_unmatched or GROUND not in scores) and queries.exists(WITH_COORDINATES):
            scores[GROUND] = 2 if is_mostly_unmatched else 0
    return sorted(scores, key=lambda layout: -scores[layout])


def _add_unplaced(drawn: GetMapResponse, queries: MapQueries, unplaced: Condition, page: Page) -> None:
    """List the findings that have no place on a map of the whole plant, and count any others not shown."""
    shown = sum(shape.findings for panel in drawn.panels for shape in panel.shapes)
    missing = queries.overview.totals.findings - shown
    # As a rule just those without a module are missing, and an index finds them without reading the others.
    if are_unmatched := drawn.layout != GROUND and missing == queries.overview.findings_without_module:
        unplaced = WITHOUT_MODULE
    if missing > 0:
        start, size = start_in(page.token), page_size(page.size)
        drawn.unplaced_total = missing if are_unmatched else queries.count(unplaced)
        drawn.unplaced.extend(queries.shapes(unplaced, most=size, skip=start).values())
        drawn.next_page_token = token_for([start + size]) if start + size < drawn.unplaced_total else ""
    drawn.left_out = max(missing - drawn.unplaced_total, 0)
