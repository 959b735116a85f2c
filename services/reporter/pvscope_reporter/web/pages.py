"""What all pages share: the inspection in view, their frame, and how a failure shows."""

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

# A browser takes a second slash, or a backslash, for the start of another host, and drops tabs and line ends.
_LOCAL = re.compile(r"/(?!/)[^\\\x00-\x20\x7f]*")
_KIND_TITLES = {"el": "EL", "ir": "Thermal", "stereo": "Stereo", "telemetry": "Telemetry"}


@dataclass(frozen=True)
class InView:
    """The inspection that the address names, or else the latest."""

    scope: Scope
    overview: Overview | None = None
    """None where it has no file yet."""
    choices: tuple[Overview, ...] = ()
    pending: int = 0

    def url(self, path: str, **query: object) -> str:
        """Keeps the inspection. A parameter that is empty or None is left out."""
        return address(path, **{"site": self.scope.site, "inspection": self.scope.inspection} | query)


def address(path: str, /, **query: object) -> str:
    """`path` may have parameters already."""
    given = {name: value for name, value in query.items() if value not in (None, "")}
    return f"{path}{'&' if '?' in path else '?'}{urlencode(given)}" if given else path


def local(address: str) -> str:
    """Empty for an address that would leave this server."""
    return address if _LOCAL.fullmatch(address) else ""


def in_view(app: AppContext, site: str = "", inspection: str = "") -> InView:
    api, page = ConsoleApi(app), Page(size=MAX_PAGE_SIZE)
    listed = api.ListInspections(ListInspectionsRequest(page=page))
    choices = tuple(listed.inspections)
    if site and listed.next_page_token:
        of_site = api.ListInspections(ListInspectionsRequest(site=site, page=page)).inspections
        choices = (*of_site, *(each for each in choices if each.site != site))
    return _chosen(choices, site, inspection, listed.pending)


def in_view_at_once(app: AppContext, site: str = "", inspection: str = "") -> InView:
    """For a page that shows no totals, and so need not wait until they have followed a review."""
    with app.database.snapshot() as connection:
        choices, more = queries.list_overviews(connection, Scope()).page(MAX_PAGE_SIZE, "")
    view = _chosen(tuple(choices), site, inspection, pending=0)
    return view if view.overview and not more else in_view(app, site, inspection)


def _chosen(choices: tuple[Overview, ...], site: str, inspection: str, pending: int) -> InView:
    fitting = (each for each in choices if site in ("", each.site) and inspection in ("", each.inspection))
    overview = max(
        fitting, key=lambda each: (bool({"el", "ir"} & set(each.files_by_kind)), each.began_at), default=None
    )
    scope = Scope(
        site=overview.site if overview else site, inspection=overview.inspection if overview else inspection
    )
    return InView(scope, overview, choices, pending)


def page_router() -> APIRouter:
    """For routes that a person opens: their failures are pages too."""
    return APIRouter(route_class=_PageRoute)


def render(request: Request, template: str, view: InView, status: int = 200, **values: Any) -> HTMLResponse:
    page = _environment().get_template(template)
    html = page.render(path=request.url.path, view=view, url=view.url, caller=current_caller(), **values)
    return HTMLResponse(html, status, headers={"Cache-Control": "no-store"})


class _PageRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def explained(request: Request) -> Response:
            try:
                return await handle(request)
            except RequestValidationError as invalid:
                names = ", ".join(str(each["loc"][-1]) for each in invalid.errors())
                error: PvscopeError = InputError(
                    f"The address or the form has no usable {names}. Correct it."
                )
            except PvscopeError as failure:
                error = failure
            return render(request, "error.html", InView(Scope()), http_status_of(error), error=str(error))

        return explained


@cache
def _environment() -> jinja2.Environment:
    environment = template_environment(__package__)
    environment.globals.update(address=address, kinds=_KIND_TITLES)
    return environment
