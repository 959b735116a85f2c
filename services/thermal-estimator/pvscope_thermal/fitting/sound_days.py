"""Prepares a site's rows for a fit: bounds their number, and blanks what a broken sensor wrote."""

import numpy as np
import pandas as pd

from pvscope.errors import InputError
from pvscope.telemetry.columns import WEATHER
from pvscope_thermal.estimate import estimate
from pvscope_thermal.model import default_model
from pvscope_thermal.timeline import DAY, MINUTE, Mask, microseconds
from pvscope_thermal.watch.days import SUNNY_HOURS, day_figures, windless_runs

_NEEDED = {"poa_global": "irradiance", "temp_air": "air temperature", "temp_module": "module temperature"}
_MOST_ROWS = 150_000
_DAYS_A_BLOCK = 3
# A sensor is off the module if the sun warms it by under these shares of the site's usual, and of any rack's.
_LOOSE_SHARE, _NEVER_ON_A_MODULE = 0.6, 0.25


def sound_rows(values: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The rows to learn from, and a sentence on each thing that was left out."""
    for name, meaning in _NEEDED.items():
        if name not in values or values[name].isna().all():
            raise InputError(
                f"A fit needs the measured {meaning}, and there is no usable value of {name}. "
                "Add that column, or check how it was read."
            )
    rows = values.reindex(columns=[*WEATHER, "temp_module"]).dropna(subset=["poa_global", "temp_air"])
    notes = []
    if len(rows) > _MOST_ROWS:
        rows = _thinned(rows)
        notes.append("The fit used a sample of the rows, spread over their whole time.")
    days = day_figures(rows.join(estimate(rows, default_model())))
    dates = rows.index.normalize()
    windless = days.index[[at for run in windless_runs(days) for at in range(*run)]]
    if len(windless):
        rows.loc[dates.isin(windless), "wind_speed"] = np.nan
        notes.append(f"The wind of {_named(windless)} was left out, as it read zero throughout.")
    loose = days.index[_loose(days)]
    if len(loose) == len(days) > 0:
        raise InputError(
            "The module temperature hardly rises above the air in the sun, so its sensor is on no module. "
            "Check the sensor, and the columns and units that were read."
        )
    if len(loose):
        rows.loc[dates.isin(loose), "temp_module"] = np.nan
        notes.append(f"The fit left out {_named(loose)}, when the module sensor seemed loose or under snow.")
    return rows, notes


def _thinned(rows: pd.DataFrame) -> pd.DataFrame:
    """A row a minute at most, and then blocks of days, counted back from the latest measurement."""
    times = microseconds(rows.index)
    rows = rows[np.diff(times // MINUTE, prepend=-1) != 0]
    blocks = microseconds(rows.index) // (_DAYS_A_BLOCK * DAY)
    measured, counts = np.unique(blocks[rows["temp_module"].notna()], return_counts=True)
    every = max(1, round(counts.sum() / _MOST_ROWS))
    return rows[np.isin(blocks, measured[::-every])]


def _loose(days: pd.DataFrame) -> Mask:
    sunny = days[days["sunny_hours"] >= SUNNY_HOURS]
    # Sunny against dim rows, so that an offset between the two thermometers does not count.
    extra = sunny["sunny_error"] - sunny["dim_error"].fillna(0.0)
    warming = 1 + extra / (sunny["sunny_rise"] - sunny["dim_rise"].fillna(0.0))
    warming = warming.rolling(3, center=True, min_periods=1).median()
    limit = max(_LOOSE_SHARE * warming.quantile(0.85), _NEVER_ON_A_MODULE)
    loose = (warming < limit).astype(float).reindex(days.index)
    # A dull day cannot tell, so it goes with a loose day on either side.
    return ((loose.ffill() == 1) | (loose.bfill() == 1)).to_numpy()


def _named(days: pd.DatetimeIndex) -> str:
    if len(days) == 1:
        return f"{days[0]:%Y-%m-%d}"
    return f"{len(days)} days between {days[0]:%Y-%m-%d} and {days[-1]:%Y-%m-%d}"
