"""power-estimator's gRPC servicer and wiring, and its monitor of the error against measured modules."""

import hashlib
import json
import threading
from dataclasses import asdict, dataclass
from functools import partial
from statistics import fmean

import grpc
from prometheus_client import Gauge

from pvscope.access.limits import WorkSlots
from pvscope.contracts.messages import optional_field
from pvscope.errors import InputError, NotFoundError
from pvscope.runtime.service import Rpc, Service, ServiceContext
from pvscope.storage.object_store import ObjectStore
from pvscope.storage.outcomes import announce_power_estimator
from pvscope.v1 import power_pb2 as api
from pvscope.v1.el_pb2 import ElModule
from pvscope.v1.events_pb2 import ElAnalysed, IrAnalysed, ThermalEstimated
from pvscope.v1.power_pb2_grpc import PowerEstimatorServiceServicer
from pvscope_power.circuit import MAX_RELATIVE_POWER, ModulePower
from pvscope_power.estimator import PowerEstimator, configured_estimator
from pvscope_power.handlers import PictureHandlers, on_thermal_estimated
from pvscope_power.messages import module_type_of, power_message
from pvscope_power.pictures import picture_from_message
from pvscope_power.thermal_losses import thermal_loss

_DRIFT_FORMAT = 1
_WINDOW = 100  # the number of recent measurements that the rolling error covers

_GAUGES = {
    "measurements": Gauge("pvscope_drift_power_measurements", "Measured modules in the window", ["version"]),
    "mae": Gauge("pvscope_drift_power_mae", "Mean absolute error, as a share of nameplate", ["version"]),
    "bias": Gauge("pvscope_drift_power_bias", "Mean of estimated less measured", ["version"]),
    "coverage": Gauge("pvscope_drift_power_coverage", "Share inside the 90 % interval", ["version"]),
}


@dataclass(frozen=True)
class RollingError:
    """The error over the window. Its fields are named as in RecordMeasurementResponse."""

    measurements: int
    mae: float
    bias: float
    coverage: float


class DriftMonitor:
    """Tracks one estimator version's rolling error in the object store, so that it survives a restart."""

    def __init__(self, store: ObjectStore, version: str) -> None:
        self._store = store
        self._version = version
        self._key = f"drift/power/{version}"
        self._lock = threading.Lock()

    def export_stored(self) -> None:
        if errors := self._load_errors():
            self._export(errors)

    def record(self, photo_id: str, power: ModulePower, measured: float) -> RollingError:
        """Add a measured relative power to the window. A photo that is recorded again counts once."""
        with self._lock:
            errors = self._load_errors()
            errors.pop(photo_id, None)
            errors[photo_id] = (
                power.relative_power - measured,
                power.interval[0] <= measured <= power.interval[1],
            )
            errors = dict(list(errors.items())[-_WINDOW:])
            self._store.put(self._key, json.dumps({"format": _DRIFT_FORMAT, "errors": errors}).encode())
            return self._export(errors)

    def _load_errors(self) -> dict[str, tuple[float, bool]]:
        try:
            return json.loads(self._store.get(self._key))["errors"]
        except NotFoundError:
            return {}

    def _export(self, errors: dict[str, tuple[float, bool]]) -> RollingError:
        differences, covered = zip(*errors.values(), strict=True)
        rolling = RollingError(
            len(differences), fmean(map(abs, differences)), fmean(differences), fmean(covered)
        )
        for name, gauge in _GAUGES.items():
            gauge.labels(self._version).set(getattr(rolling, name))
        return rolling


class Servicer(PowerEstimatorServiceServicer):
    def __init__(self, estimator: PowerEstimator, drift: DriftMonitor, slots: WorkSlots) -> None:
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
        if not 0 < measured <= MAX_RELATIVE_POWER:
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
            return self._estimator.estimate(
                picture_from_message(module, module.light_map), module_type_of(datasheet)
            )


def build(context: ServiceContext) -> Service:
    estimator = configured_estimator()
    pictures, drift = (
        PictureHandlers(estimator, context.store),
        DriftMonitor(context.store, estimator.version),
    )

    def prepare() -> None:
        announce_power_estimator(context.store)
        drift.export_stored()

    servicer = Servicer(estimator, drift, WorkSlots(context.settings.workers))
    return Service(
        "power-estimator",
        Rpc.of(servicer),
        handlers={
            ElAnalysed: pictures.on_el_analysed,
            IrAnalysed: pictures.on_ir_analysed,
            ThermalEstimated: partial(on_thermal_estimated, context.store),
        },
        prepare=prepare,
    )
