"""The estimator's rolling error against modules whose power was measured."""

import json
import threading
from dataclasses import dataclass
from statistics import fmean

from prometheus_client import Gauge

from pvscope.errors import NotFoundError
from pvscope.storage.object_store import ObjectStore
from pvscope_power.results import ModulePower

_FORMAT = 1
_WINDOW = 100

_GAUGES = {
    "measurements": Gauge("pvscope_drift_power_measurements", "Measured modules in the window", ["version"]),
    "mae": Gauge("pvscope_drift_power_mae", "Mean absolute error, as a share of nameplate", ["version"]),
    "bias": Gauge("pvscope_drift_power_bias", "Mean of estimated less measured", ["version"]),
    "coverage": Gauge("pvscope_drift_power_coverage", "Share inside the 90 % interval", ["version"]),
}


@dataclass(frozen=True)
class RollingError:
    measurements: int
    mae: float
    bias: float
    coverage: float


class Drift:
    """Kept in the object store for each version of the estimator, so that it outlasts a restart."""

    def __init__(self, store: ObjectStore, version: str) -> None:
        self._store = store
        self._version = version
        self._key = f"drift/power/{version}"
        self._writing = threading.Lock()

    def resume(self) -> None:
        if errors := self._stored():
            self._export(errors)

    def record(self, photo_id: str, power: ModulePower, measured: float) -> RollingError:
        """A photo that is recorded again counts once."""
        with self._writing:
            errors = self._stored()
            errors.pop(photo_id, None)
            errors[photo_id] = (
                power.relative_power - measured,
                power.interval[0] <= measured <= power.interval[1],
            )
            errors = dict(list(errors.items())[-_WINDOW:])
            self._store.put(self._key, json.dumps({"format": _FORMAT, "errors": errors}).encode())
            return self._export(errors)

    def _stored(self) -> dict[str, tuple[float, bool]]:
        try:
            return json.loads(self._store.get(self._key))["errors"]
        except NotFoundError:
            return {}

    def _export(self, errors: dict[str, tuple[float, bool]]) -> RollingError:
        misses, covered = zip(*errors.values(), strict=True)
        rolling = RollingError(len(misses), fmean(map(abs, misses)), fmean(misses), fmean(covered))
        for name, gauge in _GAUGES.items():
            gauge.labels(self._version).set(getattr(rolling, name))
        return rolling
