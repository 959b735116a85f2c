"""The page of the image models: which serve, how well they do, and the sample to check."""

from fastapi import APIRouter, Request, Response

from pvscope.image_models.model_checks import MODEL_NAMES
from pvscope.v1.learning_pb2 import ListAccuracyRequest, ListModelsRequest, ListSampleRequest
from pvscope_reporter.api.operations import LearningApi
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.web.pages import in_view_at_once, page_router, render

_OFFERED = 5


def routes(app: AppContext) -> APIRouter:
    router, api = page_router(), LearningApi(app)

    @router.get("/models")
    def page(request: Request, site: str = "", inspection: str = "") -> Response:
        view = in_view_at_once(app, site, inspection)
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
            offered=_OFFERED,
        )

    return router
