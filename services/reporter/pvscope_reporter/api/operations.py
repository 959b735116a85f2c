"""The services for those who run pvscope: scoring and rolling out image models, reanalysis and pruning."""

from operator import attrgetter

from pvscope.errors import NotFoundError
from pvscope.image_models.model_checks import MODEL_NAMES
from pvscope.v1 import learning_pb2 as pb
from pvscope.v1.learning_pb2_grpc import LearningServiceServicer
from pvscope.v1.operations_pb2 import PruneRequest, PruneResponse, ReanalyseRequest, ReanalyseResponse
from pvscope.v1.operations_pb2_grpc import OperationsServiceServicer
from pvscope_reporter.app import learning, rollout
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.app.operations import prune, reanalyse
from pvscope_reporter.storage.captures import read_analysis
from pvscope_reporter.storage.paging import page_of

_PART_BYTES = 32 * 10**6  # An original is sent in parts, since the size of a gRPC message is limited.


class LearningApi(LearningServiceServicer):
    def __init__(self, app: AppContext) -> None:
        self._snapshot = app.database.snapshot
        self._store = app.store

    def ListAccuracy(
        self, request: pb.ListAccuracyRequest, context: object = None
    ) -> pb.ListAccuracyResponse:
        with self._snapshot() as connection:
            versions = learning.model_accuracies(connection, request.scope)
        found, token = page_of(versions, request.page.size, request.page.token)
        return pb.ListAccuracyResponse(versions=found, next_page_token=token)

    def ListSample(self, request: pb.ListSampleRequest, context: object = None) -> pb.ListSampleResponse:
        with self._snapshot() as connection:
            sample = learning.healthy_sample(connection, request.scope, request.kind)
        found, token = page_of(sample, request.page.size, request.page.token)
        return pb.ListSampleResponse(modules=found, next_page_token=token)

    def ListLabels(self, request: pb.ListLabelsRequest, context: object = None) -> pb.ListLabelsResponse:
        with self._snapshot() as connection:
            return learning.list_labels(connection, request)

    def GetOriginalPart(
        self, request: pb.GetOriginalPartRequest, context: object = None
    ) -> pb.GetOriginalPartResponse:
        with self._snapshot() as connection:
            capture = read_analysis(connection, request.capture_id).capture
        if capture.kind not in MODEL_NAMES or not capture.object_key:
            raise NotFoundError("No picture is kept of that file. Use a capture that ListLabels gives.")
        original = self._store.get(capture.object_key)
        part = original[request.offset : request.offset + _PART_BYTES]
        return pb.GetOriginalPartResponse(part=part, size=len(original))

    def ListModels(self, request: pb.ListModelsRequest, context: object = None) -> pb.ListModelsResponse:
        registries = rollout.all_registries(self._store)
        stored = sorted((each for kind in registries for each in kind.records()), key=attrgetter("added_at"))
        found, token = page_of(reversed(stored), request.page.size, request.page.token)
        in_use = map(rollout.model_in_use, registries)
        return pb.ListModelsResponse(in_use=in_use, models=found, next_page_token=token)

    def GetModelFile(
        self, request: pb.GetModelFileRequest, context: object = None
    ) -> pb.GetModelFileResponse:
        model, _ = rollout.registry_of(self._store, request.version).files(request.version)
        return pb.GetModelFileResponse(model=model)

    def AdminAddModel(
        self, request: pb.AdminAddModelRequest, context: object = None
    ) -> pb.AdminAddModelResponse:
        return pb.AdminAddModelResponse(model=rollout.add_model(self._store, request))

    def AdminUseModel(
        self, request: pb.AdminUseModelRequest, context: object = None
    ) -> pb.AdminUseModelResponse:
        in_use = rollout.use_model(self._store, request.version, request.kind)
        return pb.AdminUseModelResponse(in_use=in_use)


class OperationsApi(OperationsServiceServicer):
    def __init__(self, app: AppContext) -> None:
        self._app = app

    def Reanalyse(self, request: ReanalyseRequest, context: object = None) -> ReanalyseResponse:
        return reanalyse(self._app, request)

    def Prune(self, request: PruneRequest, context: object = None) -> PruneResponse:
        return prune(self._app, request)
