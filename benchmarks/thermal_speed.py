"""CPU time of fitting, estimating and watching, on one core.

OMP_NUM_THREADS=1 python -m benchmarks.thermal_speed
"""

import time
from collections.abc import Callable

import pandas as pd
from pvlib import temperature
from sklearn.ensemble import GradientBoostingRegressor

from benchmarks.thermal_sites import read_site
from pvscope_thermal.estimate import estimate
from pvscope_thermal.fitting import fit
from pvscope_thermal.model import SiteModel
from pvscope_thermal.quality import screen
from pvscope_thermal.watch import day_figures, watch

ROWS = 100_000


def seconds(job: Callable[[], object], repeats: int = 1) -> float:
    start = time.process_time()
    for _ in range(repeats):
        job()
    return (time.process_time() - start) / repeats


def days_of(rows: pd.DataFrame, model: SiteModel) -> pd.DataFrame:
    values = screen(rows).values
    return day_figures(values.join(estimate(values, model)))


def main() -> None:
    year = read_site("nise")
    rows = pd.concat([year.shift(365 * count, freq="D") for count in range(6)])[:ROWS]
    models = []
    fitting = seconds(lambda: models.append(fit(screen(rows).values)))
    model = SiteModel.from_json(models[0].to_json())
    weather = rows[["poa_global", "temp_air", "wind_speed"]]
    boosting = seconds(lambda: GradientBoostingRegressor().fit(weather, rows["temp_module"]))
    print(f"fit of {ROWS:,} rows: {fitting:.1f} s, {fitting / boosting:.1f} times the paper's boosting alone")
    print(f"kept {model.name}, {len(model.to_json()) / 1000:.0f} kB")

    serving = seconds(lambda: days_of(rows, model), 3)
    faiman = seconds(lambda: temperature.faiman(*weather.to_numpy().T), 100)
    print(
        f"screen, estimate and day figures: {ROWS / serving:,.0f} rows/s, {serving / faiman:.0f} times Faiman"
    )
    two_days = read_site("pvlib1")[:2880]
    print(f"the same for two days of minutes: {1000 * seconds(lambda: days_of(two_days, model), 20):.0f} ms")

    decade = days_of(read_site("nicosia"), model)
    versions = pd.Series(model.version, decade.index)
    print(f"watch of {len(decade)} days: {1000 * seconds(lambda: watch(decade, versions), 10):.0f} ms")


if __name__ == "__main__":
    main()
