"""Frames that someone is tuning the search for hot spots on. Each is outlined and judged only once.

The sweep of Purits (2023, §4.4): what each setting of the four parameters finds in one frame.
"""

import hashlib
import math
import statistics
import threading
from collections.abc import Callable, Sequence
from dataclasses import asdict, fields, replace
from itertools import product

import numpy as np

from pvscope.contracts.labels import is_fault
from pvscope.pictures.thermograms import Thermogram
from pvscope.v1.ir_pb2 import IrOptions, SpotSettings, SpotSweep, SweepPoint, ThermalPixels
from pvscope_ir.analyser import FrameAnalyser
from pvscope_ir.faults.features import measure
from pvscope_ir.faults.hotspots import Case, Frame, HotSpot, SpotParameters
from pvscope_ir.faults.patches import cut
from pvscope_ir.pipeline import JudgedFrame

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
    def __init__(self, examiner: FrameAnalyser) -> None:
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


_MOST_MODULES = 20
_DEFAULTS = SpotParameters()
# Each from the default outwards, since the first setting to find something stands for all that find the same.
_THRESHOLDS = (_DEFAULTS.threshold, 2.0, 4.0, 1.5, 6.0, 1.0, 10.0)
_OPENINGS = (_DEFAULTS.opening_iterations, 0, 2, 3)
_LEAST_CELLS, _GREATEST_CELLS = (0.25, 0.5, 1), (8, 2)
# The search lists no more than this for a module, so sifting a full list by size could miss some.
_FULL_LIST = 24


def sweep(frame: OpenFrame, check_deadline: Callable[[], None]) -> SpotSweep:
    modules = frame.judged.verdict.modules
    searched = sorted(frame.faulty, key=lambda index: -(modules[index].severity or 0))[:_MOST_MODULES]
    if not searched:
        return SpotSweep()
    sizes = _sizes(statistics.median(modules[index].pixels_per_cell for index in searched) ** 2)
    points: dict[tuple[int, float], SweepPoint] = {}
    for threshold, openings in product(_THRESHOLDS, _OPENINGS):
        check_deadline()
        unsifted = SpotParameters(openings, 0, math.inf, threshold)
        found = {index: _areas(frame, index, unsifted) for index in searched}
        for least, greatest in sizes:
            parameters = replace(unsifted, least_area=least, greatest_area=greatest)
            areas = [
                area
                for index, own in found.items()
                for area in (own if len(own) < _FULL_LIST else _areas(frame, index, parameters))
                if least <= area <= greatest
            ]
            point = SweepPoint(
                settings=settings_message(parameters), spots=len(areas), area_px=round(sum(areas), 1)
            )
            points.setdefault((point.spots, point.area_px), point)
    tried = len(_THRESHOLDS) * len(_OPENINGS) * len(sizes)
    return SpotSweep(points=points.values(), settings_tried=tried, modules=sorted(searched))


def _sizes(cell_px: float) -> Sequence[tuple[float, float]]:
    """Least and greatest areas that suit the size of a cell in this frame."""
    least = dict.fromkeys([_DEFAULTS.least_area, *(max(round(each * cell_px), 1) for each in _LEAST_CELLS)])
    greatest = [_DEFAULTS.greatest_area, *(round(each * cell_px) for each in _GREATEST_CELLS)]
    return list(product(least, greatest))


def _areas(frame: OpenFrame, index: int, parameters: SpotParameters) -> list[float]:
    return [spot.area_px for spot in frame.spots(index, parameters)]
