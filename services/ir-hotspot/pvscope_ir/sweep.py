"""The sweep of Purits (2023, §4.4): what each setting of the four parameters finds in one frame."""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

from pvscope.v1.ir_pb2 import SpotSweep, SweepPoint
from pvscope_ir.bench import OpenFrame, settings_message
from pvscope_ir.hotspots import SpotParameters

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
