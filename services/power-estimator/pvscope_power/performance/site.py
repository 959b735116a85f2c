"""From a day's bands of irradiance to one figure: the capacity that the site showed on that day.

The alarms of a whole site: outages, and the chart's losses, each with its cost.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvscope_power.performance.alarms import Alarm, AlarmKind, site_text
from pvscope_power.performance.daily import BANDS, Floats, column_values
from pvscope_power.performance.ewma import Loss, ewma_chart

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
        np.nan_to_num(np.column_stack([column_values(days, f"{quantity}.{name}.{edge}") for edge in BANDS]))
        for name in ("hours", "unit_wh", "capacity_w", "peak_w")
    )
    flat_top = column_values(days, f"{quantity}.flat_top_w")
    clipping = _clipping(pd.Series(peak.max(axis=1), days.index), flat_top)
    # An inverter's limit sinks a little with heat and a low grid voltage.
    day_limit = np.where(flat_top > 0.9 * clipping, flat_top, clipping)
    trust = TRUST * unit_wh * ~(peak > 0.97 * day_limit[:, None])
    weight = np.minimum(trust.sum(axis=1) / FULL_DAY_H, 1.0) * (unit_wh[:, 1:].sum(axis=1) >= LEAST_SUN_H)
    lit_energy = np.nan_to_num(column_values(days, f"{quantity}.lit_energy_wh"))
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


OUTAGE_UNDER, RESTART_UNDER = 0.1, 0.7  # of the normal capacity
SNOW_LOSS = 0.2
SNOW_FALLS_UNDER_C, SNOW_MELTS_OVER_C, SNOW_MELTS_IN_DAYS = 1.0, 7.0, 3


@dataclass(frozen=True)
class History:
    """Arrays with an entry for each day, NaN where the day is not judged."""

    normal_w: Floats
    ewma: Floats
    lower_limit: Floats
    alarms: list[Alarm]


def site_history(days: pd.DataFrame, site: SiteDays, judged: NDArray[np.bool_]) -> History:
    """Judges the chosen days as one series."""
    capacity = site.capacity_w
    best_yet = pd.Series(capacity[judged]).rolling(7, min_periods=1).median().cummax().to_numpy()
    out = judged.copy()
    out[judged] = capacity[judged] <= OUTAGE_UNDER * best_yet
    # The day on which the site starts again is mostly lost too, and is no event of its own.
    out[judged] |= np.append(False, out[judged][:-1]) & (capacity[judged] < RESTART_UNDER * best_yet)
    charted = np.flatnonzero(judged & ~out)
    normal, ewma, lower_limit = np.full((3, len(days)), np.nan)
    losses: list[Loss] = []
    if len(charted):
        chart = ewma_chart(capacity[charted], site.weight[charted])
        normal[charted], ewma[charted], lower_limit[charted] = chart.normal, chart.ewma, chart.lower_limit
        losses = chart.losses
    normal = pd.Series(normal).ffill().bfill().to_numpy()
    accounts = _Accounts(days, site)
    # Where losses overlap, the later one takes its share first, so that no kWh is counted twice.
    alarms = [accounts.alarm("low_power", loss, charted) for loss in reversed(losses)]
    places = np.flatnonzero(judged)
    alarms += [accounts.alarm("outage", loss, places) for loss in _outages(out[places], normal[places])]
    return History(normal, ewma, lower_limit, alarms)


def _outages(out: NDArray[np.bool_], normal: Floats) -> list[Loss]:
    runs = np.flatnonzero(np.diff(out, prepend=False, append=False)).reshape(-1, 2)
    return [
        Loss(first, first, normal[first], after - 1 if after < len(out) else None) for first, after in runs
    ]


class _Accounts:
    def __init__(self, days: pd.DataFrame, site: SiteDays) -> None:
        self._site, self._dates = site, days.index.date
        self._air_low, self._air_high = column_values(days, "air_low_c"), column_values(days, "air_high_c")
        self._accounted_wh = site.lit_energy_wh.copy()

    def alarm(self, kind: AlarmKind, loss: Loss, places: NDArray[np.intp]) -> Alarm:
        """`places` are the days of the table that the loss was counted in."""
        span = places[loss.start : None if loss.last is None else loss.last + 1]
        expected = self._site.expected_wh(loss.normal, span)
        share, lost_kwh = 1.0, None
        if expected.sum() > 0:
            lost = max(float((expected - self._accounted_wh[span]).sum()), 0.0)
            share, lost_kwh = lost / float(expected.sum()), lost / 1000
            self._accounted_wh[span] = expected
        rules = ("ewma",) if kind == "low_power" else ()
        if share >= SNOW_LOSS and self._could_be_snow(span):
            kind = "snow"
        start, raised = self._dates[span[0]], self._dates[places[loss.raised]]
        end = None if loss.last is None else self._dates[span[-1]]
        text = site_text(kind, share, over=end is not None, further=loss.further)
        return Alarm(kind, "", start, raised, end, share, lost_kwh, rules, text)

    def _could_be_snow(self, span: NDArray[np.intp]) -> bool:
        frost = (self._air_low[max(span[0] - 1, 0) : span[0] + 1] <= SNOW_FALLS_UNDER_C).any()
        mild = self._air_high[span] > SNOW_MELTS_OVER_C
        return bool(frost and not mild.all() and mild.sum() < SNOW_MELTS_IN_DAYS)
