"""thermal-estimator's gRPC servicer and wiring."""

from collections.abc import Iterator

import grpc
import pandas as pd

from pvscope.access.limits import WorkSlots
from pvscope.access.rights import authorised_site
from pvscope.contracts.events import Envelope, capture_without_file
from pvscope.runtime.service import Rpc, Service, ServiceContext
from pvscope.telemetry.sources import empty_rows, join_sources
from pvscope.v1 import thermal_pb2 as api
from pvscope.v1.events_pb2 import TelemetryReceived
from pvscope.v1.thermal_pb2_grpc import ThermalEstimatorServiceServicer
from pvscope_thermal.estimate import estimates_at
from pvscope_thermal.messages import estimate_messages, model_message, read_rows
from pvscope_thermal.model import SiteModel
from pvscope_thermal.sites import Sites


class Servicer(ThermalEstimatorServiceServicer):
    def __init__(self, sites: Sites, service_context: ServiceContext) -> None:
        self._sites = sites
        self._publish = service_context.publish
        self._slots = WorkSlots(service_context.settings.workers)

    def EstimateBatch(
        self, request: api.EstimateBatchRequest, context: grpc.ServicerContext
    ) -> api.EstimateBatchResponse:
        model = self._sites.model_of(authorised_site(request.site))
        with self._slots.taken(context):
            estimates = estimate_messages(request.rows, estimates_at(*read_rows(request.rows), model))
        return api.EstimateBatchResponse(estimates=estimates, model_version=model.version)

    def EstimateStream(
        self, request_iterator: Iterator[api.EstimateStreamRequest], context: grpc.ServicerContext
    ) -> Iterator[api.EstimateStreamResponse]:
        site, history = "", empty_rows()
        for request in request_iterator:
            site = site or authorised_site(request.site)
            model = self._sites.model_of(site)
            with self._slots.taken(context):
                times, rows = read_rows(request.rows)
                rows = join_sources([history, rows])
                estimates = estimate_messages(request.rows, estimates_at(times, rows, model))
            history = rows[rows.index > rows.index.max() - pd.Timedelta(days=2)]  # enough for the lags
            yield api.EstimateStreamResponse(estimates=estimates, model_version=model.version)

    def FitModel(self, request: api.FitModelRequest, context: grpc.ServicerContext) -> api.FitModelResponse:
        site = authorised_site(request.site)
        with self._slots.taken(context):
            result = self._sites.refit(site, read_rows(request.rows)[1] if request.rows else None)
        if result.replaced:
            self._announce_model(site)
        return api.FitModelResponse(
            model=model_message(result.model), replaced=result.replaced, reason=result.reason
        )

    def SetModel(self, request: api.SetModelRequest, context: grpc.ServicerContext) -> api.SetModelResponse:
        site = authorised_site(request.site)
        if request.HasField("version"):
            self._sites.models.roll_back(site, request.version)
        else:
            self._sites.models.add(site, SiteModel.from_json(request.file))
        self._announce_model(site)
        return api.SetModelResponse(model=model_message(self._sites.model_of(site)))

    def GetModel(self, request: api.GetModelRequest, context: grpc.ServicerContext) -> api.GetModelResponse:
        site = authorised_site(request.site)
        model, versions = self._sites.model_of(site), self._sites.models.versions(site)
        return api.GetModelResponse(
            model=model_message(model), file=model.to_json(), earlier_versions=versions[1:]
        )

    def _announce_model(self, site: str) -> None:
        """Publish an empty batch, because only the replica with the site's partition may write its status."""
        capture = capture_without_file("(a new temperature model)", site, site)
        self._publish(Envelope.of(TelemetryReceived(capture=capture)))


def build(context: ServiceContext) -> Service:
    sites = Sites(context.store)
    return Service(
        "thermal-estimator",
        Rpc.of(Servicer(sites, context)),
        handlers={TelemetryReceived: sites.take},
    )
