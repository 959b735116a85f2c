"""Serves the console's thermal workbench, where a user tunes the search for hot spots on one frame.

A frame is outlined and judged once, and then cached, so that only the search is repeated.
"""

import hashlib
import math
import statistics
import threading
from collections.abc import Callable
from dataclasses import asdict, fields, replace
from itertools import product

import numpy as np
from cachetools import LRUCache

from pvscope.contracts.labels import is_fault
from pvscope.pictures.thermograms import Thermogram
from pvscope.v1.ir_pb2 import IrOptions, SpotSettings, SpotSweep, SweepPoint, ThermalPixels
from pvscope_ir.analyser import FrameAnalyser
from pvscope_ir.faults.features import measure_features
from pvscope_ir.faults.hotspots import MAX_SPOTS, HotSpot, MeasuredFrame, SpotParameters
from pvscope_ir.faults.patches import rectify
from pvscope_ir.pipeline import JudgedFrame

_CACHED_FRAMES = 4
_MAX_SIDE_PX, _MAX_LEVEL = 1280, 2**16 - 1  # of the pixels that are sent to the browser

_MAX_SWEPT_MODULES = 20
_DEFAULTS = SpotParameters()
# These run from the default outwards, since of all settings with the same result only the first is reported.
_THRESHOLDS = (_DEFAULTS.threshold, 2.0, 4.0, 1.5, 6.0, 1.0, 10.0)
_OPENINGS = (_DEFAULTS.opening_iterations, 0, 2, 3)
_MIN_AREAS_IN_CELLS, _MAX_AREAS_IN_CELLS = (0.25, 0.5, 1), (8, 2)


class TunableFrame:
    """A judged frame whose faulty modules can be searched for hot spots again, with other parameters."""

    def __init__(self, judged: JudgedFrame) -> None:
        self.judged = judged
        modules = judged.verdict.modules
        self.faulty = [index for index, module in enumerate(modules) if is_fault(module.label)]
        self._with_verdict = [index for index, module in enumerate(modules) if module.label]
        if self.faulty:
            self._measured = _measure_again(judged)

    def spots(self, index: int, parameters: SpotParameters) -> tuple[HotSpot, ...]:
        """Return the hot spots of module `index`, which must be faulty."""
        return self._measured.hot_spots(self._with_verdict.index(index), parameters)

    def with_spots(self, parameters: SpotParameters) -> JudgedFrame:
        modules = list(self.judged.verdict.modules)
        for index in self.faulty:
            modules[index] = replace(modules[index], hot_spots=self.spots(index, parameters))
        return replace(self.judged, verdict=replace(self.judged.verdict, modules=tuple(modules)))


class FrameCache:
    """The most recently used frames, by their content, their other options and the model's version."""

    def __init__(self, analyser: FrameAnalyser) -> None:
        self._analyser = analyser
        self._frames: LRUCache[tuple[bytes, bytes, str], TunableFrame] = LRUCache(_CACHED_FRAMES)
        self._lock = threading.Lock()

    def get(self, picture: bytes, options: IrOptions) -> TunableFrame:
        others = IrOptions()
        others.CopyFrom(options)
        for field in fields(SpotParameters):
            others.ClearField(field.name)  # type: ignore[arg-type]
        key = hashlib.sha256(picture).digest(), others.SerializeToString(), self._analyser.model_version
        with self._lock:
            frame = self._frames.get(key)
        if frame is None:
            frame = TunableFrame(self._analyser.frame(picture, others))
            with self._lock:
                self._frames[key] = frame
        return frame


def sweep(frame: TunableFrame, check_deadline: Callable[[], None]) -> SpotSweep:
    """Try a grid of the four spot parameters on a frame's most severe modules (Purits 2023, §4.4)."""
    modules = frame.judged.verdict.modules
    searched = sorted(frame.faulty, key=lambda index: -(modules[index].severity or 0))[:_MAX_SWEPT_MODULES]
    if not searched:
        return SpotSweep()
    area_ranges = _area_ranges(statistics.median(modules[index].pixels_per_cell for index in searched) ** 2)
    points: dict[tuple[int, float], SweepPoint] = {}
    for threshold, openings in product(_THRESHOLDS, _OPENINGS):
        check_deadline()
        any_size = SpotParameters(openings, 0, math.inf, threshold)
        found = {index: frame.spots(index, any_size) for index in searched}
        for least, greatest in area_ranges:
            parameters = replace(any_size, least_area=least, greatest_area=greatest)
            # A full list may have been cut short, so that module is searched again instead of filtered.
            areas = [
                spot.area_px
                for index, spots in found.items()
                for spot in (spots if len(spots) < MAX_SPOTS else frame.spots(index, parameters))
                if least <= spot.area_px <= greatest
            ]
            point = SweepPoint(
                settings=settings_message(parameters), spots=len(areas), area_px=round(sum(areas), 1)
            )
            points.setdefault((point.spots, point.area_px), point)
    tried = len(_THRESHOLDS) * len(_OPENINGS) * len(area_ranges)
    return SpotSweep(points=points.values(), settings_tried=tried, modules=sorted(searched))


def pixels_message(thermogram: Thermogram) -> ThermalPixels:
    """Return the frame as 16-bit levels between its least and greatest value, subsampled if it is large."""
    step = math.ceil(max(thermogram.values.shape) / _MAX_SIDE_PX)
    values = thermogram.values[::step, ::step].astype(float)
    least, greatest = values.min(), values.max()
    levels = np.rint((values - least) * (_MAX_LEVEL / (greatest - least or 1)))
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


def _measure_again(judged: JudgedFrame) -> MeasuredFrame:
    """Repeat the judge's measurements. Modules without a verdict still help to extend those that are cut."""
    values, radiometric = np.ascontiguousarray(judged.thermogram.values), judged.thermogram.radiometric
    well_formed = [module for module in judged.verdict.modules if module.pixels_per_cell > 0]
    patches = rectify(values, [module.outline for module in well_formed], judged.valid)
    patches = patches.select(np.array([module.label is not None for module in well_formed]))
    features = measure_features(patches, values, radiometric)
    return MeasuredFrame(values, radiometric, judged.conditions.irradiance_w_m2, patches, features)


def _area_ranges(cell_area_px: float) -> list[tuple[float, float]]:
    """Return pairs of a least and a greatest spot area, in pixels, that suit this frame's cells."""
    least = [_DEFAULTS.least_area, *(max(round(cells * cell_area_px), 1) for cells in _MIN_AREAS_IN_CELLS)]
    greatest = [_DEFAULTS.greatest_area, *(round(cells * cell_area_px) for cells in _MAX_AREAS_IN_CELLS)]
    return list(product(dict.fromkeys(least), greatest))
