"""Keeps a service on the model that was chosen for it, and tells how far its pictures have shifted."""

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


class Examining(Protocol):
    @property
    def model_version(self) -> str: ...

    @property
    def watch(self) -> DriftMonitor | None: ...

    def use(self, model: Path | None) -> None:
        """None is the model that it began with. Where this raises, nothing has changed."""


class Rollout:
    def __init__(
        self, store: ObjectStore, kind: str, examiner: Examining, *, by_setting: bool = False
    ) -> None:
        """`by_setting` says that a setting names the model that the examiner begins with."""
        self._models = ModelRegistry(store, kind)
        self._examiner = examiner
        self._first_source = SETTING if by_setting else SHIPPED
        self._in_use, self._tried = SHIPPED, ModelChoice(version=SHIPPED)
        self._problem, self._retry_at = "", 0.0
        self._reported, self._exported = ServingModel(), ""

    def follow(self) -> None:
        """Raises only OutageError. A model that cannot be used leaves the one before it in use."""
        try:
            chosen = self._models.choice()
            if self._problem and chosen == self._tried and time.monotonic() < self._retry_at:
                return
            self._tried, self._problem = chosen, ""
            if chosen.version != self._in_use:
                self._load(chosen.version)
                self._in_use = chosen.version
                log.info("model changed", kind=self._models.kind, version=self._examiner.model_version)
        except OutageError:
            raise
        except Exception as fault:
            if describe(fault) != self._problem:
                log.error("model refused", kind=self._models.kind, reason=describe(fault))
            self._problem, self._retry_at = describe(fault), time.monotonic() + _RETRY_SECONDS

    def report(self) -> None:
        """To Prometheus, and to the store for the console."""
        watch = self._examiner.watch
        shift = watch.shift() if watch else None
        serving = ServingModel(
            results_version=self._examiner.model_version,
            source=self._first_source if self._in_use == SHIPPED else ROLLOUT,
            choice=self._tried.version,
            problem=self._problem,
            has_reference=watch is not None,
            input_shift=shift and _shown(shift.inputs),
            score_shift=shift and _shown(shift.scores),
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
            self._examiner.use(None)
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
            self._examiner.use(path)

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


def _shown(shift: float) -> float:
    """In steps, so that the store is seldom written, and upwards, so that a shift never shows as 1."""
    return math.ceil(10 * shift) / 10
