"""OperationsService."""

from pvscope.v1 import operations_pb2 as api
from pvscope.v1.operations_pb2_grpc import OperationsServiceServicer
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.app.operations.reanalysis import reanalyse
from pvscope_reporter.app.operations.retention import prune

ADDRESSES = {
    "Reanalyse": "POST /api/v1/operations/reanalyse",
    "Prune": "POST /api/v1/operations/prune",
}


class OperationsApi(OperationsServiceServicer):
    def __init__(self, app: AppContext) -> None:
        self._app = app

    def Reanalyse(self, request: api.ReanalyseRequest, context: object = None) -> api.ReanalyseResponse:
        return reanalyse(self._app, request)

    def Prune(self, request: api.PruneRequest, context: object = None) -> api.PruneResponse:
        return prune(self._app, request)
