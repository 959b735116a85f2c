"""The alarms of a whole site: outages, and the chart's losses, each with its cost."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvscope_power.performance.chart import Loss, draw_chart
from pvscope_power.performance.power import Floats, values_of
from pvscope_power.performance.results import Alarm, AlarmKind
from pvscope_power.performance.site import SiteDays
from pvscope_power.performance.wording import site_text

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
        chart = draw_chart(capacity[charted], site.weight[charted])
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
        self._air_low, self._air_high = values_of(days, "air_low_c"), values_of(days, "air_high_c")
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
