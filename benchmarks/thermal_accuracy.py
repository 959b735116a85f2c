"""Errors and interval coverage on the last 30 % of each real site, beside pvlib and Grisanti's regressors.

    python -m benchmarks.thermal_accuracy [--inner]

A site's intervals are over its weeks, or over its days if it has few. Those of a median are over the sites.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.baselines.module_temperature import BOOSTING, FOREST, baseline_estimates
from benchmarks.intervals import with_interval
from benchmarks.thermal_sites import Site, sites
from pvscope.telemetry.columns import ESTIMATED, ESTIMATED_HIGH, ESTIMATED_LOW
from pvscope_thermal.estimate import estimate
from pvscope_thermal.model import default_model

OURS, OURS_DEFAULT = ("pvscope", "fitted"), ("pvscope", "default")
PAPERS_PHYSICS = [(name, setup) for name in ("Sandia", "Faiman") for setup in ("default", "fitted")]
_DAYS_FOR_AN_INTERVAL, _DAYS_FOR_WEEKS = 7, 70


@dataclass(frozen=True)
class Trial:
    squares: pd.DataFrame
    """Each test row's squared error, with a column for each method."""
    coverage: dict[str, float]

    @property
    def rmse(self) -> pd.Series:
        return self.squares.mean() ** 0.5


def trial_at(site: Site) -> Trial:
    """All methods are scored on the same rows: those in daylight that pvscope's screening lets pass."""
    valid = site.values.dropna(subset=["poa_global", "temp_air", "temp_module"]).index
    measured = site.values.loc[site.test.index.intersection(valid), "temp_module"]
    model, windless = site.fitted(), site.values.drop(columns="wind_speed", errors="ignore")
    ours = {
        "fitted": estimate(site.values, model).loc[measured.index],
        "without wind": estimate(windless, model).loc[measured.index],
        "default": estimate(site.values, default_model()).loc[measured.index],
    }
    estimates = baseline_estimates(site).loc[measured.index]
    estimates[OURS], estimates[OURS_DEFAULT] = ours["fitted"][ESTIMATED], ours["default"][ESTIMATED]
    if estimates.isna().any(axis=None):
        raise ValueError(f"A method leaves rows of {site.name} without an estimate.")
    coverage = {
        name: 100 * measured.between(each[ESTIMATED_LOW], each[ESTIMATED_HIGH]).mean()
        for name, each in ours.items()
    }
    return Trial(estimates.sub(measured, axis=0) ** 2, coverage)


def over_time(squares: pd.DataFrame, figure: Callable[..., float], style: str) -> str:
    """`figure` gets the RMSE of each column."""
    days = squares.index.normalize().nunique()
    if days < _DAYS_FOR_AN_INTERVAL:
        return f"{figure(*squares.mean() ** 0.5):{style}}"
    blocks = squares.groupby(squares.index.to_period("W" if days >= _DAYS_FOR_WEEKS else "D"))
    sums, counts = blocks.sum().to_numpy(), blocks.size().to_numpy()
    return with_interval(
        lambda rows: figure(*np.sqrt(sums[rows].sum(axis=0) / counts[rows].sum())), range(len(sums)), style
    )


def over_sites(figures: pd.Series, style: str) -> str:
    values = figures.to_numpy()
    return with_interval(lambda rows: np.median(values[rows]), figures.index, style)


def fall(ours: float, other: float) -> float:
    return 100 * (1 - ours / other)


def site_figures(trial: Trial) -> dict[str, object]:
    baselines = trial.rmse.drop("pvscope", level=0)
    physics, best = baselines.drop([FOREST, BOOSTING]), baselines.idxmin()
    return {
        "test days": trial.squares.index.normalize().nunique(),
        "pvscope": over_time(trial.squares[[OURS]], float, ".2f"),
        "pvlib's best": physics.min(),
        "which": ", ".join(physics.idxmin()),
        "forest": baselines[FOREST],
        "boosting": baselines[BOOSTING],
        "% under the best of these": over_time(trial.squares[[OURS, best]], fall, ".0f"),
        "pvscope, default": trial.rmse[OURS_DEFAULT],
    }


def report_methods(rmse: pd.DataFrame) -> None:
    """`rmse` has a row for each site."""
    baselines = rmse.drop(columns="pvscope", level=0)
    medians = rmse.median().unstack(sort=False)
    print(f"\nMedian RMSE over the sites, K\n{medians.to_string(float_format='%.2f', na_rep='')}")
    rivals = {
        "the best of Sandia and Faiman, default or fitted": baselines[PAPERS_PHYSICS].min(axis=1),
        "pvlib's best": baselines.drop(columns=[FOREST, BOOSTING]).min(axis=1),
        "the random forest": baselines[FOREST],
        "gradient boosting": baselines[BOOSTING],
        "the best of all": baselines.min(axis=1),
    }
    table = {
        name: {
            "its median, K": over_sites(errors, ".2f"),
            "pvscope's median fall, %": over_sites(fall(rmse[OURS], errors), ".1f"),
            "sites won": f"{(rmse[OURS] < errors).sum()} of {len(errors)}",
        }
        for name, errors in rivals.items()
    }
    print(f"\npvscope, at {over_sites(rmse[OURS], '.2f')} K, against\n{pd.DataFrame(table).T.to_string()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--inner", action="store_true", help="leave the test part unseen, for development")
    trials = {site.name: trial_at(site) for site in sites(parser.parse_args().inner)}
    table = pd.DataFrame.from_dict(
        {name: site_figures(each) for name, each in trials.items()}, orient="index"
    )
    print(f"RMSE in K. A site's best is picked on its test part.\n{table.round(2).to_string()}")
    report_methods(pd.DataFrame({name: each.rmse for name, each in trials.items()}).T)
    coverage = pd.DataFrame({name: each.coverage for name, each in trials.items()}).T
    coverage.loc["median"] = coverage.median()
    print(f"\nCoverage of pvscope's 90 % interval, %\n{coverage.to_string(float_format='%.0f')}")


if __name__ == "__main__":
    main()
