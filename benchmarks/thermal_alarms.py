"""Simulated faults added to the last 30 % of each long real site, and the alarms on the untouched rows.

    python -m benchmarks.thermal_alarms [--inner]

A fault starts on each of up to 60 evenly spread sunny days in turn. Starts within an alarm of the same kind
on the untouched rows are left out, since nothing new can be raised there. Intervals are over sites.
"""

import argparse
from collections import Counter

import numpy as np
import pandas as pd

from benchmarks.intervals import ratio_with_interval
from benchmarks.thermal_sites import Site, sites
from pvscope_thermal.alarms import BASELINE_DAYS, Alarm
from pvscope_thermal.estimate import estimate
from pvscope_thermal.model import SiteModel, default_model
from pvscope_thermal.monitoring import SUNNY_HOURS, daily_residuals, monitor_days

# What is added in K, what the rise over the air is multiplied by, and the alarm that is right.
FAULTS = {
    "+3 K": (3.0, 1.0, "running_hot"),
    "rise +25 %": (0.0, 1.25, "running_hot"),
    "rise halved": (0.0, 0.5, "loose_sensor"),
}
WITHIN_SUNNY_DAYS = 3
STARTS = 60
FEWEST_DAYS = 10


def alarms_of(days: pd.DataFrame, model: SiteModel) -> tuple[Alarm, ...]:
    return monitor_days(days, pd.Series(model.version, days.index)).alarms


def counts_at(site: Site, model: SiteModel) -> dict[str, int]:
    rows = site.values.join(estimate(site.values, model))[site.test_from :]
    days = daily_residuals(rows)
    untouched = alarms_of(days, model)
    measured = days.index[days["compared"] > 0]
    in_alarm = [any(each.start <= day <= (each.end or day) for each in untouched) for day in measured.date]
    counts = {"days": len(measured), "alarms": len(untouched), "days in alarm": sum(in_alarm), "confused": 0}
    for name, (added, factor, kind) in FAULTS.items():
        reading = rows["temp_air"] + factor * (rows["temp_module"] - rows["temp_air"]) + added
        outcomes = _outcomes(days, daily_residuals(rows.assign(temp_module=reading)), model, kind, untouched)
        counts |= {name: outcomes["found"], f"{name} tried": outcomes.total()}
        counts["confused"] += outcomes["confused"]
    return counts


def _outcomes(
    days: pd.DataFrame, faulty: pd.DataFrame, model: SiteModel, kind: str, untouched: tuple[Alarm, ...]
) -> Counter[str]:
    sunny = days.index[days["sunny_hours"] >= SUNNY_HOURS]
    first = 0 if model.fitted_rows else BASELINE_DAYS
    counts: Counter[str] = Counter()
    for at in np.unique(np.linspace(first, len(sunny) - WITHIN_SUNNY_DAYS, STARTS).astype(int)):
        start, last = sunny[at], sunny[at + WITHIN_SUNNY_DAYS - 1]
        if any(
            each.kind == kind and each.raised <= last.date() and (each.end or last.date()) >= start.date()
            for each in untouched
        ):
            continue
        alarms = alarms_of(pd.concat([days[days.index < start], faulty[start:last]]), model)
        lasting = {alarm.kind for alarm in alarms if alarm.end is None}
        raised = {alarm.kind for alarm in alarms if alarm.raised >= start.date()}
        opposite = {"running_hot", "loose_sensor"} - {kind}
        counts["found" if kind in lasting else "confused" if raised & opposite else "missed"] += 1
    return counts


def report(title: str, counts: pd.DataFrame) -> None:
    """`counts` has a row for each site."""
    table = counts[["days"]].astype(str)
    overall = {"days": str(counts["days"].sum())}
    for name in FAULTS:
        tried = counts[f"{name} tried"]
        table[name] = counts[name].astype(str) + " of " + tried.astype(str)
        overall[name] = ratio_with_interval(100 * counts[name], tried, ".0f") + " %"
    for name, amounts, style in (
        ("alarms a year", 365 * counts["alarms"], ".1f"),
        ("days in alarm, %", 100 * counts["days in alarm"], ".0f"),
    ):
        table[name] = [f"{each:{style}}" for each in amounts / counts["days"]]
        overall[name] = ratio_with_interval(amounts, counts["days"], style)
    table.loc["all"] = overall
    print(f"{title}\n{table.to_string()}")
    print(f"Hot modules and a loose sensor were taken for each other at {counts['confused'].sum()} starts.\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--inner", action="store_true", help="leave the test part unseen, for development")
    long_sites = [
        site
        for site in sites(parser.parse_args().inner)
        if site.test.index.normalize().nunique() >= FEWEST_DAYS
    ]
    fitted = {site.name: counts_at(site, site.fitted()) for site in long_sites}
    report("With each site's fitted model", pd.DataFrame(fitted).T)
    default = {site.name: counts_at(site, default_model()) for site in long_sites}
    report("With default physics", pd.DataFrame(default).T)


if __name__ == "__main__":
    main()
