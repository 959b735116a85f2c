"""The options of a thermal frame. They are apart from `options`, since their ranges need numpy loaded."""

import math

from pvscope.errors import InputError
from pvscope.pictures.thermograms.model import DISTANCE_RANGE_M, EMISSIVITY_RANGE, SURROUNDINGS_RANGE_C
from pvscope.v1.ir_pb2 import IrOptions

# The lowest and highest value of each option.
IR_OPTION_RANGES = {
    "emissivity": EMISSIVITY_RANGE,
    "reflected_c": SURROUNDINGS_RANGE_C,
    "distance_m": DISTANCE_RANGE_M,
    "irradiance_w_m2": (10, 2000),
    "wind_m_s": (0, 60),
    "opening_iterations": (0, 10),
    "least_area": (0, math.inf),
    "greatest_area": (0, math.inf),
    "threshold": (0, math.inf),
}


def ir_options(**values: float | None) -> IrOptions:
    options = IrOptions()
    for name, value in values.items():
        if value is not None:
            _check(name, value)
            setattr(options, name, value)
    return checked_ir_options(options)


def checked_ir_options(options: IrOptions) -> IrOptions:
    for field, value in options.ListFields():
        _check(field.name, value)
    return options


def _check(name: str, value: float) -> None:
    low, high = IR_OPTION_RANGES[name]
    if not (math.isfinite(value) and low <= value <= high):
        raise InputError(f"{value:g} is no possible {name}. Give a value from {low:g} to {high:g}.")
