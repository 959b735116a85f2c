"""The nine real sites of telemetry/baselines.csv, with its rows and its split."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

import pvscope_thermal
from benchmarks.cache import remembered, source_hash
from pvscope.image_models.datasets import data_folder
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
WEATHER = ["poa_global", "temp_air", "wind_speed"]
COLUMNS = [*WEATHER, "temp_module"]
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
    values: pd.DataFrame
    """What pvscope gets: all rows, after its own screening."""
    complete: pd.DataFrame
    """What the baselines get: the rows that have every column, nights included."""
    test_from: pd.Timestamp

    @cached_property
    def training(self) -> pd.DataFrame:
        return _daylight(self.complete[self.complete.index < self.test_from])

    @cached_property
    def test(self) -> pd.DataFrame:
        return _daylight(self.complete[self.test_from :])

    def fitted(self) -> SiteModel:
        """The model of all rows before the test part, nights included, after a trip through its file."""
        early = self.values[self.values.index < self.test_from]
        key = source_hash(pvscope_thermal), int(pd.util.hash_pandas_object(early).sum())
        return SiteModel.from_json(_model_file(early, key))


@remembered(ignore=["values"])
def _model_file(values: pd.DataFrame, key: tuple[str, int]) -> str:
    return fit(values).to_json()


def sites(inner: bool = False) -> Iterator[Site]:
    """With `inner`, the test part is cut off and the rest is split 70:30 again, for development."""
    table = pd.read_csv(data_folder() / "telemetry/baselines.csv", index_col="site")
    for name in FILES:
        rows, test_from = read_site(name), pd.Timestamp(table.loc[name, "test_from"])
        if inner:
            rows = rows[rows.index < test_from]
            times = _daylight(_complete(name, rows)).index
            test_from = times[int(0.7 * len(times))]
        yield Site(name, screen(rows).values, _complete(name, rows), test_from)


def read_site(name: str) -> pd.DataFrame:
    options = _CAPTEST if name == "captest" else ReadOptions()
    found = read_telemetry(data_folder() / "telemetry" / FILES[name], options, 100).sites
    return found["R15" if name == "pvopsR15" else ""].filter(COLUMNS)


def _complete(name: str, rows: pd.DataFrame) -> pd.DataFrame:
    kept = rows.dropna()
    if name == "stpete":
        kept = kept.query("-10 <= temp_air <= 45 and temp_module > -15")
    kept = kept.query("wind_speed > -1") if "wind_speed" in kept else kept.assign(wind_speed=1.0)
    return kept.assign(
        wind_speed=kept["wind_speed"].clip(lower=0), poa_global=kept["poa_global"].clip(lower=0)
    )


def _daylight(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["poa_global"].between(20, 1200)]
