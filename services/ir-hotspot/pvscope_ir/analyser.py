"""The entry point that the Kafka handler, the gRPC servicer and the command line all call."""

import copy
from functools import partial
from pathlib import Path
from typing import Self

from pvscope.image_models.drift import DriftMonitor
from pvscope.pictures.thermograms import Overrides, read_thermogram
from pvscope.settings import Settings, load
from pvscope.v1.ir_pb2 import IrOptions
from pvscope_ir.crops import SHIPPED_MODEL, CropVerdict, drift_features
from pvscope_ir.faults.hotspots import SpotParameters
from pvscope_ir.faults.judge import Conditions, Judge
from pvscope_ir.faults.severity import SeverityLimits
from pvscope_ir.geometry import ViewLimits
from pvscope_ir.messages import read_options
from pvscope_ir.outline import ModuleFinder
from pvscope_ir.pipeline import JudgedFrame, analyse_crop, analyse_frame
from pvscope_ir.settings import IrSettings

_DRIFT_SAMPLE_SHARE = 0.1  # the share of single crops that is sampled for the drift monitor


class FrameAnalyser:
    """Decodes thermal pictures and runs the pipeline on them, with the configured models and limits.

    If `monitored`, it keeps a sample of recent crops, from which the crop model's drift is measured.
    """

    def __init__(self, settings: Settings, *, monitored: bool = False) -> None:
        ir_settings = load(IrSettings)
        self._max_megapixels = settings.max_megapixels
        self._view_limits = ir_settings.limits(ViewLimits)
        self._make_judge = partial(Judge, ir_settings.limits(SeverityLimits), monitored=monitored)
        self._initial_judge = self._judge = self._make_judge(ir_settings.ir_model or SHIPPED_MODEL)
        self._finder = ModuleFinder()
        self.by_setting = ir_settings.ir_model is not None  # whether a setting names the initial crop model

    @property
    def model_version(self) -> str:
        return f"{self._finder.version}+{self._judge.version}"

    @property
    def monitor(self) -> DriftMonitor | None:
        return self._judge.monitor

    def use(self, model: Path | None) -> None:
        """Switch to another crop model, or back to the initial one if `model` is None."""
        self._judge = self._make_judge(model) if model else self._initial_judge

    def pinned(self) -> Self:
        """Return a copy that no rollout changes, so that a result carries the version that made it."""
        return copy.copy(self)

    def crop(self, picture: bytes) -> CropVerdict:
        """Classify an image file that shows one module."""
        judge, thermogram = self._judge, read_thermogram(picture, self._max_megapixels)
        verdict = analyse_crop(thermogram, judge.classifier)
        if judge.monitor and judge.monitor.chosen(1, _DRIFT_SAMPLE_SHARE):
            judge.monitor.add(drift_features(thermogram.values), verdict.anomaly_probability)
        return verdict

    def frame(self, picture: bytes, options: IrOptions) -> JudgedFrame:
        """Analyse an image file that shows a whole frame."""
        return analyse_frame(
            read_thermogram(picture, self._max_megapixels, read_options(options, Overrides)),
            self._finder,
            self._judge,
            conditions=read_options(options, Conditions),
            spots=read_options(options, SpotParameters),
            view=self._view_limits,
        )
