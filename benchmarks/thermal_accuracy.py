"""Errors and interval coverage on the last 30 % of each real site, against Sandia and Faiman.

python -m benchmarks.thermal_accuracy [--inner]
"""

import argparse

import numpy as np
import pandas as pd
from pvlib import temperature
from scipy.optimize import curve_fit

from benchmarks.thermal_sites import Site, sites
from pvscope.telemetry.columns import ESTIMATED, ESTIMATED_HIGH, ESTIMATED_LOW
from pvscope_thermal.estimate import estimate
from pvscope_thermal.model import SiteModel, default_model

PUBLISHED = {"sandia": (temperature.sapm_module, (-3.56, -0.075)), "faiman": (temperature.faiman, (25, 6.84))}


def baseline_errors(site: Site) -> pd.DataFrame:
    """Each test row's error by the four baselines, computed with pvlib alone."""
    rows = site.baseline_rows
    early = rows.index < site.test_from
    weather, measured = rows[["poa_global", "temp_air", "wind_speed"]].to_numpy().T, rows["temp_module"]
    errors = {}
    for name, (model, defaults) in PUBLISHED.items():
        fitted, _ = curve_fit(
            lambda inputs, first, second, model=model: model(*inputs, first, second),
            weather[:, early],
            measured[early],
            defaults,
            bounds=(0 if name == "faiman" else -np.inf, np.inf),
        )
        errors[name] = model(*weather, *defaults) - measured
        errors[f"{name}_fit"] = model(*weather, *fitted) - measured
    return pd.DataFrame(errors)[~early]


def rmse(errors: pd.Series | pd.DataFrame) -> float | pd.Series:
    return (errors**2).mean() ** 0.5


def judged(values: pd.DataFrame, model: SiteModel, measured: pd.Series) -> tuple[float, float]:
    estimates = estimate(values, model).loc[measured.index]
    inside = measured.between(estimates[ESTIMATED_LOW], estimates[ESTIMATED_HIGH])
    return rmse(estimates[ESTIMATED] - measured), 100 * inside.mean()


def figures_of(site: Site) -> dict[str, object]:
    baselines = baseline_errors(site)
    sound = site.values.dropna(subset=["poa_global", "temp_air", "temp_module"]).index
    measured = site.values.loc[baselines.index.intersection(sound), "temp_module"]
    physics = rmse(baselines.loc[measured.index]).min()
    model = site.fitted()
    error, coverage = judged(site.values, model, measured)
    windless = site.values.drop(columns="wind_speed", errors="ignore")
    default_error, default_coverage = judged(site.values, default_model(), measured)
    return {
        "rows": len(site.baseline_rows),
        "csv rows": site.published["rows"],
        "off csv K": (rmse(baselines) - site.published[baselines.columns]).abs().max(),
        "screened out": len(site.baseline_rows.index.difference(sound)),
        "of them in test": len(baselines) - len(measured),
        "model": model.name,
        "physics K": physics,
        "pvscope K": error,
        "fall %": 100 * (1 - error / physics),
        "coverage %": coverage,
        "windless coverage %": judged(windless, model, measured)[1],
        "default K": default_error,
        "default coverage %": default_coverage,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--inner", action="store_true", help="leave the test part unseen, for development")
    inner = parser.parse_args().inner
    table = pd.DataFrame.from_dict({site.name: figures_of(site) for site in sites(inner)}, orient="index")
    if inner:
        table = table.drop(columns=["csv rows", "off csv K"])
    print(table.round(2).to_string())
    print("\nMedians:", table.loc[:, "physics K":].median().round(1).to_dict())
    print(f"Worst site: {table['fall %'].idxmin()}, with a fall of {table['fall %'].min():.1f} %")


if __name__ == "__main__":
    main()
