"""A frame's options, and the four of them that the workbench changes."""

import math

from pvscope.contracts.messages import message_to_dict
from pvscope.errors import InputError
from pvscope.uploads.ir_options import IR_OPTION_RANGES, checked_ir_options
from pvscope.v1.events_pb2 import IrAnalysed
from pvscope.v1.ir_pb2 import IrOptions, SpotSettings


def options_of(analysis: IrAnalysed) -> IrOptions:
    """An analysis by an older version does not name its options, but its conditions show their effect."""
    if analysis.HasField("options"):
        return analysis.options
    stated = {field.name: value for field, value in analysis.frame.conditions.ListFields()}
    possible = (
        name for name, (low, high) in IR_OPTION_RANGES.items() if low <= stated.get(name, math.nan) <= high
    )
    return IrOptions(**{name: stated[name] for name in possible})


def with_settings(options: IrOptions, settings: SpotSettings) -> IrOptions:
    kept = {field.name: value for field, value in options.ListFields()}
    return IrOptions(**kept | message_to_dict(settings))


def check_settings(settings: SpotSettings) -> None:
    """Before anything is sent off, where a refusal would reach nobody."""
    checked_ir_options(with_settings(IrOptions(), settings))
    if settings.threshold <= 0:
        raise InputError("The settings have no threshold. Give a z-score above 0, such as 2.7.")
    if settings.least_area > (settings.greatest_area if settings.HasField("greatest_area") else math.inf):
        raise InputError("The smallest hot spot would be larger than the largest. Lower least_area.")
