"""From a site's joined rows to estimates: the one path of the command, the calls and the stream."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pvscope.telemetry.columns import ESTIMATED, ESTIMATED_HIGH, ESTIMATED_LOW
from pvscope.telemetry.join import UNMEASURED, held
from pvscope_thermal.estimate import estimate
from pvscope_thermal.model import SiteModel
from pvscope_thermal.quality import Screened, screen

NO_FLAG = 255
"""Of a cell that no source measured."""


def prepared(rows: pd.DataFrame) -> Screened:
    """Screens first, since a value that is held for another logger's rows would look stuck."""
    unmeasured = rows.to_numpy(float) == UNMEASURED
    screened = screen(rows.mask(unmeasured))
    return Screened(held(screened.values, unmeasured), screened.flags.mask(unmeasured, np.uint8(NO_FLAG)))


def with_estimates(values: pd.DataFrame, model: SiteModel) -> pd.DataFrame:
    return pd.concat([values, estimate(values, model)], axis=1)


def estimates_at(times: Iterable[pd.Timestamp], rows: pd.DataFrame, model: SiteModel) -> pd.DataFrame:
    """The three estimate columns for each of the times, which may repeat and come in any order."""
    columns = [ESTIMATED, ESTIMATED_LOW, ESTIMATED_HIGH]
    return estimate(prepared(rows).values, model).reindex(index=pd.DatetimeIndex(times), columns=columns)
