"""Module temperature and its 90 % interval, from screened rows.

From a site's joined rows to estimates: the one path of the command, the calls and the stream.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pvscope.telemetry.columns import ESTIMATED, ESTIMATED_HIGH, ESTIMATED_LOW
from pvscope.telemetry.sources import UNMEASURED, forward_fill
from pvscope_thermal.model import SiteModel
from pvscope_thermal.quality import Screened, screen
from pvscope_thermal.weather import Floats, Weather

# However little wind mattered while fitting, not knowing it is never as good.
_LEAST_WIDENING = 1.1


def estimate(values: pd.DataFrame, model: SiteModel) -> pd.DataFrame:
    """The three estimate columns in °C, NaN where irradiance or air temperature is missing."""
    weather = Weather.of(values)
    table = np.full((len(values), 3), np.nan)
    if weather.present.any():
        middle, half = model.predictor.temperature(weather), _half_width(weather, model)
        table[weather.present] = np.array([middle, middle - half, middle + half]).T.round(2)
    return pd.DataFrame(table, values.index, [ESTIMATED, ESTIMATED_LOW, ESTIMATED_HIGH])


def _half_width(weather: Weather, model: SiteModel) -> Floats:
    half = model.spread.half_width(weather)
    trust = model.predictor.trust(weather)
    if (trust < 1).any():
        half = half + (1 - trust) * np.maximum(model.outside_spread.half_width(weather) - half, 0.0)
    windless = np.isnan(weather.wind)
    if model.predictor.physics.uses_wind and windless.any():
        wider = np.maximum(model.windless_spread.half_width(weather), _LEAST_WIDENING * half)
        half = np.where(windless, wider, half)
    return half


NO_FLAG = 255
"""Of a cell that no source measured."""


def prepare_rows(rows: pd.DataFrame) -> Screened:
    """Screens first, since a value that is held for another logger's rows would look stuck."""
    unmeasured = rows.to_numpy(float) == UNMEASURED
    screened = screen(rows.mask(unmeasured))
    return Screened(
        forward_fill(screened.values, unmeasured), screened.flags.mask(unmeasured, np.uint8(NO_FLAG))
    )


def with_estimates(values: pd.DataFrame, model: SiteModel) -> pd.DataFrame:
    return pd.concat([values, estimate(values, model)], axis=1)


def estimates_at(times: Iterable[pd.Timestamp], rows: pd.DataFrame, model: SiteModel) -> pd.DataFrame:
    """The three estimate columns for each of the times, which may repeat and come in any order."""
    columns = [ESTIMATED, ESTIMATED_LOW, ESTIMATED_HIGH]
    return estimate(prepare_rows(rows).values, model).reindex(index=pd.DatetimeIndex(times), columns=columns)
