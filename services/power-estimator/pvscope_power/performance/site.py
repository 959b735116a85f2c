"""From a day's bands of irradiance to one figure: the capacity that the site showed on that day."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvscope_power.performance.figures import BANDS
from pvscope_power.performance.power import Floats, values_of

# For each of BANDS: how far a kWh in it is trusted, and a plant's usual efficiency in it.
TRUST = np.array([0.0, 0.1, 0.35, 0.8, 1.0, 1.0])
EFFICIENCY = np.array([0.7, 0.9, 0.96, 0.99, 1.0, 1.0])
FULL_DAY_H = 1.5  # trusted hours of full sun that give a day its whole weight
LEAST_SUN_H = 0.5  # hours of full sun under which a day is not judged
CLIPPING_MEMORY = "365D"
PART_OF_DAY_LOST = 0.3


@dataclass(frozen=True)
class SiteDays:
    """Arrays with an entry for each day; those by band have a column for each of BANDS."""

    capacity_w: Floats  # from the typical row, so that shade in the morning counts for little
    weight: Floats  # from 0, a day that is not judged, to 1
    clipping_w: Floats
    lit_energy_wh: Floats  # in the rows that have both power and light
    unit_wh: Floats  # what a watt of capacity should give in those rows
    unit_wh_by_band: Floats  # the same, at each band's efficiency
    hours_by_band: Floats

    def expected_wh(self, capacity_w: Floats | float, days: NDArray[np.intp] | slice = slice(None)) -> Floats:
        most = np.nan_to_num(self.clipping_w[days, None] * self.hours_by_band[days], nan=np.inf)
        return np.minimum(np.reshape(capacity_w, (-1, 1)) * self.unit_wh_by_band[days], most).sum(axis=1)


def site_days(days: pd.DataFrame, quantity: str) -> SiteDays:
    hours, unit_wh, capacity, peak = (
        np.nan_to_num(np.column_stack([values_of(days, f"{quantity}.{name}.{edge}") for edge in BANDS]))
        for name in ("hours", "unit_wh", "capacity_w", "peak_w")
    )
    flat_top = values_of(days, f"{quantity}.flat_top_w")
    clipping = _clipping(pd.Series(peak.max(axis=1), days.index), flat_top)
    # An inverter's limit sinks a little with heat and a low grid voltage.
    day_limit = np.where(flat_top > 0.9 * clipping, flat_top, clipping)
    trust = TRUST * unit_wh * ~(peak > 0.97 * day_limit[:, None])
    weight = np.minimum(trust.sum(axis=1) / FULL_DAY_H, 1.0) * (unit_wh[:, 1:].sum(axis=1) >= LEAST_SUN_H)
    lit_energy = np.nan_to_num(values_of(days, f"{quantity}.lit_energy_wh"))
    with np.errstate(invalid="ignore", divide="ignore"):
        typical = (capacity / EFFICIENCY * trust).sum(axis=1) / trust.sum(axis=1)
        site = SiteDays(
            typical, weight, clipping, lit_energy, unit_wh.sum(axis=1), unit_wh * EFFICIENCY, hours
        )
        return _reconciled_with_energy(site)


def _reconciled_with_energy(site: SiteDays) -> SiteDays:
    """The typical row misses the daily shade, which is normal, and a stop of some hours, which is not."""
    delivered = site.lit_energy_wh / site.expected_wh(site.capacity_w)
    sunny = site.weight > 0.5
    usual = pd.Series(delivered).where(sunny).rolling(30, min_periods=1).median().clip(0.9, 1.05)
    unit_wh_by_band = site.unit_wh_by_band * usual.ffill().fillna(1.0).to_numpy()[:, None]
    stopped = (sunny & (delivered < 1 - PART_OF_DAY_LOST)) | (delivered > 1 / (1 - PART_OF_DAY_LOST))
    capacity = np.where(stopped, site.lit_energy_wh / unit_wh_by_band.sum(axis=1), site.capacity_w)
    return replace(site, capacity_w=capacity, unit_wh_by_band=unit_wh_by_band)


def _clipping(peak: pd.Series, flat_top: Floats) -> Floats:
    """A flat top is clipping if it recurs, and the site has lately given no more. A lower one is a loss."""
    ceiling = 0.96 * peak.rolling(CLIPPING_MEMORY).quantile(0.98, interpolation="higher").to_numpy()
    highest = (
        pd.Series(flat_top, peak.index).where(flat_top >= ceiling).rolling(CLIPPING_MEMORY, min_periods=2)
    )
    level = highest.quantile(0.9, interpolation="higher").to_numpy()
    return np.where(level >= ceiling, level, np.nan)
