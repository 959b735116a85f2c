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

OUTAGE_UNDER = 0.1  # of the normal capacity
PART_OF_DAY_LOST = 0.3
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
    capacity = np.where(judged, _with_lost_hours(site), np.nan)
    best_yet = pd.Series(capacity).rolling(7, min_periods=1).median().cummax().bfill().to_numpy()
    best_yet = np.fmax(best_yet, np.nanmedian(capacity[judged][:7]))
    out = capacity <= OUTAGE_UNDER * best_yet
    charted = np.flatnonzero(judged & ~out)
    normal, ewma, lower_limit = np.full((3, len(days)), np.nan)
    losses: list[Loss] = []
    if len(charted):
        chart = draw_chart(capacity[charted], site.weight[charted])
        normal[charted], ewma[charted], lower_limit[charted] = chart.normal, chart.ewma, chart.lower_limit
        losses = [_placed(loss, charted) for loss in chart.losses]
    normal = pd.Series(normal).ffill().bfill().to_numpy()
    tagged = [(loss, False) for loss in losses] + [(loss, True) for loss in _outages(out, judged, normal)]
    return History(normal, ewma, lower_limit, _alarms(days, site, judged, tagged))


def _with_lost_hours(site: SiteDays) -> Floats:
    """The typical row misses a stop of a few hours, so a day that lacks much energy is taken at its energy."""
    with np.errstate(invalid="ignore", divide="ignore"):
        delivered = site.lit_energy_wh / site.expected_wh(site.capacity_w)
    return site.capacity_w * np.where(
        (delivered < 1 - PART_OF_DAY_LOST) & (site.weight > 0.5), delivered, 1.0
    )


def _placed(loss: Loss, places: NDArray[np.intp]) -> Loss:
    last = None if loss.last is None else places[loss.last]
    return Loss(places[loss.start], places[loss.raised], loss.normal, last)


def _outages(out: NDArray[np.bool_], judged: NDArray[np.bool_], normal: Floats) -> list[Loss]:
    places = np.flatnonzero(judged)
    edges = np.flatnonzero(np.diff(out[places], prepend=False, append=False)).reshape(-1, 2)
    return [
        _placed(Loss(first, first, normal[places[first]], after - 1 if after < len(places) else None), places)
        for first, after in edges
    ]


def _alarms(
    days: pd.DataFrame, site: SiteDays, judged: NDArray[np.bool_], losses: list[tuple[Loss, bool]]
) -> list[Alarm]:
    alarms = []
    dates = days.index.date
    air_low, air_high = values_of(days, "air_low_c"), values_of(days, "air_high_c")
    # Where losses overlap, the later one takes its share first, so that no kWh is counted twice.
    accounted = site.lit_energy_wh.copy()
    for loss, is_outage in sorted(losses, key=lambda entry: -entry[0].start):
        over = loss.last is not None
        last = np.flatnonzero(judged)[-1] if loss.last is None else loss.last
        span = loss.start + np.flatnonzero(judged[loss.start : last + 1])
        expected = site.expected_wh(loss.normal, span)
        lost = max(float((expected - accounted[span]).sum()), 0.0)
        accounted[span] = expected
        share = lost / expected.sum() if expected.sum() > 0 else 1.0
        kind: AlarmKind = "outage" if is_outage else "low_power"
        if share >= SNOW_LOSS and _could_be_snow(
            air_low[max(loss.start - 1, 0) : loss.start + 1], air_high[span]
        ):
            kind = "snow"
        end = dates[last] if over else None
        lost_kwh = lost / 1000 if expected.sum() > 0 else None
        rules = () if is_outage else ("ewma",)
        text = site_text(kind, share, over)
        alarms.append(
            Alarm(kind, "", dates[loss.start], dates[loss.raised], end, share, lost_kwh, rules, text)
        )
    return alarms


def _could_be_snow(lows_at_start: Floats, highs: Floats) -> bool:
    frost = (lows_at_start <= SNOW_FALLS_UNDER_C).any() and highs[0] <= SNOW_MELTS_OVER_C + 3
    return bool(frost and (highs > SNOW_MELTS_OVER_C).sum() < SNOW_MELTS_IN_DAYS)
