"""pvlib's models of module temperature, and Grisanti's random forest and gradient boosting (§3.4).

Each learns from a site's daylight rows before its test part. All are quick enough to run each time.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pvlib import temperature
from scipy.optimize import least_squares, minimize_scalar
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor

from benchmarks.thermal_sites import WEATHER, Site

# A model's name, and how it was set up.
Method = tuple[str, str]
FOREST, BOOSTING = ("random forest", "fitted"), ("gradient boosting", "fitted")

_NOCT, _EFFICIENCY = 45.0, 0.18
# pvlib smooths nothing at longer steps.
_PRILLIMAN_UNDER = pd.Timedelta(minutes=20)
# Fuentes is a slow loop with one coefficient, so it is fitted on whole days of about so many rows in all.
_FUENTES_ROWS = 1500


@dataclass(frozen=True)
class _Steady:
    model: Callable[..., pd.Series]
    """Takes irradiance, air temperature and wind, and then the coefficients."""
    defaults: tuple[float, ...]
    least: float = 0.0


_STEADY = {
    "Sandia": _Steady(temperature.sapm_module, (-3.56, -0.075), -np.inf),
    "Faiman": _Steady(temperature.faiman, (25.0, 6.84)),
    "PVsyst": _Steady(temperature.pvsyst_cell, (29.0, 0.0)),
    "Ross": _Steady(lambda poa, air, _, noct: temperature.ross(poa, air, noct), (_NOCT,)),
    "NOCT (SAM)": _Steady(lambda *given: temperature.noct_sam(*given, _EFFICIENCY), (_NOCT,)),
}


def baseline_estimates(site: Site) -> pd.DataFrame:
    """The daylight rows of the test part, with a column for each Method."""
    estimates = dict([*_steady(site), *_fuentes(site), *_trees(site)])
    return pd.DataFrame({method: each.loc[site.test.index] for method, each in estimates.items()})


def _steady(site: Site) -> Iterator[tuple[Method, pd.Series]]:
    for name, steady in _STEADY.items():
        for smoothed in (False, True):
            ending = ", Prilliman" if smoothed else ""
            default, fitted = _default_and_fitted(site, steady, smoothed)
            yield (name, f"default{ending}"), default
            yield (name, f"fitted{ending}"), fitted


def _default_and_fitted(site: Site, steady: _Steady, smoothed: bool) -> tuple[pd.Series, pd.Series]:
    """The smoothing is inside the fit, so that the coefficients suit it."""
    measured = site.training["temp_module"]
    places = site.complete.index.get_indexer(measured.index)

    def estimate(coefficients: tuple[float, ...]) -> pd.Series:
        modules = steady.model(*(site.complete[name] for name in WEATHER), *coefficients)
        return _prilliman(modules, site.complete["wind_speed"]) if smoothed else modules

    fitted = least_squares(
        lambda tried: estimate(tried).to_numpy()[places] - measured.to_numpy(),
        # A search that starts on its bound stays there.
        np.maximum(steady.defaults, steady.least + 1),
        bounds=(steady.least, np.inf),
    )
    return estimate(steady.defaults), estimate(fitted.x)


def _prilliman(modules: pd.Series, wind: pd.Series) -> pd.Series:
    """It needs even steps, and leaves a row after a gap as it is."""
    step = modules.index.diff().median()
    if step >= _PRILLIMAN_UNDER:
        return modules
    even = (each.resample(step, origin="epoch").mean() for each in (modules, wind))
    with np.errstate(invalid="ignore"):
        smooth = temperature.prilliman(*even)
    return smooth.loc[modules.index.floor(step)].set_axis(modules.index).fillna(modules)


def _fuentes(site: Site) -> Iterator[tuple[Method, pd.Series]]:
    """It has a heat capacity of its own, so it gets no smoothing."""

    def estimate(rows: pd.DataFrame, noct: float) -> pd.Series:
        return temperature.fuentes(*(rows[name] for name in WEATHER), noct)

    early = site.complete[site.complete.index < site.test_from]
    days = early.index.normalize()
    some = early[days.isin(days.unique()[:: max(len(early) // _FUENTES_ROWS, 1)])]
    fitted = minimize_scalar(
        lambda noct: ((estimate(some, noct) - site.training["temp_module"]) ** 2).mean(),
        bounds=(25, 90),
        options={"xatol": 0.2},
    )
    late = site.complete[site.test_from - pd.Timedelta(hours=3) :]
    yield ("Fuentes", "default"), estimate(late, _NOCT)
    yield ("Fuentes", "fitted"), estimate(late, fitted.x)


def _trees(site: Site) -> Iterator[tuple[Method, pd.Series]]:
    """The paper gives no settings. These are scikit-learn's, with leaves of five rows against overfitting."""
    for method, regressor in (
        (FOREST, RandomForestRegressor(min_samples_leaf=5, random_state=0)),
        (BOOSTING, GradientBoostingRegressor(random_state=0)),
    ):
        regressor.fit(site.training[WEATHER], site.training["temp_module"])
        yield method, pd.Series(regressor.predict(site.test[WEATHER]), site.test.index)
