"""How soon a loss added to real telemetry is found, and how often the untouched data raises an alarm.

    python -m benchmarks.power_telemetry [--tuning] [--alarms]

The loss is simulated: all power is scaled from a start date on. The chart was tuned on the part that
`--tuning` scores. A start counts unless its week has under four days of data, or the untouched data raises
an alarm or is in an outage in that week.
"""

import argparse
import time
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from pvscope.real_data import data_folder
from pvscope.telemetry.columns import ESTIMATED, devices_with
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading import read_telemetry
from pvscope_power.performance import Alarm, assess, day_figures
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


def score(series: Series, tuning: bool, list_alarms: bool) -> list[dict[str, object]]:
    rows = estimated_rows(series.file, series.site)
    days = day_figures(rows, None)
    untouched = assess(days, None)
    with_data = untouched.days["expected_kwh"].dropna().index.date
    scored = [day for day in with_data if (day < series.scored_from) == tuning]
    if not scored:
        return []
    own = [alarm for alarm in untouched.alarms if scored[0] <= alarm.raised <= scored[-1]]
    small = [alarm for alarm in own if alarm.loss_share < PLAIN_LOSS]
    under_alarm = sum(any(one.raised <= day <= (one.end or date.max) for one in small) for day in scored)
    print(
        f"{series.name}: {len(scored) / 365:.1f} years; {len(own) - len(small)} alarms of {PLAIN_LOSS:.0%} "
        f"or more; {len(small)} smaller ones, {len(small) / len(scored) * 365:.1f} a year, "
        f"standing on {under_alarm / len(scored):.0%} of days"
    )
    for alarm in own if list_alarms else ():
        print(f"    {alarm.kind:9} {alarm.start} to {alarm.end or 'the end'} {alarm.loss_share:4.0%}")
    known = {alarm.raised for alarm in untouched.alarms}
    starts = fair_starts(scored, untouched.alarms, with_data[0])
    results = []
    for loss in LOSSES:
        scaled = {name: rows[name] * (1 - loss) for name in rows if name.startswith("power_")}
        lossy = day_figures(rows.assign(**scaled), None)
        for start in starts:
            delay, stands = trial(days, lossy, start, known)
            calm = not any(one.raised < start <= (one.end or date.max) for one in untouched.alarms)
            results.append(
                {"loss": loss, "site": series.name, "delay": delay, "stands": stands, "calm": calm}
            )
    return results


def summary(trials: pd.DataFrame) -> pd.Series:
    found = trials["delay"] <= WEEK.days
    return pd.Series(
        {
            "starts": len(trials),
            "found in 7 days, %": 100 * found.mean(),
            "if no alarm stood, %": 100 * found[trials["calm"]].mean(),
            "in 14 days, %": 100 * (trials["delay"] <= 2 * WEEK.days).mean(),
            "median days": trials["delay"].median(),
            "of those found, standing after 60 days, %": 100 * trials["stands"][found].mean(),
        }
    )


def report_devices(file: str, units: dict[str, str]) -> None:
    """Each inverter and string in turn loses power from the middle of the file on."""
    rows = estimated_rows(file, units=units)
    rows = rows.drop(columns=[name for name in rows if name.startswith("power_dc")])
    days = day_figures(rows, None)
    print(f"{file}: {len(days)} days, {len(assess(days, None).alarms)} alarms untouched")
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
                alarms = assess(day_figures(lossy, None), None).alarms
                named.append({one.device for one in alarms if one.device and one.raised >= start.date()})
            found = sum(name in alarmed for name, alarmed in zip(used, named, strict=True))
            wrong = sum(map(len, named)) - found
            print(f"    {quantity}, {loss:.0%} lost: {found} of {len(used)} named, {wrong} others")


def report_speed() -> None:
    rows = estimated_rows(SERIES[1].file)
    days, one_day = day_figures(rows, None), rows.iloc[:24]
    jobs = {
        f"day_figures, {len(rows):,} hourly rows": lambda: day_figures(rows, None),
        "day_figures, one day": lambda: day_figures(one_day, None),
        f"assess, {len(days):,} days": lambda: assess(days, None),
        "for scale, pandas' daily medians of those rows": lambda: rows.resample("D").median(),
    }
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
    trials = pd.DataFrame([one for series in SERIES for one in score(series, options.tuning, options.alarms)])
    trials = pd.concat([trials, trials.assign(site="all")])
    print(trials.groupby(["loss", "site"]).apply(summary).round(1).to_string())
    for file, units in DEVICE_FILES.items():
        report_devices(file, units)
    report_speed()


if __name__ == "__main__":
    main()
