"""OperationsService."""

import threading
from collections.abc import Callable
from functools import partial

from pvscope.service import Rpc
from pvscope.settings import load
from pvscope.v1 import operations_pb2 as api
from pvscope.v1.operations_pb2_grpc import OperationsServiceServicer, add_OperationsServiceServicer_to_server
from pvscope_reporter.desk import Desk
from pvscope_reporter.operations.reanalysis import reanalyse
from pvscope_reporter.operations.retention import keep_pruning, prune
from pvscope_reporter.operations.settings import OperationsSettings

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


def rpc(desk: Desk) -> Rpc:
    contract = api.DESCRIPTOR.services_by_name["OperationsService"]
    return Rpc(contract, add_OperationsServiceServicer_to_server, OperationsApi(desk))


def chores(desk: Desk) -> list[Callable[[threading.Event], None]]:
    return [partial(keep_pruning, desk, load(OperationsSettings))]
