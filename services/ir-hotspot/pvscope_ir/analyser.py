"""The models and the settings put together: what the handler, the servicer and the command line all call."""

import copy
from functools import partial
from pathlib import Path
from typing import Self

from pvscope.image_models.drift import DriftMonitor
from pvscope.pictures.thermograms import Overrides, read_thermogram
from pvscope.settings import Settings, load
from pvscope.v1.ir_pb2 import IrOptions
from pvscope_ir.crops import SHIPPED_MODEL, CropVerdict, shift_features
from pvscope_ir.faults.hotspots import SpotParameters
from pvscope_ir.faults.judge import Conditions, Judge
from pvscope_ir.faults.severity import SeverityLimits
from pvscope_ir.geometry import ViewLimits
from pvscope_ir.messages import read_options
from pvscope_ir.outline import ModuleFinder
from pvscope_ir.pipeline import JudgedFrame, analyse_crop, analyse_frame
from pvscope_ir.settings import IrSettings

_WATCHED_SHARE = 0.1


class FrameAnalyser:
    def __init__(self, settings: Settings, *, watched: bool = False) -> None:
        """`watched` keeps a window of recent crops, to tell their shift."""
        own = load(IrSettings)
        self._max_megapixels = settings.max_megapixels
        self._view = own.limits(ViewLimits)
        self._judge_with = partial(Judge, own.limits(SeverityLimits), watched=watched)
        self._first = self._judge = self._judge_with(own.ir_model or SHIPPED_MODEL)
        self._finder = ModuleFinder()
        self.by_setting = own.ir_model is not None

    @property
    def model_version(self) -> str:
        return f"{self._finder.version}+{self._judge.version}"

    @property
    def watch(self) -> DriftMonitor | None:
        return self._judge.watch

    def use(self, model: Path | None) -> None:
        self._judge = self._judge_with(model) if model else self._first

    def pinned(self) -> Self:
        """One that keeps today's model, so that a result carries the version that made it."""
        return copy.copy(self)

    def crop(self, picture: bytes) -> CropVerdict:
        judge, thermogram = self._judge, read_thermogram(picture, self._max_megapixels)
        verdict = analyse_crop(thermogram, judge.classifier)
        if judge.watch and judge.watch.chosen(1, _WATCHED_SHARE):
            judge.watch.add(shift_features(thermogram.values), verdict.anomaly_probability)
        return verdict

    def frame(self, picture: bytes, options: IrOptions) -> JudgedFrame:
        return analyse_frame(
            read_thermogram(picture, self._max_megapixels, read_options(options, Overrides)),
            self._finder,
            self._judge,
            conditions=read_options(options, Conditions),
            spots=read_options(options, SpotParameters),
            view=self._view,
        )
