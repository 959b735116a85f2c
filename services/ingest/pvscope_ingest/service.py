"""The ingest service's gRPC servicer and wiring. It consumes no events, since they all start here."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import grpc
from prometheus_client import Gauge

from pvscope.access.limits import ByteBudget, QueuedUpload, detect_stalls, reserve_bytes
from pvscope.access.rights import authorised_site
from pvscope.contracts.events import TELEMETRY_FEED
from pvscope.contracts.rpc import check_deadline
from pvscope.runtime.service import Rpc, Service, ServiceContext
from pvscope.settings import load
from pvscope.storage.outcomes import fetch_outcome
from pvscope.storage.plants import store_plant
from pvscope.v1 import ingest_pb2 as api
from pvscope.v1.ingest_pb2_grpc import IngestServiceServicer
from pvscope_ingest.portal import PortalPoller
from pvscope_ingest.settings import IngestSettings
from pvscope_ingest.telemetry import TelemetryReceiver, feed_events
from pvscope_ingest.uploads import UploadReceiver

if TYPE_CHECKING:
    from fastapi import APIRouter

IN_FLIGHT = Gauge("pvscope_uploads_in_flight", "Uploads that are being taken in, or wait for their turn")


class Servicer(IngestServiceServicer):
    def __init__(
        self, service_context: ServiceContext, telemetry: TelemetryReceiver, budget: ByteBudget
    ) -> None:
        self._uploads = UploadReceiver(service_context)
        self._telemetry = telemetry
        self._budget = budget
        self._max_upload_mb = service_context.settings.max_upload_mb
        self._max_table_mb = service_context.settings.max_table_mb
        self._store = service_context.store

    def Upload(
        self, request_iterator: Iterator[api.UploadRequest], context: grpc.ServicerContext
    ) -> api.UploadResponse:
        first = next(request_iterator, api.UploadRequest())
        # Authorise before waiting in the queue, so that a refusal is quick.
        authorised_site(first.header.site)
        size_bytes = first.header.size_bytes + first.header.right.size_bytes
        will_be_read = size_bytes <= self._max_upload_mb * 1e6

        def parts(upload: QueuedUpload) -> Iterator[api.UploadRequest]:
            yield first
            yield from detect_stalls(upload, request_iterator)
            check_deadline(context)

        with reserve_bytes(self._budget, size_bytes if will_be_read else 0, context) as upload:
            return self._uploads.receive(parts(upload))

    def GetOutcome(
        self, request: api.GetOutcomeRequest, context: grpc.ServicerContext
    ) -> api.GetOutcomeResponse:
        return api.GetOutcomeResponse(outcome=fetch_outcome(self._store, request.receipt))

    def StreamTelemetry(
        self, request_iterator: Iterator[api.StreamTelemetryRequest], context: grpc.ServicerContext
    ) -> Iterator[api.StreamTelemetryResponse]:
        for request in request_iterator:
            with reserve_bytes(self._budget, request.ByteSize(), context):
                reading = self._telemetry.receive_rows(request)
            yield api.StreamTelemetryResponse(reading=reading)

    def StorePlant(
        self, request: api.StorePlantRequest, context: grpc.ServicerContext
    ) -> api.StorePlantResponse:
        return api.StorePlantResponse(plant_key=store_plant(self._store, request.plant, self._max_table_mb))


def build(context: ServiceContext) -> Service:
    telemetry, settings = TelemetryReceiver(context), load(IngestSettings)
    budget = ByteBudget(context.settings.max_in_flight_mb)
    IN_FLIGHT.set_function(budget.__len__)
    portal = settings.portal_url and PortalPoller(
        settings, settings.portal_url.get_secret_value(), telemetry, context.store
    )

    def routes() -> "APIRouter":
        from pvscope_ingest.routes import telemetry_routes

        return telemetry_routes(telemetry, budget)

    return Service(
        "ingest",
        Rpc.of(Servicer(context, telemetry, budget)),
        feeds={TELEMETRY_FEED: feed_events},
        routes=routes,
        background=portal.run if portal else None,
    )
