"""Predictions of baselines that are slow to train: `make bench-train` keeps them for `make bench`."""

from pathlib import Path

import pandas as pd

FOLDER = Path(__file__).parent / "predictions"


def keep(name: str, predictions: pd.DataFrame) -> None:
    """The index names what was predicted. The truth stays in the data set, and is joined when scoring."""
    FOLDER.mkdir(exist_ok=True)
    predictions.to_csv(FOLDER / f"{name}.csv", float_format="%.4g", lineterminator="\n")
    print(f"kept {len(predictions)} predictions in {FOLDER.name}/{name}.csv")


def kept(name: str) -> pd.DataFrame:
    return pd.read_csv(FOLDER / f"{name}.csv", index_col=0)
