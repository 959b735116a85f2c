"""What all pages share: the inspection that they show, their URLs, rendering, and the error page."""

import re
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from functools import cache
from typing import Any
from urllib.parse import urlencode

import jinja2
from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute

from pvscope.access.rights import current_caller
from pvscope.contracts.rpc import http_status_of
from pvscope.errors import InputError, PvscopeError
from pvscope.v1.console_pb2 import ListInspectionsRequest, Overview
from pvscope.v1.reporter_pb2 import Page, Scope
from pvscope_reporter.api.console import ConsoleApi
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.exports.wording import template_environment
from pvscope_reporter.storage import queries
from pvscope_reporter.storage.paging import MAX_PAGE_SIZE

# A browser reads a second slash or a backslash as the start of a host name, and drops tabs and line ends.
_LOCAL_URL = re.compile(r"/(?!/)[^\\\x00-\x20\x7f]*")
_KIND_TITLES = {"el": "EL", "ir": "Thermal", "stereo": "Stereo", "telemetry": "Telemetry"}


@dataclass(frozen=True)
class PageScope:
    """The inspection that a page shows: the one that its URL names, or else the latest."""

    scope: Scope
    overview: Overview | None = None
    """None if the inspection has no file yet."""
    choices: tuple[Overview, ...] = ()
    """The inspections in the header's menu."""
    pending: int = 0
    """How many updates the read model has yet to apply."""

    def url(self, path: str, **query: object) -> str:
        """Build a URL that stays in this inspection. A parameter that is empty or None is left out."""
        return address(path, **{"site": self.scope.site, "inspection": self.scope.inspection} | query)


def page_scope(app: AppContext, site: str = "", inspection: str = "") -> PageScope:
    """Find the inspection to show, after waiting a moment for the read model's pending updates."""
    api, page = ConsoleApi(app), Page(size=MAX_PAGE_SIZE)
    listed = api.ListInspections(ListInspectionsRequest(page=page))
    choices = tuple(listed.inspections)
    if site and listed.next_page_token:
        of_site = api.ListInspections(ListInspectionsRequest(site=site, page=page)).inspections
        choices = (*of_site, *(each for each in choices if each.site != site))
    return _select_inspection(choices, site, inspection, listed.pending)


def page_scope_no_wait(app: AppContext, site: str = "", inspection: str = "") -> PageScope:
    """Like `page_scope`, for a page that shows no totals and so need not wait for them to follow a review."""
    with app.database.snapshot() as connection:
        choices, more = queries.list_overviews(connection, Scope()).page(MAX_PAGE_SIZE, "")
    view = _select_inspection(tuple(choices), site, inspection, pending=0)
    return view if view.overview and not more else page_scope(app, site, inspection)


def address(path: str, /, **query: object) -> str:
    """Add the parameters that are neither empty nor None to a path, which may have some already."""
    present = {name: value for name, value in query.items() if value not in (None, "")}
    return f"{path}{'&' if '?' in path else '?'}{urlencode(present)}" if present else path


def local_address(address: str) -> str:
    """Return the URL if it stays on this server, and otherwise "". This prevents open redirects."""
    return address if _LOCAL_URL.fullmatch(address) else ""


def page_router() -> APIRouter:
    """Return a router for pages that a person opens. It answers an error with a page, not with JSON."""
    return APIRouter(route_class=_PageRoute)


def render(
    request: Request, template: str, view: PageScope, status: int = 200, **values: Any
) -> HTMLResponse:
    page = _environment().get_template(template)
    html = page.render(path=request.url.path, view=view, url=view.url, caller=current_caller(), **values)
    return HTMLResponse(html, status, headers={"Cache-Control": "no-store"})


def _select_inspection(choices: tuple[Overview, ...], site: str, inspection: str, pending: int) -> PageScope:
    """Select the latest inspection that matches, preferring those with EL photos or thermal frames."""
    matching = (each for each in choices if site in ("", each.site) and inspection in ("", each.inspection))
    overview = max(
        matching, key=lambda each: (bool({"el", "ir"} & set(each.files_by_kind)), each.began_at), default=None
    )
    scope = Scope(
        site=overview.site if overview else site, inspection=overview.inspection if overview else inspection
    )
    return PageScope(scope, overview, choices, pending)


class _PageRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_or_show_error(request: Request) -> Response:
            try:
                return await handle(request)
            except RequestValidationError as invalid:
                names = ", ".join(str(each["loc"][-1]) for each in invalid.errors())
                error: PvscopeError = InputError(
                    f"The address or the form has no usable {names}. Correct it."
                )
            except PvscopeError as failure:
                error = failure
            return render(request, "error.html", PageScope(Scope()), http_status_of(error), error=str(error))

        return handle_or_show_error


@cache
def _environment() -> jinja2.Environment:
    environment = template_environment(__package__)
    # The prefix lets a page import the report's chart macro as "exports/chart.html".
    exports = jinja2.PrefixLoader({"exports": jinja2.PackageLoader("pvscope_reporter.exports")})
    environment.loader = jinja2.ChoiceLoader([jinja2.PackageLoader(__package__), exports])
    environment.globals.update(address=address, kinds=_KIND_TITLES)
    return environment
