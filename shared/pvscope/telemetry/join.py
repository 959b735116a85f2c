"""Joining a site's sources by time.

A cell of joined rows has a value, or NaN for a reading that failed, or UNMEASURED where no source of that
moment has the column. Only the last kind may be filled from an earlier row.
"""

from collections.abc import Iterable
from functools import reduce

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvscope.telemetry.frames import no_rows

UNMEASURED = np.inf
# An hourly logger's value stands until its next one is due.
_LONGEST_HOLD = np.timedelta64(60, "m")
# It is compared with the estimate, so it must be of the same moment.
_NEVER_HELD = "temp_module"


def as_source(rows: pd.DataFrame) -> pd.DataFrame:
    """A source's own infinity is a failed reading."""
    return rows.mask(np.isinf(rows.to_numpy()))


def joined(sources: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Where two have a value for one moment, the later source holds."""
    return reduce(lambda earlier, later: overlaid(*aligned(earlier, later)), sources, no_rows())


def aligned(first: pd.DataFrame, second: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    axes = {"index": first.index.union(second.index), "columns": sorted({*first.columns, *second.columns})}
    return first.reindex(**axes, fill_value=UNMEASURED), second.reindex(**axes, fill_value=UNMEASURED)


def overlaid(under: pd.DataFrame, over: pd.DataFrame) -> pd.DataFrame:
    """Of two aligned frames. A failed reading never replaces a value."""
    old, new = under.to_numpy(float), over.to_numpy(float)
    values = np.where(np.isfinite(new) | (old == UNMEASURED), new, old)
    return pd.DataFrame(values, under.index, under.columns)


def held(values: pd.DataFrame, unmeasured: NDArray[np.bool_]) -> pd.DataFrame:
    """Fills each unmeasured cell with the column's last reading, if that is recent."""
    if not unmeasured.any():
        return values
    times, filled = values.index.to_numpy(), values.to_numpy(copy=True)
    for at, name in enumerate(values.columns):
        if name != _NEVER_HELD:
            last = np.maximum.accumulate(np.where(unmeasured[:, at], 0, np.arange(len(values))))
            filled[:, at] = np.where(times - times[last] < _LONGEST_HOLD, filled[last, at], np.nan)
    return pd.DataFrame(filled, values.index, values.columns)
