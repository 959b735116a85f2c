"""Simulated weather, and a module in it whose true behaviour is known."""

import numpy as np
import pandas as pd
from pvlib import temperature


def simulated_site(days=20, minutes=30, seed=0, rear_share=0.0, u0=22.0, u1=5.0):
    random = np.random.default_rng(seed)
    count = days * 1440 // minutes
    index = pd.date_range("2024-05-01", periods=count, freq=f"{minutes}min", name="timestamp", unit="us")

    def wander(hours):
        slow = pd.Series(random.normal(size=count)).ewm(halflife=hours * 60 / minutes, adjust=False).mean()
        return np.tanh(slow / slow.std()).to_numpy()

    hour = (index.hour + index.minute / 60).to_numpy()
    height = np.maximum(np.sin((hour - 6) / 12 * np.pi), 0).round(6)
    rows = pd.DataFrame(
        {
            "poa_global": 1000 * height * (0.85 + 0.15 * wander(0.5)),
            "temp_air": 18 + 5 * np.sin((hour - 9) / 12 * np.pi) + 3 * wander(12),
            "wind_speed": 3 + 2.5 * wander(2),
        },
        index,
    )
    sun = rows["poa_global"]
    if rear_share:
        rows["poa_rear"] = height * (170 + 130 * wander(3))
        sun = sun + rear_share * rows["poa_rear"]
    rise = temperature.faiman(sun, 0, rows["wind_speed"], u0, u1)
    lagged = rise.ewm(alpha=1 - np.exp(-minutes / 15), adjust=False).mean()
    return rows.assign(temp_module=rows["temp_air"] + lagged - 1.5 + random.normal(0, 0.6, count))


def changed(rows, start, end=None, add=0.0, rise_times=1.0):
    """The rows with the module's reading shifted, or its rise over the air scaled, for some days."""
    rows = rows.copy()
    part = rows.loc[start:end]
    rise = part["temp_module"] - part["temp_air"]
    rows.loc[start:end, "temp_module"] = part["temp_air"] + rise_times * rise + add
    return rows
