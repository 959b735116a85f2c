"""From a site's joined rows to module temperatures. The command line, gRPC and Kafka all take this path."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pvscope.telemetry.columns import ESTIMATED, ESTIMATED_HIGH, ESTIMATED_LOW
from pvscope.telemetry.sources import UNMEASURED, forward_fill
from pvscope_thermal.model import SiteModel
from pvscope_thermal.quality import Screened, screen
from pvscope_thermal.weather import Floats, Weather

# Missing wind widens the interval by at least this factor, however little wind mattered in the fit.
_MIN_WIDENING = 1.1

_NO_FLAG = 255  # the flag of a value that no source measured


def prepare_rows(rows: pd.DataFrame) -> Screened:
    """Screen the rows, then carry values forward to other loggers' rows. Carried values would look stuck."""
    unmeasured = rows.to_numpy(float) == UNMEASURED
    screened = screen(rows.mask(unmeasured))
    return Screened(
        forward_fill(screened.values, unmeasured), screened.flags.mask(unmeasured, np.uint8(_NO_FLAG))
    )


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
