"""The options that the `pvscope power` commands share: a module's type, and a measurement's conditions."""

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvscope.plant.module_types import ModuleType
from pvscope_cli import options

if TYPE_CHECKING:
    from pvscope_power.estimator import PowerEstimator


def _require_finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter(f"{value} is no number.")
    return value


RatedPower = Annotated[float | None, typer.Option(metavar="W", help="One module's nameplate power.")]
CalibrationFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", readable=False, help="From `pvscope power calibrate`, in place of the shipped one."
    ),
]

_datasheet = partial(typer.Option, rich_help_panel="Datasheet, at STC (for the I-V curve)")
CecName = Annotated[str, _datasheet(metavar="NAME", help="The module's name in the CEC library.")]
Vmp = Annotated[float | None, _datasheet("--vmp", metavar="V", help="Voltage at maximum power.")]
Imp = Annotated[float | None, _datasheet("--imp", metavar="A", help="Current at maximum power.")]
Voc = Annotated[float | None, _datasheet("--voc", metavar="V", help="Open-circuit voltage.")]
Isc = Annotated[float | None, _datasheet("--isc", metavar="A", help="Short-circuit current.")]
Diodes = Annotated[int | None, _datasheet(metavar="N", help="If not one for each two rows of cells.")]

_conditions = partial(typer.Option, rich_help_panel="Translation to STC", callback=_require_finite)
Irradiance = Annotated[
    float | None,
    _conditions(metavar="W/M2", min=100, max=1500, help="At the measurement, where the table states none."),
]
Temperature = Annotated[
    float | None,
    _conditions(metavar="CELSIUS", min=-40, max=100, help="The module's, where the table states none."),
]
Gamma = Annotated[
    float | None,
    _conditions(
        metavar="SHARE", min=-0.01, max=0, help="Change in power for each kelvin.", show_default="-0.004"
    ),
]
Translate = Annotated[
    bool | None,
    typer.Option(
        "--translate/--no-translate",
        help="Whether the figures are raw. By default a flasher's table counts as corrected already.",
        rich_help_panel="Translation to STC",
    ),
]


def parse_module_type(**figures: Any) -> ModuleType:
    from pvscope_power.datasheet import check_module_type

    module_type = ModuleType(**figures)
    with options.as_usage_error():
        check_module_type(module_type)
    return module_type


def load_estimator(calibration: Path | None) -> "PowerEstimator":
    """Return the estimator for the file given as --calibration, or else the one that the settings name."""
    from pvscope_power.calibration import Calibration
    from pvscope_power.estimator import PowerEstimator, configured_estimator

    with options.as_usage_error(param_hint="--calibration"):
        return PowerEstimator(Calibration.from_file(calibration)) if calibration else configured_estimator()
