"""The thermal workbench's page. Its script gets the rest from the HTTP API."""

from fastapi import APIRouter, Request, Response

from pvscope.contracts.labels import FAULTS, is_fault
from pvscope.v1.console_pb2 import GetCaptureRequest
from pvscope.v1.workbench_pb2 import StepFramesRequest
from pvscope_reporter.api.console import ConsoleApi, WorkbenchApi
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.app.messages import label_title
from pvscope_reporter.web.pages import in_view, page_router, render


def routes(app: AppContext) -> APIRouter:
    router, api = page_router(), WorkbenchApi(app)

    @router.get("/workbench")
    def workbench(
        request: Request, site: str = "", inspection: str = "", capture: str = "", faults: bool = False
    ) -> Response:
        view = in_view(app, site, inspection)
        step = api.StepFrames(StepFramesRequest(scope=view.scope, capture_id=capture, with_faults=faults))
        if not step.capture.id:
            return render(request, "workbench.html", view, step=step)
        if (step.capture.site, step.capture.inspection) != (view.scope.site, view.scope.inspection):
            view = in_view(app, step.capture.site, step.capture.inspection)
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
