"""The summary pages: an inspection's overview, roll-ups and map, and the image models' accuracy."""

from functools import partial
from urllib.parse import quote_plus

from fastapi import APIRouter, Request, Response

from pvscope.image_models.model_checks import MODEL_NAMES
from pvscope.v1 import console_pb2 as calls
from pvscope.v1.learning_pb2 import ListAccuracyRequest, ListModelsRequest, ListSampleRequest
from pvscope.v1.plant_map_pb2 import GetMapRequest, MapShape
from pvscope.v1.reporter_pb2 import Page
from pvscope_reporter.api.console import PlantMapApi
from pvscope_reporter.api.operations import LearningApi
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.domain.totals import LEVELS
from pvscope_reporter.exports.plant_map.layouts import LAYOUT_TITLES
from pvscope_reporter.exports.plant_map.svg import COLOURINGS, Colouring, description, panel_svg
from pvscope_reporter.storage import queries
from pvscope_reporter.web.findings import Selection
from pvscope_reporter.web.pages import PageScope, page_router, page_scope, page_scope_no_wait, render
from pvscope_reporter.web.telemetry import telemetry_sites

_OVERVIEW_ROWS = 5
_ROLLUPS_PER_PAGE = 100
_SAMPLES_SHOWN = 5


def overview_routes(app: AppContext) -> APIRouter:
    router = page_router()

    def list_rollups(
        view: PageScope, level: str, size: int, token: str = ""
    ) -> tuple[list[calls.Rollup], str]:
        with app.database.snapshot() as connection:
            query = calls.ListRollupsRequest(scope=view.scope, level=level)
            return queries.rollups_in(connection, query).page(size, token)

    @router.get("/")
    def overview(request: Request, site: str = "", inspection: str = "") -> Response:
        view = page_scope(app, site, inspection)
        if view.overview is None:
            return render(request, "welcome.html", view, streaming=telemetry_sites(app))
        selection = Selection({"site": view.scope.site, "inspection": view.scope.inspection})
        # Read from storage directly, since each API call would wait for the pending updates again.
        with app.database.snapshot() as connection:
            totals = queries.overview_in(connection, view.scope)
            first = queries.search_findings(connection, selection.request(0, _OVERVIEW_ROWS))
        return render(
            request,
            "overview.html",
            view,
            overview=totals.overview,
            previous=totals.previous if totals.HasField("previous") else None,
            first=first.findings,
            selection=selection,
            rollups={level: list_rollups(view, level, _OVERVIEW_ROWS) for level in LEVELS},
        )

    @router.get("/rollups")
    def rollups(
        request: Request, site: str = "", inspection: str = "", level: str = LEVELS[-1], page: str = ""
    ) -> Response:
        view = page_scope(app, site, inspection)
        found, next_token = list_rollups(view, level, _ROLLUPS_PER_PAGE, page) if view.overview else ([], "")
        return render(
            request, "rollups.html", view, level=level, rollups=found, token=page, next_token=next_token
        )

    return router


def map_routes(app: AppContext) -> APIRouter:
    router, api = page_router(), PlantMapApi(app)

    @router.get("/map")
    def plant_map(request: Request, site: str = "", inspection: str = "", colour: str = "") -> Response:
        view, query = page_scope(app, site, inspection), request.query_params
        if view.overview is None:
            return render(request, "plant_map.html", view, drawn=None)
        options = {name: query.get(name, "") for name in ("layout", "part", "zone", "inverter", "string")}
        drawn = api.GetMap(GetMapRequest(scope=view.scope, page=Page(token=query.get("page", "")), **options))
        colouring = Colouring.of(drawn, colour)
        shapes = [shape for panel in drawn.panels for shape in panel.shapes]

        def here(**changes: str | None) -> str:
            """Return this map's URL with some parameters changed. A new layout shows the whole plant."""
            part = drawn.trail[-1].part if drawn.trail and "layout" not in changes else None
            return view.url("/map", **{"layout": drawn.layout, "colour": colour, "part": part} | changes)

        whole_map, scope_query = here(part=None), view.url("")

        def link(shape: MapShape) -> str:
            if shape.finding_id:
                return f"/findings/{shape.finding_id}{scope_query}"
            return f"{whole_map}&part={quote_plus(shape.part)}"

        return render(
            request,
            "plant_map.html",
            view,
            drawn=drawn,
            drawing=partial(panel_svg, colouring=colouring, link=link),
            shown=sum(shape.findings for shape in shapes),
            shown_loss_w=sum(shape.loss_w for shape in shapes),
            colouring=colouring,
            colourings=COLOURINGS,
            layout_titles=LAYOUT_TITLES,
            description=description,
            here=here,
            link=link,
        )

    return router


def model_routes(app: AppContext) -> APIRouter:
    """Serve the page that says which models are in use, how accurate they are, and what to check next."""
    router, api = page_router(), LearningApi(app)

    @router.get("/models")
    def page(request: Request, site: str = "", inspection: str = "") -> Response:
        view = page_scope_no_wait(app, site, inspection)
        samples = {
            kind: api.ListSample(ListSampleRequest(scope=view.scope, kind=kind)) for kind in MODEL_NAMES
        }
        return render(
            request,
            "models.html",
            view,
            listed=api.ListModels(ListModelsRequest()),
            accuracy=api.ListAccuracy(ListAccuracyRequest()).versions,
            samples={kind: sample.modules for kind, sample in samples.items()},
            samples_shown=_SAMPLES_SHOWN,
        )

    return router
