"""Four simulated weeks from the plant's logger. For three days an inverter is off."""

from pathlib import Path

import numpy as np
import pandas as pd
from pvlib import irradiance, location, pvsystem, temperature

from tools.demo import plant

_OUTAGE = slice("2025-05-20", "2025-05-22")
_TILT_DEG, _GAMMA, _EFFICIENCY = 20, -0.004, 0.93


def write_table(folder: Path) -> None:
    random = np.random.default_rng(0)
    times = pd.date_range("2025-05-01", periods=28 * 96, freq="15min", tz="UTC", name="Time")

    def wander(hours: float) -> pd.Series:
        """Between -1 and 1, with a memory of about this long."""
        slow = pd.Series(random.normal(size=len(times)), times).ewm(halflife=4 * hours, adjust=False).mean()
        return np.tanh(slow / slow.std())

    sun = _clear_sky(times) * (1 - 0.5 * wander(10).clip(lower=0) * (1 + 0.5 * wander(0.3)))
    air = 19 + 5 * np.sin((times.hour + times.minute / 60 - 9) / 12 * np.pi).to_numpy() + 3 * wander(24)
    wind = 3 + 2.5 * wander(3)
    module = temperature.faiman(sun, air, wind, u0=23, u1=6).ewm(halflife=0.8).mean() + 2 * wander(2) - 1
    watts = _EFFICIENCY * pvsystem.pvwatts_dc(sun, module, plant.RATED_POWER_W * len(plant.MODULES), _GAMMA)
    watts *= random.normal(1, 0.01, len(times))
    watts[_OUTAGE] *= 1 - 1 / plant.INVERTERS
    table = {
        "POA irradiance (W/m2)": sun,
        "Ambient temperature (C)": air,
        "Wind speed (m/s)": wind,
        "Module temperature (C)": module,
        "AC power (kW)": watts / 1000,
    }
    pd.DataFrame(table).round(2).to_csv(folder / "simulated logger.csv")


def _clear_sky(times: pd.DatetimeIndex) -> pd.Series:
    site = location.Location(plant.LATITUDE, plant.LONGITUDE, altitude=0)
    sun = site.get_solarposition(times)
    sky = site.get_clearsky(times, solar_position=sun, linke_turbidity=3.5)
    return irradiance.get_total_irradiance(
        _TILT_DEG, 180, sun["apparent_zenith"], sun["azimuth"], sky["dni"], sky["ghi"], sky["dhi"]
    )["poa_global"]
