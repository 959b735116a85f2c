"""The service's own settings, which are read from PVSCOPE_IR_* variables."""

from dataclasses import fields
from typing import TypeVar

from pydantic import Field, FilePath

from pvscope.errors import InputError, SettingsError
from pvscope.settings import EnvironmentSettings
from pvscope_ir.faults.severity import SeverityLimits
from pvscope_ir.geometry import ViewLimits

LimitsT = TypeVar("LimitsT", SeverityLimits, ViewLimits)


class IrSettings(EnvironmentSettings):
    ir_model: FilePath | None = None
    """An ONNX crop model to use in place of the shipped one, while none is rolled out."""

    # Each of these sets the field of the same name in `SeverityLimits` or `ViewLimits`.
    ir_cell_repair_k: float = SeverityLimits.cell_repair_k
    ir_cell_safety_k: float = SeverityLimits.cell_safety_k
    ir_substring_repair_k: float = SeverityLimits.substring_repair_k
    ir_substring_safety_k: float = SeverityLimits.substring_safety_k
    ir_module_repair_k: float = SeverityLimits.module_repair_k
    ir_module_safety_k: float = SeverityLimits.module_safety_k
    ir_safety_c: float = SeverityLimits.safety_c

    ir_max_view_angle_deg: float = Field(default=ViewLimits.max_view_angle_deg, gt=0, le=90)
    ir_max_pixel_size_m: float = Field(default=ViewLimits.max_pixel_size_m, gt=0)
    ir_module_tilt_deg: float = Field(default=ViewLimits.module_tilt_deg, ge=0, le=90)

    def limits(self, group: type[LimitsT]) -> LimitsT:
        """Build one group of limits from the settings that are named after its fields."""
        try:
            return group(**{field.name: getattr(self, f"ir_{field.name}") for field in fields(group)})
        except InputError as error:
            raise SettingsError(f"A PVSCOPE_IR_* setting is wrong. {error}") from None
