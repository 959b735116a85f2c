"""thermal-estimator's handler and gRPC servicer."""

import hashlib
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

import grpc
import numpy as np
import pandas as pd

from pvscope.access import caller
from pvscope.errors import InputError
from pvscope.events import Envelope
from pvscope.names import checked_site
from pvscope.rpc import WorkSlots
from pvscope.service import Rpc, Service, ServiceContext
from pvscope.telemetry.columns import TIMESTAMP
from pvscope.telemetry.frames import DAY, no_rows
from pvscope.telemetry.join import joined
from pvscope.telemetry.messages import records_of
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.records import read_by_source, rows_by_site
from pvscope.v1 import thermal_pb2 as api
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.events_pb2 import TelemetryReceived
from pvscope.v1.telemetry_pb2 import TelemetryRow
from pvscope.v1.thermal_pb2_grpc import (
    ThermalEstimatorServiceServicer,
    add_ThermalEstimatorServiceServicer_to_server,
)
from pvscope_thermal.messages import estimate_messages, model_message
from pvscope_thermal.model import SiteModel
from pvscope_thermal.pipeline import estimates_at
from pvscope_thermal.sites import Sites


class Servicer(ThermalEstimatorServiceServicer):
    def __init__(self, sites: Sites, service_context: ServiceContext) -> None:
        self._sites = sites
        self._publish = service_context.publish
        self._slots = WorkSlots(service_context.settings.workers)

    def EstimateBatch(
        self, request: api.EstimateBatchRequest, context: grpc.ServicerContext
    ) -> api.EstimateBatchResponse:
        model = self._sites.model_of(_callers_site(request.site))
        with self._slots.taken(context):
            estimates = estimate_messages(request.rows, estimates_at(*_read(request.rows), model))
        return api.EstimateBatchResponse(estimates=estimates, model_version=model.version)

    def EstimateStream(
        self, request_iterator: Iterator[api.EstimateStreamRequest], context: grpc.ServicerContext
    ) -> Iterator[api.EstimateStreamResponse]:
        site, remembered = "", no_rows()
        for request in request_iterator:
            site = site or _callers_site(request.site)
            model = self._sites.model_of(site)
            with self._slots.taken(context):
                times, rows = _read(request.rows)
                rows = joined([remembered, rows])
                estimates = estimate_messages(request.rows, estimates_at(times, rows, model))
            remembered = rows[rows.index > rows.index.max() - 2 * DAY]
            yield api.EstimateStreamResponse(estimates=estimates, model_version=model.version)

    def FitModel(self, request: api.FitModelRequest, context: grpc.ServicerContext) -> api.FitModelResponse:
        site = _callers_site(request.site)
        with self._slots.taken(context):
            result = self._sites.refit(site, _read(request.rows)[1] if request.rows else None)
        if result.replaced:
            self._announce_model(site)
        return api.FitModelResponse(
            model=model_message(result.model), replaced=result.replaced, reason=result.reason
        )

    def SetModel(self, request: api.SetModelRequest, context: grpc.ServicerContext) -> api.SetModelResponse:
        site = _callers_site(request.site)
        if request.HasField("version"):
            self._sites.models.go_back(site, request.version)
        else:
            self._sites.models.add(site, SiteModel.from_json(request.file))
        self._announce_model(site)
        return api.SetModelResponse(model=model_message(self._sites.model_of(site)))

    def GetModel(self, request: api.GetModelRequest, context: grpc.ServicerContext) -> api.GetModelResponse:
        site = _callers_site(request.site)
        model, versions = self._sites.model_of(site), self._sites.models.versions(site)
        return api.GetModelResponse(
            model=model_message(model), file=model.to_json(), earlier_versions=versions[1:]
        )

    def _announce_model(self, site: str) -> None:
        """By an empty batch, since only the replica that has the site's partition may write its status."""
        name, identity = "(a new temperature model)", hashlib.sha256(site.encode()).hexdigest()[:32]
        capture = Capture(
            id=identity, kind="telemetry", site=site, inspection="default", name=name, path=name
        )
        capture.received_at.FromDatetime(datetime.now(UTC))
        self._publish(Envelope.of(TelemetryReceived(capture=capture)))


def _callers_site(name: str) -> str:
    site = checked_site(name)
    caller().check_site(site)
    return site


def _read(rows: Sequence[TelemetryRow]) -> tuple[pd.DatetimeIndex, pd.DataFrame]:
    """Each row's time, which is NaT where it cannot be read, and the rows joined."""
    sources = read_by_source(records_of(rows), ReadOptions())
    by_clock = rows_by_site(sources)
    if len(by_clock) > 1:
        raise InputError("Some rows have a time zone and others have none. Give all of them one, or none.")
    times = np.full(len(rows), np.datetime64("NaT", "us"))
    for source in sources:
        times[source.positions] = source.table.input_rows[TIMESTAMP]
    return pd.DatetimeIndex(times), joined(by_clock.values())


def build(context: ServiceContext) -> Service:
    sites = Sites(context.store)
    contract = api.DESCRIPTOR.services_by_name["ThermalEstimatorService"]
    return Service(
        "thermal-estimator",
        Rpc(contract, add_ThermalEstimatorServiceServicer_to_server, Servicer(sites, context)),
        handlers={TelemetryReceived: sites.take},
    )
