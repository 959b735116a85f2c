"""Frames that someone is tuning the search for hot spots on. Each is outlined and judged only once."""

import hashlib
import math
import threading
from dataclasses import asdict, fields, replace

import numpy as np

from pvscope.contracts.labels import is_fault
from pvscope.pictures.thermograms import Thermogram
from pvscope.v1.ir_pb2 import IrOptions, SpotSettings, ThermalPixels
from pvscope_ir.analysis import JudgedFrame
from pvscope_ir.case import Case
from pvscope_ir.examiner import Examiner
from pvscope_ir.hotspots import Frame, SpotParameters
from pvscope_ir.patches import cut
from pvscope_ir.signs import measure
from pvscope_ir.verdicts import HotSpot

_KEPT_FRAMES = 4
_LONGEST_SIDE = 1280
_TOP_LEVEL = 2**16 - 1


class OpenFrame:
    def __init__(self, judged: JudgedFrame) -> None:
        self.judged = judged
        modules = judged.verdict.modules
        self.faulty = [index for index, module in enumerate(modules) if is_fault(module.label)]
        self._in_case = [index for index, module in enumerate(modules) if module.label]
        if self.faulty:
            self._case = _case_of(judged)

    def spots(self, index: int, parameters: SpotParameters) -> tuple[HotSpot, ...]:
        """Of a faulty module."""
        return self._case.spots(self._in_case.index(index), parameters)

    def with_spots(self, parameters: SpotParameters) -> JudgedFrame:
        modules = list(self.judged.verdict.modules)
        for index in self.faulty:
            modules[index] = replace(modules[index], hot_spots=self.spots(index, parameters))
        return replace(self.judged, verdict=replace(self.judged.verdict, modules=tuple(modules)))


class Bench:
    def __init__(self, examiner: Examiner) -> None:
        self._examiner = examiner
        self._recent: dict[tuple[bytes, bytes, str], OpenFrame] = {}
        self._lock = threading.Lock()

    def open(self, picture: bytes, options: IrOptions) -> OpenFrame:
        others = IrOptions()
        others.CopyFrom(options)
        for field in fields(SpotParameters):
            others.ClearField(field.name)  # type: ignore[arg-type]
        key = hashlib.sha256(picture).digest(), others.SerializeToString(), self._examiner.model_version
        opened = self._recent.get(key) or OpenFrame(self._examiner.frame(picture, others))
        with self._lock:
            self._recent.pop(key, None)
            self._recent = dict([*self._recent.items(), (key, opened)][-_KEPT_FRAMES:])
        return opened


def pixels_message(thermogram: Thermogram) -> ThermalPixels:
    step = math.ceil(max(thermogram.values.shape) / _LONGEST_SIDE)
    values = thermogram.values[::step, ::step].astype(float)
    least, greatest = values.min(), values.max()
    levels = np.rint((values - least) * (_TOP_LEVEL / (greatest - least or 1)))
    return ThermalPixels(
        width=values.shape[1],
        height=values.shape[0],
        levels=levels.astype("<u2").tobytes(),
        least=least,
        greatest=greatest,
        radiometric=thermogram.radiometric,
    )


def settings_message(parameters: SpotParameters) -> SpotSettings:
    return SpotSettings(**{name: value for name, value in asdict(parameters).items() if math.isfinite(value)})


def _case_of(judged: JudgedFrame) -> Case:
    """As the judge had it. Modules that it passed over still help to complete those at the frame's edge."""
    values, radiometric = np.ascontiguousarray(judged.thermogram.values), judged.thermogram.radiometric
    shaped = [module for module in judged.verdict.modules if module.pixels_per_cell > 0]
    patches = cut(values, [module.outline for module in shaped], judged.valid)
    patches = patches.take(np.array([module.label is not None for module in shaped]))
    frame = Frame(values, radiometric, judged.conditions.irradiance_w_m2)
    return Case(frame, patches, measure(patches, values, radiometric))
