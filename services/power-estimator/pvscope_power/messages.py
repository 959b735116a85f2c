"""Converts between power-estimator's dataclasses and its protobuf messages."""

from dataclasses import fields

import numpy as np

from pvscope.plant.module_types import ModuleType
from pvscope.telemetry.serialisation import alarm_messages, round_or_none
from pvscope.v1 import power_pb2 as api
from pvscope_power.circuit import Floats, ModulePower
from pvscope_power.performance import Performance

_DIGITS = 4


def module_type_of(datasheet: api.Datasheet) -> ModuleType:
    return ModuleType(**{field.name: value for field, value in datasheet.ListFields()})


def power_message(power: ModulePower) -> api.ModulePower:
    curve = {field.name: _rounded_list(getattr(power.curve, field.name)) for field in fields(power.curve)}
    return api.ModulePower(
        relative_power=round(power.relative_power, _DIGITS),
        interval=_rounded_list(np.array(power.interval)),
        series_resistance_ohm=round_or_none(power.series_resistance_ohm, _DIGITS),
        rated_power_w=round_or_none(power.rated_power_w, 1),
        curve=api.IvCurve(**curve),
        cell_loss_shares=_rounded_list(power.cell_loss_shares) if power.cell_loss_shares.any() else (),
        assumptions=power.assumptions,
    )


def performance_message(performance: Performance) -> api.PerformanceStatus:
    return api.PerformanceStatus(
        quantity=performance.quantity,
        capacity_w=round_or_none(performance.capacity_w, 1),
        clipping_w=round_or_none(performance.clipping_w, 1),
        performance_ratio=round_or_none(performance.performance_ratio, _DIGITS),
        performance_index=round_or_none(performance.performance_index, _DIGITS),
        alarms=alarm_messages(performance.alarms),
        notes=performance.notes,
    )


def _rounded_list(figures: Floats) -> list[float]:
    return figures.ravel().round(_DIGITS).tolist()
