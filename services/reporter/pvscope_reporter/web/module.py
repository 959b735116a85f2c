"""A module's page, and its reviews."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response

from pvscope.errors import InputError
from pvscope.v1.console_pb2 import GetCaptureRequest, GetCaptureResponse, GetFindingRequest, View
from pvscope_reporter.api.console import ConsoleApi
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.app.messages import sighting_id
from pvscope_reporter.domain import reviews
from pvscope_reporter.domain.findings import LABELS
from pvscope_reporter.web.pages import address, in_view_at_once, local, page_router, render
from pvscope_reporter.web.pictures import Picture, cell_picture, frame_picture
from pvscope_reporter.web.plots import iv_plot
from pvscope_reporter.web.reviewing import Fields, Posted, add_review, go_to, reviewer_of, saved
from pvscope_reporter.web.selection import Neighbours, Selection

# After these the module is dealt with, so the browser goes on.
_VERDICTS = (reviews.CONFIRM, reviews.REJECT, reviews.RELABEL, reviews.ADD, reviews.REPAIR)
_CELL = "cell"


@dataclass
class Origin:
    """Where the reviewer came from: a list of findings, or a page that wants them back at `next`."""

    list: str = ""
    at: Annotated[int | None, Query(ge=0, lt=2**31)] = None
    next: str = ""
    sampled: str = ""

    def url(self, finding_id: str, **more: str) -> str:
        return address(f"/findings/{finding_id}", **vars(self) | {"next": local(self.next)} | more)

    def neighbours(self, app: AppContext, finding_id: str) -> Neighbours | None:
        if self.at is None:
            return None
        return Selection.from_text(self.list).neighbours(app, finding_id, self.at)


@dataclass(frozen=True)
class Shown:
    """A view that is shown large."""

    view: View
    index: int
    capture: GetCaptureResponse
    picture: Picture | None


def routes(app: AppContext) -> APIRouter:
    router, api = page_router(), ConsoleApi(app)

    def page(request: Request, finding_id: str, origin: Origin, form: Fields, error: str = "") -> Response:
        detail = api.GetFinding(GetFindingRequest(id=finding_id))
        finding = detail.finding
        first_of_kind: dict[str | None, View] = {}
        for each in detail.views:
            first_of_kind.setdefault(each.WhichOneof("seen"), each)
        return render(
            request,
            "module.html",
            in_view_at_once(app, finding.site, finding.inspection),
            400 if error else 200,
            finding=finding,
            history=detail.history,
            shown=[_shown(api, each) for each in first_of_kind.values()],
            other_views=[each for each in detail.views if each not in first_of_kind.values()],
            curve=iv_plot(finding.curve),
            labels=LABELS[finding.kind],
            neighbours=origin.neighbours(app, finding.id),
            next_address=local(origin.next),
            # A review is of the picture on the page, even if a better one arrives before it is sent.
            own_address=origin.url(sighting_id(finding)),
            reviewer=reviewer_of(request),
            form=form,
            error=error,
        )

    @router.get("/findings/{finding_id}")
    def module(request: Request, finding_id: str, origin: Annotated[Origin, Depends()]) -> Response:
        return page(request, finding_id, origin, Fields())

    @router.post("/findings/{finding_id}")
    def review(
        request: Request, finding_id: str, origin: Annotated[Origin, Depends()], form: Posted
    ) -> Response:
        # Before the review, which may take the finding out of the list or move it within.
        neighbours = origin.neighbours(app, finding_id)
        if neighbours and neighbours.place is not None:
            origin.at = neighbours.place
        try:
            said = [("finding_id", finding_id), ("sampled", origin.sampled), *_said(form)]
            added = add_review(app, request, form, said)
        except InputError as fault:
            return page(request, finding_id, origin, form, str(fault))
        is_verdict = form.get("do") in _VERDICTS
        if is_verdict and local(origin.next):
            return go_to(origin.next, added)
        if is_verdict and neighbours:
            return go_to(address(neighbours.next or neighbours.of_list, **saved(added)), added)
        stay = origin.url(added.finding.id, **saved(added))
        return go_to(f"{stay}#cells" if added.review.of_cell else stay, added)

    return router


def _said(form: Fields) -> list[tuple[str, str]]:
    """One form has all of the controls, and the button that was pressed tells which of them count."""
    action, _, severity = form.get("do", "").partition(" ")
    if action == _CELL:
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


def _shown(api: ConsoleApi, view: View) -> Shown:
    capture = api.GetCapture(GetCaptureRequest(capture_id=view.capture_id))
    index = int(view.id.rpartition("-")[2])
    picture = cell_picture(api, capture, index) if view.HasField("el") else frame_picture(api, capture)
    return Shown(view, index, capture, picture)
