"""power-estimator's gRPC servicer and wiring."""

import hashlib
from dataclasses import asdict
from functools import partial

import grpc

from pvscope.access.limits import WorkSlots
from pvscope.contracts.messages import optional_field
from pvscope.errors import InputError
from pvscope.runtime.service import Rpc, Service, ServiceContext
from pvscope.storage.outcomes import announce_power_estimator
from pvscope.v1 import power_pb2 as api
from pvscope.v1.el_pb2 import ElModule
from pvscope.v1.events_pb2 import ElAnalysed, IrAnalysed, ThermalEstimated
from pvscope.v1.power_pb2_grpc import (
    PowerEstimatorServiceServicer,
)
from pvscope_power.drift import Drift
from pvscope_power.estimator import PowerEstimator
from pvscope_power.messages import module_type_of, power_message
from pvscope_power.pictures import picture_of
from pvscope_power.results import ModulePower
from pvscope_power.settings import configured_estimator
from pvscope_power.sightings import Sightings
from pvscope_power.sites import on_thermal_estimated
from pvscope_power.thermal_losses import thermal_loss

_MOST_RELATIVE_POWER = 1.3


class Servicer(PowerEstimatorServiceServicer):
    def __init__(self, estimator: PowerEstimator, drift: Drift, slots: WorkSlots) -> None:
        self._estimator = estimator
        self._drift = drift
        self._slots = slots

    def EstimateFromEl(
        self, request: api.EstimateFromElRequest, context: grpc.ServicerContext
    ) -> api.EstimateFromElResponse:
        power = self._from_el(request.module, request.datasheet, context)
        return api.EstimateFromElResponse(power=power_message(power), model_version=self._estimator.version)

    def EstimateFromIr(
        self, request: api.EstimateFromIrRequest, context: grpc.ServicerContext
    ) -> api.EstimateFromIrResponse:
        power = thermal_loss(
            request.label, optional_field(request, "delta_t_k"), module_type_of(request.datasheet)
        )
        return api.EstimateFromIrResponse(power=power_message(power))

    def RecordMeasurement(
        self, request: api.RecordMeasurementRequest, context: grpc.ServicerContext
    ) -> api.RecordMeasurementResponse:
        measured = request.measured_relative_power
        if not 0 < measured <= _MOST_RELATIVE_POWER:
            raise InputError(
                f"{measured:g} is no relative power. Divide the measured watts by the nameplate's."
            )
        power = self._from_el(request.module, request.datasheet, context)
        rolling = self._drift.record(
            hashlib.sha256(request.module.light_map).hexdigest()[:16], power, measured
        )
        return api.RecordMeasurementResponse(power=power_message(power), **asdict(rolling))

    def _from_el(
        self, module: ElModule, datasheet: api.Datasheet, context: grpc.ServicerContext
    ) -> ModulePower:
        with self._slots.taken(context):
            return self._estimator.estimate(picture_of(module, module.light_map), module_type_of(datasheet))


def build(context: ServiceContext) -> Service:
    estimator = configured_estimator()
    sightings, drift = Sightings(estimator, context.store), Drift(context.store, estimator.version)

    def prepare() -> None:
        announce_power_estimator(context.store)
        drift.resume()

    servicer = Servicer(estimator, drift, WorkSlots(context.settings.workers))
    return Service(
        "power-estimator",
        Rpc.of(servicer),
        handlers={
            ElAnalysed: sightings.on_el_analysed,
            IrAnalysed: sightings.on_ir_analysed,
            ThermalEstimated: partial(on_thermal_estimated, context.store),
        },
        prepare=prepare,
    )
