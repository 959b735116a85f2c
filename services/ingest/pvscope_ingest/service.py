"""ingest's gRPC servicer. It handles no events: it is where they start."""

from collections.abc import Iterator

import grpc

from pvscope.outcomes import fetch_outcome
from pvscope.rpc import check_deadline
from pvscope.service import Rpc, Service, ServiceContext
from pvscope.v1 import ingest_pb2 as api
from pvscope.v1.ingest_pb2_grpc import IngestServiceServicer, add_IngestServiceServicer_to_server
from pvscope_ingest.intake import Intake


class Servicer(IngestServiceServicer):
    def __init__(self, service_context: ServiceContext) -> None:
        self._intake = Intake(service_context)
        self._store = service_context.store

    def Upload(
        self, request_iterator: Iterator[api.UploadRequest], context: grpc.ServicerContext
    ) -> api.UploadResponse:
        def parts() -> Iterator[api.UploadRequest]:
            yield from request_iterator
            check_deadline(context)

        return self._intake.take(parts())

    def GetOutcome(
        self, request: api.GetOutcomeRequest, context: grpc.ServicerContext
    ) -> api.GetOutcomeResponse:
        return api.GetOutcomeResponse(outcome=fetch_outcome(self._store, request.receipt))


def build(context: ServiceContext) -> Service:
    contract = api.DESCRIPTOR.services_by_name["IngestService"]
    return Service("ingest", Rpc(contract, add_IngestServiceServicer_to_server, Servicer(context)))
