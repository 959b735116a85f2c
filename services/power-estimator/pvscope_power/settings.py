from pathlib import Path

from pvscope.errors import InputError, SettingsError
from pvscope.settings import EnvironmentSettings, load
from pvscope_power.calibration import Calibration
from pvscope_power.estimator import PowerEstimator


class PowerSettings(EnvironmentSettings):
    power_calibration: Path | None = None


def configured_estimator() -> PowerEstimator:
    path = load(PowerSettings).power_calibration
    try:
        return PowerEstimator(Calibration.from_file(path) if path else None)
    except InputError as fault:
        raise SettingsError(f"PVSCOPE_POWER_CALIBRATION: {fault}") from None
