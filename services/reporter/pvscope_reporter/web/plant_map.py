"""The map's page."""

from functools import partial
from urllib.parse import quote_plus

from fastapi import APIRouter, Request, Response

from pvscope.v1.plant_map_pb2 import GetMapRequest, MapShape
from pvscope.v1.reporter_pb2 import Page
from pvscope_reporter.api.console import PlantMapApi
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.exports.plant_map.layouts import LAYOUT_TITLES
from pvscope_reporter.exports.plant_map.svg import COLOURINGS, Colouring, description, panel_svg
from pvscope_reporter.web.pages import in_view, page_router, render


def routes(app: AppContext) -> APIRouter:
    router, api = page_router(), PlantMapApi(app)

    @router.get("/map")
    def plant_map(request: Request, site: str = "", inspection: str = "", colour: str = "") -> Response:
        view, query = in_view(app, site, inspection), request.query_params
        if view.overview is None:
            return render(request, "plant_map.html", view, drawn=None)
        asked = {name: query.get(name, "") for name in ("layout", "part", "zone", "inverter", "string")}
        drawn = api.GetMap(GetMapRequest(scope=view.scope, page=Page(token=query.get("page", "")), **asked))
        colouring = Colouring.of(drawn, colour)
        shapes = [shape for panel in drawn.panels for shape in panel.shapes]

        def here(**changes: str | None) -> str:
            part = drawn.trail[-1].part if drawn.trail and "layout" not in changes else None
            return view.url("/map", **{"layout": drawn.layout, "colour": colour, "part": part} | changes)

        whole, in_inspection = here(part=None), view.url("")

        def link(shape: MapShape) -> str:
            if shape.finding_id:
                return f"/findings/{shape.finding_id}{in_inspection}"
            return f"{whole}&part={quote_plus(shape.part)}"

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
