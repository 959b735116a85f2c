"""Finds outages and losses of a whole site, and what each cost.

Each day is reduced to one figure, its capacity: the power in W at STC that would explain its output. An EWMA
chart then compares that with the site's normal capacity.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvscope_power.performance.alarms import Alarm, AlarmKind, site_text
from pvscope_power.performance.daily import BANDS, Floats, column_values
from pvscope_power.performance.ewma import Loss, ewma_chart

# For each of BANDS: the weight of its energy in the capacity, and a plant's typical relative efficiency.
_BAND_WEIGHT = np.array([0.0, 0.1, 0.35, 0.8, 1.0, 1.0])
_BAND_EFFICIENCY = np.array([0.7, 0.9, 0.96, 0.99, 1.0, 1.0])
_FULL_DAY_H = 1.5  # weighted hours of full sun that give a day its full weight
_MIN_SUN_H = 0.5  # hours of full sun under which a day is not judged
_CLIPPING_WINDOW = "365D"  # the window in which the inverters' limit is looked for
_ENERGY_MISMATCH = 0.3  # if a day's energy is this far off its typical row, the energy sets the capacity

_OUTAGE_BELOW, _RESTART_BELOW = 0.1, 0.7  # shares of the best capacity so far
_MIN_SNOW_LOSS = 0.2  # the smallest loss that may be put down to snow
_FROST_C, _THAW_C, _THAW_DAYS = 1.0, 7.0, 3  # snow needs frost at the start, and few days of thaw


@dataclass(frozen=True)
class SiteDays:
    """A site's daily figures. Arrays are (days,), and those by band are (days, len(BANDS))."""

    capacity_w: Floats  # from each band's median row, so that morning shade counts for little
    weight: Floats  # from 0, a day that is not judged, to 1
    clipping_w: Floats  # the inverters' limit, or NaN
    lit_energy_wh: Floats  # the energy of the rows that have both power and light
    unit_wh: Floats  # what a watt of capacity should give in those rows
    unit_wh_by_band: Floats  # the same, at each band's efficiency
    hours_by_band: Floats

    def expected_wh(self, capacity_w: Floats | float, days: NDArray[np.intp] | slice = slice(None)) -> Floats:
        """Return the energy that this capacity should give on each of the days, allowing for clipping."""
        clipped_wh = np.nan_to_num(self.clipping_w[days, None] * self.hours_by_band[days], nan=np.inf)
        unclipped_wh = np.reshape(capacity_w, (-1, 1)) * self.unit_wh_by_band[days]
        return np.minimum(unclipped_wh, clipped_wh).sum(axis=1)


def site_days(days: pd.DataFrame, quantity: str) -> SiteDays:
    """Derive each day's capacity and weight from `daily_stats`. Bands that were clipped do not count."""
    hours, unit_wh, capacity, peak = (
        np.nan_to_num(np.column_stack([column_values(days, f"{quantity}.{name}.{edge}") for edge in BANDS]))
        for name in ("hours", "unit_wh", "capacity_w", "peak_w")
    )
    flat_top = column_values(days, f"{quantity}.flat_top_w")
    clipping = _clipping(pd.Series(peak.max(axis=1), days.index), flat_top)
    # An inverter's limit sinks a little with heat and a low grid voltage.
    day_limit = np.where(flat_top > 0.9 * clipping, flat_top, clipping)
    band_weight = _BAND_WEIGHT * unit_wh * ~(peak > 0.97 * day_limit[:, None])
    weight = np.minimum(band_weight.sum(axis=1) / _FULL_DAY_H, 1.0) * (
        unit_wh[:, 1:].sum(axis=1) >= _MIN_SUN_H
    )
    lit_energy = np.nan_to_num(column_values(days, f"{quantity}.lit_energy_wh"))
    with np.errstate(invalid="ignore", divide="ignore"):
        typical = (capacity / _BAND_EFFICIENCY * band_weight).sum(axis=1) / band_weight.sum(axis=1)
        site = SiteDays(
            typical, weight, clipping, lit_energy, unit_wh.sum(axis=1), unit_wh * _BAND_EFFICIENCY, hours
        )
        return _reconciled_with_energy(site)


@dataclass(frozen=True)
class History:
    """The EWMA chart as (days,) arrays, and its alarms. `ewma` and its limit are NaN on days not charted."""

    normal_w: Floats
    ewma: Floats
    lower_limit: Floats
    alarms: list[Alarm]


def site_history(days: pd.DataFrame, site: SiteDays, judged: NDArray[np.bool_]) -> History:
    """Find outages and losses among the `judged` days, which are treated as one series."""
    capacity = site.capacity_w
    best_yet = pd.Series(capacity[judged]).rolling(7, min_periods=1).median().cummax().to_numpy()
    down = judged.copy()
    down[judged] = capacity[judged] <= _OUTAGE_BELOW * best_yet
    # The day of the restart is mostly lost too, so it belongs to the outage.
    down[judged] |= np.append(False, down[judged][:-1]) & (capacity[judged] < _RESTART_BELOW * best_yet)
    charted = np.flatnonzero(judged & ~down)
    normal, ewma, lower_limit = np.full((3, len(days)), np.nan)
    losses: list[Loss] = []
    if len(charted):
        chart = ewma_chart(capacity[charted], site.weight[charted])
        normal[charted], ewma[charted], lower_limit[charted] = chart.normal, chart.ewma, chart.lower_limit
        losses = chart.losses
    normal = pd.Series(normal).ffill().bfill().to_numpy()
    ledger = _LossLedger(days, site)
    # Where losses overlap, the later one takes its share first, so that no kWh is counted twice.
    alarms = [ledger.alarm("low_power", loss, charted) for loss in reversed(losses)]
    day_indices = np.flatnonzero(judged)
    alarms += [
        ledger.alarm("outage", loss, day_indices) for loss in _outages(down[day_indices], normal[day_indices])
    ]
    return History(normal, ewma, lower_limit, alarms)


def _reconciled_with_energy(site: SiteDays) -> SiteDays:
    """Correct for what median rows miss: daily shade, which is normal, and stops of hours, which are not."""
    delivered = site.lit_energy_wh / site.expected_wh(site.capacity_w)
    sunny = site.weight > 0.5
    usual = pd.Series(delivered).where(sunny).rolling(30, min_periods=1).median().clip(0.9, 1.05)
    unit_wh_by_band = site.unit_wh_by_band * usual.ffill().fillna(1.0).to_numpy()[:, None]
    stopped = (sunny & (delivered < 1 - _ENERGY_MISMATCH)) | (delivered > 1 / (1 - _ENERGY_MISMATCH))
    capacity = np.where(stopped, site.lit_energy_wh / unit_wh_by_band.sum(axis=1), site.capacity_w)
    return replace(site, capacity_w=capacity, unit_wh_by_band=unit_wh_by_band)


def _clipping(peak: pd.Series, flat_top: Floats) -> Floats:
    """Return the inverters' limit in W: a recurring flat top not lately exceeded. A lower one is a loss."""
    ceiling = 0.96 * peak.rolling(_CLIPPING_WINDOW).quantile(0.98, interpolation="higher").to_numpy()
    highest = (
        pd.Series(flat_top, peak.index).where(flat_top >= ceiling).rolling(_CLIPPING_WINDOW, min_periods=2)
    )
    level = highest.quantile(0.9, interpolation="higher").to_numpy()
    return np.where(level >= ceiling, level, np.nan)


def _outages(down: NDArray[np.bool_], normal: Floats) -> list[Loss]:
    runs = np.flatnonzero(np.diff(down, prepend=False, append=False)).reshape(-1, 2)
    return [
        Loss(first, first, normal[first], after - 1 if after < len(down) else None) for first, after in runs
    ]


class _LossLedger:
    """Turns losses into alarms, and tracks the energy already blamed on one so that none counts twice."""

    def __init__(self, days: pd.DataFrame, site: SiteDays) -> None:
        self._site, self._dates = site, days.index.date
        self._air_low, self._air_high = column_values(days, "air_low_c"), column_values(days, "air_high_c")
        self._accounted_wh = site.lit_energy_wh.copy()

    def alarm(self, kind: AlarmKind, loss: Loss, day_indices: NDArray[np.intp]) -> Alarm:
        """Return the alarm for a loss. `day_indices` maps positions in the loss's series to table rows."""
        span = day_indices[loss.start : None if loss.last is None else loss.last + 1]
        expected = self._site.expected_wh(loss.normal, span)
        share, lost_kwh = 1.0, None
        if expected.sum() > 0:
            lost = max(float((expected - self._accounted_wh[span]).sum()), 0.0)
            share, lost_kwh = lost / float(expected.sum()), lost / 1000
            self._accounted_wh[span] = expected
        rules = ("ewma",) if kind == "low_power" else ()
        if share >= _MIN_SNOW_LOSS and self._could_be_snow(span):
            kind = "snow"
        start, raised = self._dates[span[0]], self._dates[day_indices[loss.raised]]
        end = None if loss.last is None else self._dates[span[-1]]
        text = site_text(kind, share, ended=end is not None, further=loss.further)
        return Alarm(kind, "", start, raised, end, share, lost_kwh, rules, text)

    def _could_be_snow(self, span: NDArray[np.intp]) -> bool:
        """Return whether the loss began in frost, and too few mild days followed to melt snow."""
        frost = (self._air_low[max(span[0] - 1, 0) : span[0] + 1] <= _FROST_C).any()
        mild = self._air_high[span] > _THAW_C
        return bool(frost and not mild.all() and mild.sum() < _THAW_DAYS)
