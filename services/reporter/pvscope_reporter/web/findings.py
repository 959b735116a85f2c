"""The list of findings and a module's page, with the reviews that both take.

The list's filters and order live in its URL. They travel on to a module's page, so that a reviewer can step
through the list from there.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Self
from urllib.parse import parse_qsl, urlencode

from fastapi import APIRouter, Depends, Query, Request, Response

from pvscope.errors import InputError
from pvscope.v1.console_pb2 import (
    GetCaptureRequest,
    GetCaptureResponse,
    GetFindingRequest,
    SearchFindingsRequest,
    SearchFindingsResponse,
    View,
)
from pvscope_reporter.api.console import ConsoleApi
from pvscope_reporter.api.over_http import parse_request
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.app.messages import sighting_id
from pvscope_reporter.domain import reviews
from pvscope_reporter.domain.findings import LABELS
from pvscope_reporter.exports.charts import iv_chart
from pvscope_reporter.storage.queries import search_findings
from pvscope_reporter.web.files import Picture, cell_picture, frame_picture
from pvscope_reporter.web.pages import address, local_address, page_router, page_scope_no_wait, render
from pvscope_reporter.web.reviewing import (
    FormFields,
    PostedForm,
    add_review,
    current_reviewer,
    redirect_after_review,
    saved_query,
)

_PAGE_SIZE = 25
_FILTERS = ("text", "kind", "label", "severity", "status", "zone", "inverter", "string")
_LIST_PARAMETERS = ("site", "inspection", *_FILTERS, "sort", "reverse")
# How many places a finding may have moved since its link was made, as reviews took others out of the list.
_MAX_DRIFT = 10
# These actions settle a module, so the browser goes on to the next.
_VERDICTS = (reviews.CONFIRM, reviews.REJECT, reviews.RELABEL, reviews.ADD, reviews.REPAIR)
_RELABEL_CELL = "cell"

_Index = Annotated[int, Query(ge=0, lt=2**31)]


@dataclass(frozen=True)
class Neighbours:
    """A finding's place in a list, with the URLs of the list and of its neighbours, or "" for none."""

    list_url: str
    previous: str
    next: str
    place: int | None
    """Counted from 0. None if the finding is not in the list."""
    total: int


class Selection:
    """The scope, filters and order of a list of findings, as its URL states them."""

    def __init__(self, query: Mapping[str, str]) -> None:
        self.state = {name: query.get(name, "") for name in _LIST_PARAMETERS}

    @classmethod
    def from_query_string(cls, text: str) -> Self:
        return cls(dict(parse_qsl(text)))

    @property
    def is_filtered(self) -> bool:
        return any(self.state[name] for name in _FILTERS)

    def request(self, skip: int, size: int = _PAGE_SIZE) -> SearchFindingsRequest:
        texts = [*self.state.items(), ("skip", str(skip)), ("page_size", str(size))]
        return parse_request(SearchFindingsRequest.DESCRIPTOR, texts)

    def url(self, **changes: object) -> str:
        return address("/findings", **self.state | changes)

    def finding_url(self, finding_id: str, place: int) -> str:
        state = urlencode({name: text for name, text in self.state.items() if text})
        return address(f"/findings/{finding_id}", list=state, at=place)

    def neighbours(self, app: AppContext, finding_id: str, near: int) -> Neighbours:
        """Look for a finding around the place `near`, where it was when its link was made."""
        start = max(near - _MAX_DRIFT, 0)
        with app.database.snapshot() as connection:
            found = search_findings(connection, self.request(start, 2 * _MAX_DRIFT + 1))
        ids = {place: each.id for place, each in enumerate(found.findings, start)}
        listed = enumerate(found.findings, start)
        place = next((place for place, each in listed if finding_id in (each.id, sighting_id(each))), None)
        # If the finding has left the list, the next one has moved up into its place.
        before, after = (near - 1, near) if place is None else (place - 1, place + 1)
        previous, following = (self.finding_url(ids[at], at) if at in ids else "" for at in (before, after))
        list_url = self.url(skip=_page_start(before + 1, found) or None)
        return Neighbours(list_url, previous, following, place, found.total)


@dataclass
class Origin:
    """Query parameters that say where the reviewer came from: a list, or a page to return to at `next`."""

    list: str = ""
    """The list's own query string. `at` is the finding's place in it."""
    at: Annotated[int | None, Query(ge=0, lt=2**31)] = None
    next: str = ""
    sampled: str = ""
    """Set if the module comes from the random sample on the models' page."""

    def url(self, finding_id: str, **more: str) -> str:
        return address(f"/findings/{finding_id}", **vars(self) | {"next": local_address(self.next)} | more)

    def neighbours(self, app: AppContext, finding_id: str) -> Neighbours | None:
        if self.at is None:
            return None
        return Selection.from_query_string(self.list).neighbours(app, finding_id, self.at)


@dataclass(frozen=True)
class LargeView:
    """A view that a module's page shows large: the first of its kind, with its capture and overlay."""

    view: View
    index: int
    capture: GetCaptureResponse
    picture: Picture | None


def list_routes(app: AppContext) -> APIRouter:
    router, api = page_router(), ConsoleApi(app)

    def page(request: Request, skip: int, error: str = "") -> Response:
        query = dict(request.query_params)
        view = page_scope_no_wait(app, query.get("site", ""), query.get("inspection", ""))
        selection = Selection(query | {"site": view.scope.site, "inspection": view.scope.inspection})
        found = api.SearchFindings(selection.request(skip))
        if skip and not found.findings:
            skip = _page_start(skip, found)
            found = api.SearchFindings(selection.request(skip))
        values = {"selection": selection, "found": found, "skip": skip, "page_size": _PAGE_SIZE}
        return render(
            request,
            "findings.html",
            replace(view, pending=found.pending),
            400 if error else 200,
            reviewer=current_reviewer(request),
            error=error,
            **values,
        )

    @router.get("/findings")
    def findings(request: Request, skip: _Index = 0) -> Response:
        return page(request, skip)

    @router.post("/findings")
    def review(request: Request, form: PostedForm, skip: _Index = 0, row: _Index = 0) -> Response:
        action, _, finding_id = form.get("do", "").partition(" ")
        try:
            added = add_review(app, request, form, [("action", action), ("finding_id", finding_id)])
        except InputError as error:
            return page(request, skip, str(error))
        selection = Selection(request.query_params)
        # Focus goes to the next finding, which has moved up into this row if this one has left the list.
        stays = selection.state["status"] == added.finding.status or (
            not selection.state["status"] and added.finding.status in ("open", "confirmed")
        )
        return redirect_after_review(
            f"{selection.url(skip=skip or None, **saved_query(added))}#row-{row + stays}", added
        )

    return router


def module_routes(app: AppContext) -> APIRouter:
    router, api = page_router(), ConsoleApi(app)

    def page(
        request: Request, finding_id: str, origin: Origin, form: FormFields, error: str = ""
    ) -> Response:
        detail = api.GetFinding(GetFindingRequest(id=finding_id))
        finding = detail.finding
        first_of_kind: dict[str | None, View] = {}
        for each in detail.views:
            first_of_kind.setdefault(each.WhichOneof("seen"), each)
        return render(
            request,
            "module.html",
            page_scope_no_wait(app, finding.site, finding.inspection),
            400 if error else 200,
            finding=finding,
            history=detail.history,
            shown=[_large_view(api, each) for each in first_of_kind.values()],
            other_views=[each for each in detail.views if each not in first_of_kind.values()],
            curve=iv_chart(finding.curve),
            labels=LABELS[finding.kind],
            neighbours=origin.neighbours(app, finding.id),
            next_address=local_address(origin.next),
            # The form names the sighting on the page, since a better one may arrive before it is sent.
            own_address=origin.url(sighting_id(finding)),
            reviewer=current_reviewer(request),
            form=form,
            error=error,
        )

    @router.get("/findings/{finding_id}")
    def module(request: Request, finding_id: str, origin: Annotated[Origin, Depends()]) -> Response:
        return page(request, finding_id, origin, FormFields())

    @router.post("/findings/{finding_id}")
    def review(
        request: Request, finding_id: str, origin: Annotated[Origin, Depends()], form: PostedForm
    ) -> Response:
        # Looked up first, since the review may move the finding or take it out of the list.
        neighbours = origin.neighbours(app, finding_id)
        if neighbours and neighbours.place is not None:
            origin.at = neighbours.place
        try:
            fields = [("finding_id", finding_id), ("sampled", origin.sampled), *_review_fields(form)]
            added = add_review(app, request, form, fields)
        except InputError as error:
            return page(request, finding_id, origin, form, str(error))
        is_verdict = form.get("do") in _VERDICTS
        if is_verdict and local_address(origin.next):
            return redirect_after_review(origin.next, added)
        if is_verdict and neighbours:
            return redirect_after_review(
                address(neighbours.next or neighbours.list_url, **saved_query(added)), added
            )
        same_page = origin.url(added.finding.id, **saved_query(added))
        return redirect_after_review(f"{same_page}#cells" if added.review.of_cell else same_page, added)

    return router


def _review_fields(form: FormFields) -> list[tuple[str, str]]:
    """Pick the review's fields from the form. It has all controls; the pressed button says which apply."""
    action, _, severity = form.get("do", "").partition(" ")
    if action == _RELABEL_CELL:
        row, comma, col = form.get("cell", "").partition(",")
        if not (row and comma and col):
            raise InputError("No cell is chosen. Choose one in the grid.")
        labels = [("labels", label) for label in form.getlist("cell_label")]
        return [("action", reviews.RELABEL), ("cell.row", row), ("cell.col", col), *labels]
    if action in (reviews.RELABEL, reviews.ADD):
        if not form.get("label"):
            raise InputError("No fault is chosen. Choose one from the list.")
        severity = form.get("severity", "")
    fields = {"action": action, "severity": severity, "labels": form.get("label", "")}
    return [*fields.items(), ("module", form.get("module", ""))]


def _large_view(api: ConsoleApi, view: View) -> LargeView:
    capture = api.GetCapture(GetCaptureRequest(capture_id=view.capture_id))
    index = int(view.id.rpartition("-")[2])
    picture = cell_picture(api, capture, index) if view.HasField("el") else frame_picture(api, capture)
    return LargeView(view, index, capture, picture)


def _page_start(place: int, found: SearchFindingsResponse) -> int:
    """Return the first place on the page that holds `place`, or on the last page if it is past the end."""
    return max(min(place, found.total - 1), 0) // _PAGE_SIZE * _PAGE_SIZE
