"""LearningService."""

from pvscope.errors import InputError, NotFoundError
from pvscope.image_models.model_checks import MODEL_NAMES
from pvscope.v1 import learning_pb2 as api
from pvscope.v1.learning_pb2_grpc import LearningServiceServicer
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.app.learning import choosing
from pvscope_reporter.app.learning.accuracy import accuracy_of
from pvscope_reporter.app.learning.labels import labelled
from pvscope_reporter.app.learning.reviewed import judgements, reviewed_modules
from pvscope_reporter.app.learning.sample import sample_in
from pvscope_reporter.storage.captures import read_analysis
from pvscope_reporter.storage.paging import page_of
from pvscope_reporter.storage.reviews import review_from

ADDRESSES = {
    "ListAccuracy": "GET /api/v1/models/accuracy",
    "ListSample": "GET /api/v1/models/sample",
    "ListLabels": "GET /api/v1/models/labels",
    "ListModels": "GET /api/v1/models",
}

_PART_BYTES = 32 * 10**6


class LearningApi(LearningServiceServicer):
    def __init__(self, app: AppContext) -> None:
        self._snapshot = app.database.snapshot
        self._store = app.store

    def ListAccuracy(
        self, request: api.ListAccuracyRequest, context: object = None
    ) -> api.ListAccuracyResponse:
        with self._snapshot() as connection:
            versions = accuracy_of(module for module, _ in reviewed_modules(connection, request.scope))
        found, token = page_of(versions, request.page.size, request.page.token)
        return api.ListAccuracyResponse(versions=found, next_page_token=token)

    def ListSample(self, request: api.ListSampleRequest, context: object = None) -> api.ListSampleResponse:
        with self._snapshot() as connection:
            sample = sample_in(connection, request.scope, request.kind)
        found, token = page_of(sample, request.page.size, request.page.token)
        return api.ListSampleResponse(modules=found, next_page_token=token)

    def ListLabels(self, request: api.ListLabelsRequest, context: object = None) -> api.ListLabelsResponse:
        if request.kind not in ("", *MODEL_NAMES):
            raise InputError(f"Only {' and '.join(MODEL_NAMES)} have labels. Give one as the kind, or none.")
        with self._snapshot() as connection:
            listing = reviewed_modules(connection, request.scope, request.kind)
            found, token = listing.page(request.page.size, request.page.token)
            judged = [
                labelled(connection, finding, tied_to, judging)
                for finding, tied_to in found
                if (judging := judgements(map(review_from, finding.reviews)))
            ]
        modules = [each for each in judged if each]
        return api.ListLabelsResponse(
            modules=modules, next_page_token=token, without_labels=len(judged) - len(modules)
        )

    def GetOriginalPart(
        self, request: api.GetOriginalPartRequest, context: object = None
    ) -> api.GetOriginalPartResponse:
        with self._snapshot() as connection:
            capture = read_analysis(connection, request.capture_id).capture
        if capture.kind not in MODEL_NAMES or not capture.object_key:
            raise NotFoundError("No picture is kept of that file. Use a capture that ListLabels gives.")
        whole = self._store.get(capture.object_key)
        return api.GetOriginalPartResponse(
            part=whole[request.offset : request.offset + _PART_BYTES], size=len(whole)
        )

    def ListModels(self, request: api.ListModelsRequest, context: object = None) -> api.ListModelsResponse:
        kinds = choosing.of_each_kind(self._store)
        stored = sorted((each for kind in kinds for each in kind.records()), key=lambda each: each.added_at)
        found, token = page_of(reversed(stored), request.page.size, request.page.token)
        return api.ListModelsResponse(in_use=map(choosing.in_use, kinds), models=found, next_page_token=token)

    def GetModelFile(
        self, request: api.GetModelFileRequest, context: object = None
    ) -> api.GetModelFileResponse:
        model, _ = choosing.holding(self._store, request.version).files(request.version)
        return api.GetModelFileResponse(model=model)

    def AdminAddModel(
        self, request: api.AdminAddModelRequest, context: object = None
    ) -> api.AdminAddModelResponse:
        return api.AdminAddModelResponse(model=choosing.add_model(self._store, request))

    def AdminUseModel(
        self, request: api.AdminUseModelRequest, context: object = None
    ) -> api.AdminUseModelResponse:
        return api.AdminUseModelResponse(
            in_use=choosing.use_model(self._store, request.version, request.kind)
        )
