"""The nine real sites of telemetry/baselines.csv, with its rows and its split."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from pvscope.real_data import data_folder
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading import read_telemetry
from pvscope_thermal.fitting import fit
from pvscope_thermal.model import SiteModel
from pvscope_thermal.quality import screen

FILES = {
    "nise": "nise_gurgaon/Solar PV HIT-data.csv.gz",
    "pvlib1": "pvlib_1min/tmod_sample_data_subset.csv.gz",
    "captest": "captest_5min/example_meas_data_aeheaders.csv",
    "rsf2": "nrel_rsf2/nrel_RSF_II.csv",
    "kaggle1": "kaggle_india/Plant_1_Weather_Sensor_Data.csv.gz",
    "bolzano": "pvcopilot_hourly/eurac_bolzano_pcSi6_hourly.parquet",
    "nicosia": "pvcopilot_hourly/ucy_nicosia_monoSi_hourly.parquet",
    "stpete": "pvcopilot_hourly/pvdaq_system1300_stpetersburg_hourly.parquet",
    "pvopsR15": "pvops_hourly/example_prod_with_covariates.csv.gz",
}
COLUMNS = ("poa_global", "temp_air", "wind_speed", "temp_module")
# This file's row of units is wrong, and the baselines use the first of its two weather stations.
_CAPTEST = ReadOptions(
    units={"temp_air": "C", "temp_module": "C", "wind_speed": "m/s", "power_ac": "W"},
    columns={
        name: f"Weather Station 1 (Standard w/ POA GHI), {header}"
        for name, header in zip(COLUMNS, ("Sun", "TempF", "WindSpeed", "Temp1"), strict=True)
    },
)


@dataclass(frozen=True)
class Site:
    name: str
    rows: pd.DataFrame
    values: pd.DataFrame
    baseline_rows: pd.DataFrame
    test_from: pd.Timestamp
    published: pd.Series

    def fitted(self) -> SiteModel:
        """The model of all rows before the test part, nights included, after a trip through its file."""
        return SiteModel.from_json(fit(self.values[self.values.index < self.test_from]).to_json())


def sites(inner: bool = False) -> Iterator[Site]:
    """With `inner`, the test part is cut off and the rest is split 70:30 again, for development."""
    table = pd.read_csv(data_folder() / "telemetry/baselines.csv", index_col="site")
    for name in FILES:
        rows, test_from = read_site(name), pd.Timestamp(table.loc[name, "test_from"])
        if inner:
            rows = rows[rows.index < test_from]
        kept = _baseline_rows(name, rows)
        if inner:
            test_from = kept.index[int(0.7 * len(kept))]
        yield Site(name, rows, screen(rows).values, kept, test_from, table.loc[name])


def read_site(name: str) -> pd.DataFrame:
    options = _CAPTEST if name == "captest" else ReadOptions()
    found = read_telemetry(data_folder() / "telemetry" / FILES[name], options, 100).sites
    return found["R15" if name == "pvopsR15" else ""].filter(COLUMNS)


def _baseline_rows(name: str, rows: pd.DataFrame) -> pd.DataFrame:
    kept = rows.dropna().query("20 <= poa_global <= 1200")
    if name == "stpete":
        kept = kept.query("-10 <= temp_air <= 45 and temp_module > -15")
    if "wind_speed" not in kept:
        return kept.assign(wind_speed=1.0)
    return kept.query("wind_speed > -1").assign(wind_speed=lambda each: each["wind_speed"].clip(lower=0))
