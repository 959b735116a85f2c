"""OperationsService."""

from pvscope.v1 import operations_pb2 as api
from pvscope.v1.operations_pb2_grpc import OperationsServiceServicer
from pvscope_reporter.desk import Desk
from pvscope_reporter.operations.reanalysis import reanalyse
from pvscope_reporter.operations.retention import prune

ADDRESSES = {
    "Reanalyse": "POST /api/v1/operations/reanalyse",
    "Prune": "POST /api/v1/operations/prune",
}


class OperationsApi(OperationsServiceServicer):
    def __init__(self, desk: Desk) -> None:
        self._desk = desk

    def Reanalyse(self, request: api.ReanalyseRequest, context: object = None) -> api.ReanalyseResponse:
        return reanalyse(self._desk, request)

    def Prune(self, request: api.PruneRequest, context: object = None) -> api.PruneResponse:
        return prune(self._desk, request)
