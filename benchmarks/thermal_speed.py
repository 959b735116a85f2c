"""CPU time of fitting and of estimating, on one site that is repeated to 100,000 rows.

OMP_NUM_THREADS=1 python -m benchmarks.thermal_speed
"""

import time
from collections.abc import Callable

import pandas as pd
from pvlib import temperature
from sklearn.ensemble import GradientBoostingRegressor

from benchmarks.thermal_sites import WEATHER, read_site
from pvscope_thermal.estimate import estimate
from pvscope_thermal.fitting import fit
from pvscope_thermal.model import SiteModel
from pvscope_thermal.monitoring import daily_residuals
from pvscope_thermal.quality import screen

ROWS = 100_000


def seconds(job: Callable[[], object], repeats: int = 1) -> float:
    start = time.process_time()
    for _ in range(repeats):
        job()
    return (time.process_time() - start) / repeats


def days_of(rows: pd.DataFrame, model: SiteModel) -> pd.DataFrame:
    values = screen(rows).values
    return daily_residuals(values.join(estimate(values, model)))


def main() -> None:
    year = read_site("nise")
    rows = pd.concat([year.shift(365 * count, freq="D") for count in range(6)])[:ROWS]
    models = []
    fitting = seconds(lambda: models.append(fit(screen(rows).values)))
    model = SiteModel.from_json(models[0].to_json())
    weather = rows[WEATHER]
    boosting = seconds(lambda: GradientBoostingRegressor().fit(weather, rows["temp_module"]))
    print(f"Fit: {fitting:.0f} s, {fitting / boosting:.1f} times gradient boosting's {boosting:.1f} s")
    print(f"Its model: {len(model.to_json()) / 1000:.0f} kB")

    serving = seconds(lambda: days_of(rows, model), 3)
    faiman = seconds(lambda: temperature.faiman(*weather.to_numpy().T), 100)
    print(f"Flags, estimates and day figures: {ROWS / serving:,.0f} rows a second")
    print(f"pvlib's Faiman alone: {ROWS / faiman:,.0f} rows a second")


if __name__ == "__main__":
    main()
