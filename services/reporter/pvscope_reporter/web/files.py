"""The pages of an inspection's files: their list, one file, the thermal workbench and the stereo pairs.

The `Picture` classes locate modules and cells on the services' overlays, so that a page can draw over them.
"""

import io
from collections.abc import Sequence
from dataclasses import dataclass

from fastapi import APIRouter, Request, Response
from PIL import Image

from pvscope.contracts.labels import FAULTS, is_fault
from pvscope.errors import InputError, NotFoundError
from pvscope.v1.capture_pb2 import Point
from pvscope.v1.console_pb2 import (
    GetCaptureRequest,
    GetCaptureResponse,
    GetPictureRequest,
    SearchFilesRequest,
)
from pvscope.v1.reporter_pb2 import ListStereoPairsRequest, Page
from pvscope.v1.workbench_pb2 import StepFramesRequest
from pvscope_reporter.api.console import ConsoleApi, WorkbenchApi
from pvscope_reporter.api.over_http import parse_request
from pvscope_reporter.api.reporter import ReporterApi
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.app.messages import label_title
from pvscope_reporter.domain.reviews import ADD
from pvscope_reporter.storage.queries import findings_in_capture
from pvscope_reporter.web.pages import address, page_router, page_scope, page_scope_no_wait, render
from pvscope_reporter.web.reviewing import (
    FormFields,
    PostedForm,
    add_review,
    current_reviewer,
    redirect_after_review,
    saved_query,
)

# The margins that the services add: rulers above and left of an EL overlay, a scale right of a thermal one.
RULER_PX, SCALE_PX = 30, 84
# A close-up reaches this far from the module's centre, as a share of the module's longer extent.
_CLOSE_UP_REACH = 0.85

_FILTERS = ("text", "kind", "status", "with_faults")
_FILES_PER_PAGE, _PAIRS_PER_PAGE = 50, 10


@dataclass(frozen=True)
class Picture:
    """An overlay's URL, and its size in pixels with its margins."""

    url: str
    width: int
    height: int


@dataclass(frozen=True)
class CellPicture(Picture):
    """The overlay of one module of an EL photo, whose cells form an even grid."""

    rows: int
    cols: int

    def box(self, row: int, col: int) -> tuple[float, float, float, float]:
        """Return a cell's x, y, width and height in overlay pixels."""
        width, height = (self.width - RULER_PX) / self.cols, (self.height - RULER_PX) / self.rows
        return RULER_PX + col * width, RULER_PX + row * height, width, height


@dataclass(frozen=True)
class FramePicture(Picture):
    """The overlay of a thermal frame. The zoom is in overlay pixels per frame pixel."""

    zoom_x: float
    zoom_y: float

    def points(self, corners: Sequence[Point]) -> str:
        """Convert corners in frame pixels to the `points` attribute of an SVG polygon on the overlay."""
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in self._to_overlay(corners))

    def close_up(self, corners: Sequence[Point]) -> tuple[float, float, float]:
        """Return x and y of a module's centre, and half the side of a close-up, in overlay pixels."""
        xs, ys = zip(*self._to_overlay(corners), strict=True)
        reach = _CLOSE_UP_REACH * max(max(xs) - min(xs), max(ys) - min(ys), 1)
        return round(sum(xs) / len(xs), 1), round(sum(ys) / len(ys), 1), round(reach, 1)

    def _to_overlay(self, corners: Sequence[Point]) -> list[tuple[float, float]]:
        return [((each.x + 0.5) * self.zoom_x, (each.y + 0.5) * self.zoom_y) for each in corners]


def file_routes(app: AppContext) -> APIRouter:
    router, api = page_router(), ConsoleApi(app)

    @router.get("/files")
    def files(request: Request, site: str = "", inspection: str = "", page: str = "") -> Response:
        view = page_scope(app, site, inspection)
        query = {name: request.query_params.get(name, "") for name in _FILTERS}
        search = parse_request(SearchFilesRequest.DESCRIPTOR, query.items())
        search.scope.CopyFrom(view.scope)
        search.page.size, search.page.token = _FILES_PER_PAGE, page
        return render(request, "files.html", view, listed=api.SearchFiles(search), query=query, token=page)

    def file_page(request: Request, capture_id: str, form: FormFields, error: str = "") -> Response:
        file = api.GetCapture(GetCaptureRequest(capture_id=capture_id))
        with app.database.snapshot() as connection:
            findings = findings_in_capture(connection, file.capture.id)
        return render(
            request,
            "file.html",
            page_scope_no_wait(app, file.capture.site, file.capture.inspection),
            400 if error else 200,
            file=file,
            picture=frame_picture(api, file),
            findings=findings,
            reviewer=current_reviewer(request),
            form=form,
            error=error,
        )

    @router.get("/files/{capture_id}")
    def one_file(request: Request, capture_id: str) -> Response:
        return file_page(request, capture_id, FormFields())

    @router.post("/files/{capture_id}")
    def add_fault(request: Request, capture_id: str, form: PostedForm) -> Response:
        fields = [(name, form.get(name, "")) for name in ("point.x", "point.y", "labels", "severity")]
        try:
            added = add_review(app, request, form, [("action", ADD), ("capture_id", capture_id), *fields])
        except InputError as error:
            return file_page(request, capture_id, form, str(error))
        return redirect_after_review(address(f"/files/{capture_id}", **saved_query(added)), added)

    return router


def workbench_routes(app: AppContext) -> APIRouter:
    """Serve the thermal workbench's page. Its script fetches the rest from the HTTP API."""
    router, api = page_router(), WorkbenchApi(app)

    @router.get("/workbench")
    def workbench(
        request: Request, site: str = "", inspection: str = "", capture: str = "", faults: bool = False
    ) -> Response:
        view = page_scope(app, site, inspection)
        step = api.StepFrames(StepFramesRequest(scope=view.scope, capture_id=capture, with_faults=faults))
        if not step.capture.id:
            return render(request, "workbench.html", view, step=step)
        if (step.capture.site, step.capture.inspection) != (view.scope.site, view.scope.inspection):
            view = page_scope(app, step.capture.site, step.capture.inspection)
        stored = ConsoleApi(app).GetCapture(GetCaptureRequest(capture_id=step.capture.id))
        return render(
            request,
            "workbench.html",
            view,
            step=step,
            stored=stored,
            faults_only=1 if faults else None,
            has_faults=any(is_fault(module.label) for module in stored.ir_frame.modules),
            titles={label: label_title(label) for label in FAULTS},
        )

    return router


def stereo_routes(app: AppContext) -> APIRouter:
    router, api = page_router(), ReporterApi(app)

    @router.get("/stereo")
    def stereo(request: Request, site: str = "", inspection: str = "", page: str = "") -> Response:
        view = page_scope(app, site, inspection)
        search = ListStereoPairsRequest(scope=view.scope, page=Page(size=_PAIRS_PER_PAGE, token=page))
        return render(request, "stereo.html", view, listed=api.ListStereoPairs(search), token=page)

    return router


def cell_picture(api: ConsoleApi, capture: GetCaptureResponse, index: int) -> CellPicture | None:
    picture, module = _picture(api, capture, f"overlay-{index}"), capture.el_modules[index]
    return CellPicture(**vars(picture), rows=module.rows, cols=module.cols) if picture else None


def frame_picture(api: ConsoleApi, capture: GetCaptureResponse) -> FramePicture | None:
    picture, frame = _picture(api, capture, "overlay"), capture.ir_frame
    if picture is None or not (frame.width and frame.height):
        return None
    zoom = (picture.width - SCALE_PX) / frame.width, picture.height / frame.height
    return FramePicture(picture.url, picture.width, picture.height, *zoom)


def _picture(api: ConsoleApi, capture: GetCaptureResponse, name: str) -> Picture | None:
    """Return None for an overlay that is no longer stored, so that the page still shows without it."""
    try:
        jpeg = api.GetPicture(GetPictureRequest(capture_id=capture.capture.id, name=name)).jpeg
    except NotFoundError:
        return None
    with Image.open(io.BytesIO(jpeg)) as picture:
        return Picture(f"/api/v1/files/{capture.capture.id}/pictures/{name}", *picture.size)
