"""How soon a loss added to real telemetry is found, and how often the untouched data raises an alarm.

    python -m benchmarks.power_telemetry [--tuning] [--alarms]

The loss is simulated: all power is scaled from a start date on. The chart was tuned on the part that
`--tuning` scores. A start counts unless its week has under four days of data, or the untouched data raises
an alarm or is in an outage in that week. Intervals are over sites.
"""

import argparse
import time
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from benchmarks.intervals import mean_with_interval, ratio_with_interval
from pvscope.image_models.datasets import data_folder
from pvscope.telemetry.columns import ESTIMATED, devices_with
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading import read_telemetry
from pvscope_power.performance import Alarm, assess, daily_stats
from pvscope_thermal.estimate import estimate
from pvscope_thermal.model import default_model
from pvscope_thermal.quality import screen

LOSSES = (0.05, 0.1)
WEEK, FOLLOWED = timedelta(days=7), timedelta(days=60)
HISTORY = timedelta(days=30)
STARTS_A_SITE = 120
PLAIN_LOSS = 0.2  # far beyond the scatter of any site: something happened to the plant or its meter
PVOPS = "pvops_hourly/example_prod_with_covariates.csv.gz"


@dataclass(frozen=True)
class Series:
    name: str
    file: str
    scored_from: date  # the days before it were tuned on
    site: str = ""


SERIES = (
    Series("Bolzano", "pvcopilot_hourly/eurac_bolzano_pcSi6_hourly.parquet", date(2015, 1, 1)),
    Series("Nicosia", "pvcopilot_hourly/ucy_nicosia_monoSi_hourly.parquet", date(2011, 6, 1)),
    Series("St Petersburg", "pvcopilot_hourly/pvdaq_system1300_stpetersburg_hourly.parquet", date.min),
    Series("pvOps R10", PVOPS, date.max, "R10"),
    Series("pvOps R15", PVOPS, date.min, "R15"),
    Series("Gurgaon", "nise_gurgaon/Solar PV HIT-data.csv.gz", date.min),
)
DEVICE_FILES = {
    "captest_5min/example_meas_data_aeheaders.csv": {"power_ac": "W", "temp_air": "C", "wind_speed": "m/s"},
    "exports/huawei_fusionsolar/Inverter_2023_10.xlsx": {},
}


def estimated_rows(file: str, site: str = "", units: dict[str, str] | None = None) -> pd.DataFrame:
    sites = read_telemetry(data_folder() / "telemetry" / file, ReadOptions(units=units or {}), 1000).sites
    rows = screen(sites[site]).values
    return rows.assign(**{ESTIMATED: estimate(rows, default_model())[ESTIMATED]})


def fair_starts(scored: list[date], alarms: tuple[Alarm, ...], first_day: date) -> list[date]:
    taken = [(one.raised, (one.end or date.max) if not one.rules else one.raised) for one in alarms]
    starts = [
        start
        for start, fourth in zip(scored, scored[3:], strict=False)
        if start >= first_day + HISTORY
        and fourth < start + WEEK
        and not any(first < start + WEEK and start <= last for first, last in taken)
    ]
    return starts[:: max(len(starts) // STARTS_A_SITE, 1)]


def trial(days: pd.DataFrame, lossy: pd.DataFrame, start: date, known: set[date]) -> tuple[float, bool]:
    """The days of data up to the alarm, and whether an alarm still stands when the trial ends."""
    first, last = pd.Timestamp(start), pd.Timestamp(start + FOLLOWED)
    alarms = assess(pd.concat([days[days.index < first], lossy[first:last]]), None).alarms
    added = [alarm for alarm in alarms if alarm.raised >= start and alarm.raised not in known]
    delay = min(((alarm.raised - start).days + 1 for alarm in added), default=np.inf)
    return delay, any(alarm.end is None for alarm in added)


@dataclass(frozen=True)
class Score:
    days: int
    alarms: list[Alarm]
    """Those of the untouched data."""
    days_under_small_alarms: int
    trials: pd.DataFrame


def small_ones(alarms: list[Alarm]) -> list[Alarm]:
    return [alarm for alarm in alarms if alarm.loss_share < PLAIN_LOSS]


def score(series: Series, tuning: bool) -> Score:
    rows = estimated_rows(series.file, series.site)
    days = daily_stats(rows, None)
    untouched = assess(days, None)
    with_data = untouched.days["expected_kwh"].dropna().index.date
    scored = [day for day in with_data if (day < series.scored_from) == tuning]
    own = [alarm for alarm in untouched.alarms if scored[0] <= alarm.raised <= scored[-1]]
    small = small_ones(own)
    under_alarm = sum(any(one.raised <= day <= (one.end or date.max) for one in small) for day in scored)
    known = {alarm.raised for alarm in untouched.alarms}
    starts = fair_starts(scored, untouched.alarms, with_data[0])
    trials = []
    for loss in LOSSES:
        scaled = {name: rows[name] * (1 - loss) for name in rows if name.startswith("power_")}
        lossy = daily_stats(rows.assign(**scaled), None)
        for start in starts:
            delay, stands = trial(days, lossy, start, known)
            calm = not any(one.raised < start <= (one.end or date.max) for one in untouched.alarms)
            trials.append({"loss": loss, "site": series.name, "delay": delay, "stands": stands, "calm": calm})
    return Score(len(scored), own, under_alarm, pd.DataFrame(trials))


def report_untouched(scores: dict[str, Score]) -> None:
    table = pd.DataFrame.from_dict(
        {
            name: {
                "years": each.days / 365,
                "small alarms": len(small_ones(each.alarms)),
                "days under them, %": 100 * each.days_under_small_alarms / each.days,
                "larger alarms": len(each.alarms) - len(small_ones(each.alarms)),
            }
            for name, each in scores.items()
        },
        orient="index",
    )
    table.insert(2, "a year", table["small alarms"] / table["years"])
    print(f"Untouched, where a small alarm is one under {PLAIN_LOSS:.0%}\n{table.round(1).to_string()}")
    print(
        f"All: {table['years'].sum():.1f} years, {table['larger alarms'].sum()} larger alarms, and "
        f"{ratio_with_interval(table['small alarms'], table['years'], '.1f')} small ones a year"
    )


def report_found(loss: float, trials: pd.DataFrame) -> None:
    trials = trials.assign(found=100 * (trials["delay"] <= WEEK.days))
    standing = 100 * trials["stands"][trials["found"] > 0].mean()
    table = trials.groupby("site", sort=False).agg(
        starts=("found", "size"), found=("found", "mean"), median_days=("delay", "median")
    )
    print(
        f"\nA simulated loss of {loss:.0%}, and the % found in a week\n{table.to_string(float_format='%.0f')}"
    )
    print(
        f"All {len(trials)} starts: {mean_with_interval(trials['found'], '.0f', trials['site'])} % found, "
        f"after a median of {trials['delay'].median():.0f} days; "
        f"{trials['found'][trials['calm']].mean():.0f} % where no other alarm stood. "
        f"Of those found, {standing:.0f} % stand after {FOLLOWED.days} days."
    )


def report_devices(file: str, units: dict[str, str]) -> None:
    """Each inverter and string in turn loses power from the middle of the file on."""
    rows = estimated_rows(file, units=units)
    rows = rows.drop(columns=[name for name in rows if name.startswith("power_dc")])
    days = daily_stats(rows, None)
    print(f"\n{file}: {len(days)} days, {len(assess(days, None).alarms)} alarms untouched")
    start = days.index[len(days) // 2]
    later = rows.index >= start
    for quantity in ("power_ac", "current_dc"):
        used = {
            name: column for name, column in devices_with(quantity, rows).items() if rows[column].max() > 1
        }
        for loss in (*LOSSES, 0.3, 1.0) if used else ():
            named = []
            for column in used.values():
                lossy = rows.assign(**{column: rows[column] * (1 - loss * later)})
                alarms = assess(daily_stats(lossy, None), None).alarms
                named.append({one.device for one in alarms if one.device and one.raised >= start.date()})
            found = sum(name in alarmed for name, alarmed in zip(used, named, strict=True))
            wrong = sum(map(len, named)) - found
            print(f"    {quantity}, {loss:.0%} lost: {found} of {len(used)} named, {wrong} others")


def report_speed() -> None:
    rows = estimated_rows(SERIES[1].file)
    days = daily_stats(rows, None)
    jobs = {
        f"daily_stats, {len(rows):,} hourly rows": lambda: daily_stats(rows, None),
        f"assess, {len(days):,} days": lambda: assess(days, None),
        "for scale, pandas' daily medians of those rows": lambda: rows.resample("D").median(),
    }
    print()
    for name, job in jobs.items():
        began = time.process_time()
        for _ in range(10):
            job()
        print(f"{name}: {(time.process_time() - began) * 100:.1f} ms of CPU")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="score the part that was tuned on")
    parser.add_argument("--alarms", action="store_true", help="list the alarms of the untouched data")
    options = parser.parse_args()
    wholly_in_the_other_part = date.min if options.tuning else date.max
    scores = {
        series.name: score(series, options.tuning)
        for series in SERIES
        if series.scored_from != wholly_in_the_other_part
    }
    report_untouched(scores)
    for name, each in scores.items() if options.alarms else ():
        for alarm in each.alarms:
            print(
                f"{name:14} {alarm.kind:9} {alarm.start} to {alarm.end or 'the end'} {alarm.loss_share:4.0%}"
            )
    for loss, trials in pd.concat(each.trials for each in scores.values()).groupby("loss"):
        report_found(loss, trials.reset_index(drop=True))
    for file, units in DEVICE_FILES.items():
        report_devices(file, units)
    report_speed()


if __name__ == "__main__":
    main()
