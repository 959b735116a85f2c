"""ingest's gRPC servicer, and its other ways in. It handles no events: it is where they start."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import grpc

from pvscope.events import TELEMETRY_FEED
from pvscope.outcomes import fetch_outcome
from pvscope.rpc import check_deadline
from pvscope.service import Rpc, Service, ServiceContext
from pvscope.settings import load
from pvscope.stored_plants import store_plant
from pvscope.v1 import ingest_pb2 as api
from pvscope.v1.ingest_pb2_grpc import IngestServiceServicer, add_IngestServiceServicer_to_server
from pvscope_ingest.batches import feed_events
from pvscope_ingest.intake import Intake
from pvscope_ingest.portal import Portal
from pvscope_ingest.settings import IngestSettings
from pvscope_ingest.streams import Streams

if TYPE_CHECKING:
    from fastapi import APIRouter


class Servicer(IngestServiceServicer):
    def __init__(self, service_context: ServiceContext, streams: Streams) -> None:
        self._intake = Intake(service_context)
        self._streams = streams
        self._max_table_mb = service_context.settings.max_table_mb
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

    def StreamTelemetry(
        self, request_iterator: Iterator[api.StreamTelemetryRequest], context: grpc.ServicerContext
    ) -> Iterator[api.StreamTelemetryResponse]:
        for request in request_iterator:
            yield api.StreamTelemetryResponse(reading=self._streams.take_rows(request))

    def StorePlant(
        self, request: api.StorePlantRequest, context: grpc.ServicerContext
    ) -> api.StorePlantResponse:
        return api.StorePlantResponse(plant_key=store_plant(self._store, request.plant, self._max_table_mb))


def build(context: ServiceContext) -> Service:
    streams, own = Streams(context), load(IngestSettings)
    portal = own.portal_url and Portal(own, own.portal_url.get_secret_value(), streams, context.store)

    def routes() -> "APIRouter":
        from pvscope_ingest.routes import telemetry_routes

        return telemetry_routes(streams)

    contract = api.DESCRIPTOR.services_by_name["IngestService"]
    return Service(
        "ingest",
        Rpc(contract, add_IngestServiceServicer_to_server, Servicer(context, streams)),
        feeds={TELEMETRY_FEED: feed_events},
        routes=routes,
        background=portal.run if portal else None,
    )
