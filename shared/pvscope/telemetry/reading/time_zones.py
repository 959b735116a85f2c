"""Convert a table's clock times to a monotonic timeline, allowing for time zones and summer time."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvscope.errors import InputError
from pvscope.telemetry.options import parse_timezone, parse_utc_offset
from pvscope.telemetry.reading.timestamps import DAY, HOUR, NO_TIME, SECOND, ZONE_HOURS, Stamps
from pvscope.wording import counted

Times = NDArray[np.int64]  # Microseconds since 1970.
RowNumbers = NDArray[np.intp]

_ABBREVIATIONS = "|".join(ZONE_HOURS.keys() - {"WEST", "WET"})  # Those two are also ordinary words.
_ZONE_IN_NAME = re.compile(rf"(?<![A-Z])(?:(?:UTC|GMT)(?: ?[-+−] ?\d[\d:]*)?|{_ABBREVIATIONS})(?![A-Z])")


@dataclass(frozen=True)
class Timeline:
    times: Times
    zoned: bool
    notes: list[str]
    may_repeat: NDArray[np.bool_]  # Rows in the repeated autumn hour, whose time depends on earlier rows.


def zone_in_name(name: str) -> str:
    """Return the time zone that a header states, in the form that --timezone takes, or ""."""
    found = _ZONE_IN_NAME.search(name.upper())
    if not found or ("LOCAL" in name.upper().replace(found[0], "") and found[0] in ("UTC", "GMT")):
        return ""
    if found[0] in ("CET", "MEZ"):  # People use these for civil time in both summer and winter.
        return "CET" if re.search("CEST|MESZ", name.upper()) else ""
    zone = f"{ZONE_HOURS[found[0]]:+03}:00" if found[0] in ZONE_HOURS else found[0].replace(" ", "")
    return zone if parse_utc_offset(zone) is not None else ""


def build_timeline(stamps: Stamps, series: list[RowNumbers], timezone: str) -> Timeline:
    """Convert to UTC where the zone is known. `series` has each site's and device's rows, in file order."""
    times = stamps.clock.copy()
    known = times != NO_TIME
    has_offset = known & ~np.isnan(stamps.offset)
    times[has_offset] -= stamps.offset[has_offset].astype(np.int64) * SECOND
    is_naive = known & ~has_offset
    if not is_naive.any():
        return Timeline(times, True, [], is_naive)
    series = [_oldest_first(rows[is_naive[rows]], times) for rows in series]
    if timezone:
        return _convert_to_utc(times, is_naive, stamps.is_summer, series, timezone)
    if has_offset.any():
        raise InputError(
            "Some time stamps tell their offset from UTC and others do not. Give --timezone for the others."
        )
    return _keep_logger_clock(times, stamps.is_summer, series)


def usual_step(times: Times, series: list[RowNumbers]) -> int:
    """Return the median step between rows in microseconds, or 0 if no series has two times."""
    steps = np.concatenate([np.diff(np.sort(times[rows])) for rows in series]).astype(np.int64)
    steps = steps[steps >= SECOND // 2]
    return int(np.quantile(steps, 0.5, method="lower")) if len(steps) else 0


def _oldest_first(rows: RowNumbers, times: Times) -> RowNumbers:
    return rows[::-1] if np.sign(np.diff(times[rows])).sum() < 0 else rows


def _convert_to_utc(
    times: Times,
    is_naive: NDArray[np.bool_],
    is_summer: NDArray[np.bool_],
    series: list[RowNumbers],
    timezone: str,
) -> Timeline:
    local = pd.DatetimeIndex(np.where(is_naive, times, NO_TIME).view("datetime64[us]"))
    early, late = (
        local.tz_localize(
            parse_timezone(timezone), ambiguous=np.full(len(local), summer), nonexistent="NaT"
        ).asi8
        for summer in (True, False)
    )
    early, late = np.minimum(early, late), np.maximum(early, late)
    is_repeated = early != late
    is_second = is_repeated & ~is_summer if is_summer.any() else np.zeros(len(times), bool)
    if not is_summer.any():
        for run in _runs(series, times, is_repeated):
            is_second[run] = _is_second_pass(times[run])
    notes = []
    if skipped := int((is_naive & (early == NO_TIME)).sum()):
        notes.append(
            f"Skipped {counted(skipped, 'row')} in the hour that clocks in {timezone} leave out in spring. "
            "If the logger keeps no summer time, give --timezone its offset, such as +01:00."
        )
    return Timeline(np.where(is_naive, np.where(is_second, late, early), times), True, notes, is_repeated)


def _keep_logger_clock(times: Times, is_summer: NDArray[np.bool_], series: list[RowNumbers]) -> Timeline:
    """Keep naive times, but squeeze the second pass of the autumn hour into that hour's last second."""
    moved = 0
    may_repeat = _when_clocks_go_back(times)
    for run in list(_runs(series, times, may_repeat)):
        clock = times[run]
        is_second = _is_second_pass(clock)
        if is_summer[run].any():
            is_second = ~is_summer[run] & (clock <= clock[is_summer[run]].max())
        repeated = clock[is_second]
        if len(repeated) and np.ptp(repeated) <= HOUR and np.isin(repeated, clock[~is_second]).any():
            hour = repeated.min() // HOUR * HOUR
            start = hour + HOUR - SECOND if repeated.max() < hour + HOUR else repeated.max()
            times[run[is_second]] = start + 1 + (repeated - hour) // 7200  # 1 h becomes 0.5 s.
            moved += len(repeated)
    if not moved:
        return Timeline(times, False, [], may_repeat)
    note = (
        f"The clock goes back in autumn. To keep their order, the {counted(moved, 'row')} of the repeated "
        "hour were placed within its last second. Give --timezone, such as Europe/Berlin, for their true "
        "times."
    )
    return Timeline(times, False, [note], may_repeat)


def _when_clocks_go_back(times: Times) -> NDArray[np.bool_]:
    """Mark 00:00 to 04:00 on the Sundays when summer time ends in Europe, North America or Australia."""
    # 1 January 1970 was a Thursday, four days after a Sunday.
    found = ((times // DAY + 4) % 7 == 0) & (times % DAY <= 4 * HOUR) & (times != NO_TIME)
    days = times[found].view("datetime64[us]").astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    month_and_day = (months.astype(int) % 12 + 1) * 100 + (days - months).astype(int) + 1
    found[found] = ((month_and_day >= 1025) & (month_and_day <= 1107)) | np.isin(
        month_and_day, range(401, 408)
    )
    return found


def _runs(series: list[RowNumbers], times: Times, within: NDArray[np.bool_]) -> Iterator[RowNumbers]:
    """Yield each run of a series' consecutive rows that are marked `within` and fall in the same night."""
    for rows in series if within.any() else ():
        positions = np.flatnonzero(within[rows])
        breaks = (np.diff(positions) > 1) | (np.abs(np.diff(times[rows[positions]])) > DAY / 2)
        yield from (rows[run] for run in np.split(positions, np.flatnonzero(breaks) + 1) if len(run))


def _is_second_pass(times: Times) -> NDArray[np.bool_]:
    """Mark the rows that are no later than an earlier row. This also works if both passes are interleaved."""
    return np.concatenate([[False], times[1:] <= np.maximum.accumulate(times)[:-1]])
