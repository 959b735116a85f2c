"""Real files for the benchmarks of scale, repeated under new names where more are needed."""

import itertools
from pathlib import Path

import pandas as pd

from pvscope.image_models.datasets import data_folder

TITLES = {"el": "EL photos", "ir": "thermal frames"}


def pictures(kind: str) -> list[Path]:
    """Twelve photos of 4 megapixels and 60 cells, from new to badly cracked, or 40 frames of one flight."""
    if kind == "el":
        return sorted((data_folder() / "el/ucf_el_iv/images").iterdir())[4::4][:12]
    return sorted((data_folder() / "ir/pv_xt2_grey_flight").glob("*.JPG"))


def repeated(kind: str, count: int) -> list[tuple[str, Path]]:
    """A name and a file for each. No work is spared for a file that has come before."""
    files = itertools.islice(itertools.cycle(pictures(kind)), count)
    return [(f"{number:05}{file.suffix}", file) for number, file in enumerate(files)]


def real_week() -> pd.DataFrame:
    """One-minute rows, with a power that is made from the irradiance."""
    file = data_folder() / "telemetry" / "pvlib_1min" / "tmod_sample_data_subset.csv.gz"
    week = pd.read_csv(file, index_col="time", parse_dates=True, comment="#")
    return week.rename(columns={"temp_pv": "temp_module"}).assign(power_ac=5 * week["poa_global"])
