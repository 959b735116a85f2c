"""From a site's joined rows to module temperatures. The command line, gRPC and Kafka all take this path."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvscope.telemetry.columns import ESTIMATED, ESTIMATED_HIGH, ESTIMATED_LOW
from pvscope.telemetry.sources import UNMEASURED
from pvscope_thermal.model import SiteModel
from pvscope_thermal.quality import Screened, screen
from pvscope_thermal.weather import Floats, Weather

# Missing wind widens the interval by at least this factor, however little wind mattered in the fit.
_MIN_WIDENING = 1.1

_NO_FLAG = 255  # the flag of a value that no source measured
# An hourly logger's value stays valid until its next one is due.
_MAX_FILL_AGE = np.timedelta64(60, "m")
# Module temperature is compared with the estimate, so it must be measured at the same moment.
_NEVER_FILLED = "temp_module"


def prepare_rows(rows: pd.DataFrame) -> Screened:
    """Screen the rows, then carry values forward to other loggers' rows. Carried values would look stuck."""
    unmeasured = rows.to_numpy(float) == UNMEASURED
    screened = screen(rows.mask(unmeasured))
    return Screened(
        forward_fill(screened.values, unmeasured), screened.flags.mask(unmeasured, np.uint8(_NO_FLAG))
    )


def forward_fill(values: pd.DataFrame, unmeasured: NDArray[np.bool_]) -> pd.DataFrame:
    """Fill each unmeasured cell with the column's last reading, if that is less than an hour old."""
    if not unmeasured.any():
        return values
    times, filled = values.index.to_numpy(), values.to_numpy(copy=True)
    for at, name in enumerate(values.columns):
        if name != _NEVER_FILLED:
            last = np.maximum.accumulate(np.where(unmeasured[:, at], 0, np.arange(len(values))))
            filled[:, at] = np.where(times - times[last] < _MAX_FILL_AGE, filled[last, at], np.nan)
    return pd.DataFrame(filled, values.index, values.columns)


def estimate(values: pd.DataFrame, model: SiteModel) -> pd.DataFrame:
    """Return the estimate and its 90 % interval in °C, NaN where irradiance or air temperature is missing."""
    weather = Weather.of(values)
    table = np.full((len(values), 3), np.nan)
    if weather.present.any():
        middle, half = model.predictor.temperature(weather), _half_width(weather, model)
        table[weather.present] = np.array([middle, middle - half, middle + half]).T.round(2)
    return pd.DataFrame(table, values.index, [ESTIMATED, ESTIMATED_LOW, ESTIMATED_HIGH])


def with_estimates(values: pd.DataFrame, model: SiteModel) -> pd.DataFrame:
    return pd.concat([values, estimate(values, model)], axis=1)


def estimates_at(times: Iterable[pd.Timestamp], rows: pd.DataFrame, model: SiteModel) -> pd.DataFrame:
    """Return `estimate` of unscreened rows at each of the times, which may repeat and come in any order."""
    columns = [ESTIMATED, ESTIMATED_LOW, ESTIMATED_HIGH]
    return estimate(prepare_rows(rows).values, model).reindex(index=pd.DatetimeIndex(times), columns=columns)


def _half_width(weather: Weather, model: SiteModel) -> Floats:
    half = model.spread.half_width(weather)
    trust = model.predictor.trust(weather)
    if (trust < 1).any():
        half = half + (1 - trust) * np.maximum(model.outside_spread.half_width(weather) - half, 0.0)
    windless = np.isnan(weather.wind)
    if model.predictor.physics.uses_wind and windless.any():
        wider = np.maximum(model.windless_spread.half_width(weather), _MIN_WIDENING * half)
        half = np.where(windless, wider, half)
    return half
