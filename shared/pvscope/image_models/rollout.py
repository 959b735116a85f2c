"""Keeping a service on the model that is chosen in the registry, and reporting that model's drift."""

import math
import tempfile
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Protocol

import structlog
from prometheus_client import Gauge

from pvscope.errors import InputError, OutageError, describe
from pvscope.image_models.drift import DriftMonitor, Shift, reference_path
from pvscope.image_models.model_checks import check_model
from pvscope.image_models.registry import ROLLOUT, SETTING, SHIPPED, ModelRegistry
from pvscope.storage.object_store import ObjectStore
from pvscope.v1.learning_pb2 import ModelChoice, ServingModel

log = structlog.get_logger(__name__)

_LABELS = ["kind", "version"]
_INPUT_SHIFT = Gauge(
    "pvscope_drift_input_shift", "Recent inputs against those of training; 1 is the limit", _LABELS
)
_SCORE_SHIFT = Gauge(
    "pvscope_drift_score_shift", "Recent scores against held-out ones; 1 is the limit", _LABELS
)
_IN_USE = Gauge("pvscope_model_in_use", "1 for the version that this process judges with", _LABELS)
_REFUSED = Gauge("pvscope_model_refused", "1 while this process cannot use the chosen model", ["kind"])

_POLL_SECONDS, _RETRY_SECONDS = 2, 60


class ModelUser(Protocol):
    @property
    def model_version(self) -> str: ...

    @property
    def monitor(self) -> DriftMonitor | None: ...

    def use(self, model: Path | None) -> None:
        """Switch to this model, or for None back to the initial one. If this raises, nothing has changed."""


class Rollout:
    def __init__(
        self, store: ObjectStore, kind: str, analyser: ModelUser, *, by_setting: bool = False
    ) -> None:
        """`by_setting` says that the analyser's initial model comes from a setting, not the package."""
        self._models = ModelRegistry(store, kind)
        self._analyser = analyser
        self._initial_source = SETTING if by_setting else SHIPPED
        self._in_use, self._last_choice = SHIPPED, ModelChoice(version=SHIPPED)
        self._problem, self._retry_at = "", 0.0
        self._reported, self._exported = ServingModel(), ""

    def follow(self) -> None:
        """Switch to the chosen model, or keep the current one if it is unusable. Raises only OutageError."""
        try:
            chosen = self._models.choice()
            if self._problem and chosen == self._last_choice and time.monotonic() < self._retry_at:
                return
            self._last_choice, self._problem = chosen, ""
            if chosen.version != self._in_use:
                self._load(chosen.version)
                self._in_use = chosen.version
                log.info("model changed", kind=self._models.kind, version=self._analyser.model_version)
        except OutageError:
            raise
        except Exception as error:
            if describe(error) != self._problem:
                log.error("model refused", kind=self._models.kind, reason=describe(error))
            self._problem, self._retry_at = describe(error), time.monotonic() + _RETRY_SECONDS

    def report(self) -> None:
        """Report the serving model and its drift to Prometheus, and to the store for the console."""
        monitor = self._analyser.monitor
        shift = monitor.shift() if monitor else None
        serving = ServingModel(
            results_version=self._analyser.model_version,
            source=self._initial_source if self._in_use == SHIPPED else ROLLOUT,
            choice=self._last_choice.version,
            problem=self._problem,
            has_reference=monitor is not None,
            input_shift=shift and _round_up(shift.inputs),
            score_shift=shift and _round_up(shift.scores),
        )
        self._export(serving.results_version, shift)
        if serving != self._reported:
            stamped = ServingModel(reported_at=datetime.now(UTC).isoformat(timespec="seconds"))
            stamped.MergeFrom(serving)
            self._models.report(stamped)
            self._reported = serving

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            for step in (self.follow, self.report):
                with suppress(OutageError):
                    step()
            stopping.wait(_POLL_SECONDS)

    def _load(self, version: str) -> None:
        if version == SHIPPED:
            self._analyser.use(None)
            return
        model, reference = self._models.files(version)
        if check_model(model).version != version:
            raise InputError(
                f"The stored file of {version} is damaged. Give `pvscope model use` the file again."
            )
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch, f"{version}.onnx")
            path.write_bytes(model)
            reference_path(path).write_bytes(reference)
            self._analyser.use(path)

    def _export(self, version: str, shift: Shift | None) -> None:
        kind = self._models.kind
        if version != self._exported:
            for gauge in (_IN_USE, _INPUT_SHIFT, _SCORE_SHIFT):
                with suppress(KeyError):
                    gauge.remove(kind, self._exported)
            self._exported = version
        _IN_USE.labels(kind, version).set(1)
        _REFUSED.labels(kind).set(bool(self._problem))
        if shift:
            _INPUT_SHIFT.labels(kind, version).set(shift.inputs)
            _SCORE_SHIFT.labels(kind, version).set(shift.scores)


def _round_up(shift: float) -> float:
    """Round to 0.1 so that the store is rarely written, and upwards so that a shift never shows as 1.0."""
    return math.ceil(10 * shift) / 10
