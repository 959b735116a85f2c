"""Counts a site's rows, gaps and flags by day, so that rows which come again are not counted again."""

import pandas as pd

from pvscope.telemetry.columns import ESTIMATED, UNITS, quantity_of
from pvscope_thermal.quality import Flag, gap_minutes

_HOURS_A_DAY = 24


def count_by_day(rows: pd.DataFrame, flags: pd.DataFrame, revised: pd.Series) -> pd.DataFrame:
    """`rows` have their estimates."""
    gaps = gap_minutes(rows).to_numpy()
    counts = {
        "rows": 1,
        "rows_estimated": rows[ESTIMATED].notna().to_numpy(),
        "rows_revised": revised.to_numpy(),
        "gaps": gaps > 0,
        "gap_hours": gaps / 60,
    }
    for quantity in UNITS:
        if own := [name for name in flags.columns if quantity_of(name) == quantity]:
            codes = flags[own].to_numpy()
            counts |= {_flag_column(quantity, flag): (codes == flag).sum(axis=1) for flag in Flag}
    return pd.DataFrame(counts, rows.index.normalize(), dtype=float).groupby(level=0).sum()


def totals(days: pd.DataFrame) -> dict[str, float]:
    """Of the rows and the gaps. A day without any row is in no day's count, so it is added here."""
    sums = days[["rows", "rows_estimated", "rows_revised", "gaps", "gap_hours"]].sum().to_dict()
    empty_days = days.index.to_series().diff().dt.days - 1
    sums["gaps"] += (empty_days > 0).sum()
    sums["gap_hours"] += _HOURS_A_DAY * empty_days.sum()
    return sums


def flag_totals(days: pd.DataFrame) -> dict[str, dict[str, int]]:
    """For each quantity that the site has, how many of its values have each flag."""
    return {
        quantity: {flag.name.lower(): int(days[_flag_column(quantity, flag)].sum()) for flag in Flag}
        for quantity in UNITS
        if _flag_column(quantity, Flag.OK) in days
    }


def _flag_column(quantity: str, flag: Flag) -> str:
    return f"{quantity}.{flag.name.lower()}"
