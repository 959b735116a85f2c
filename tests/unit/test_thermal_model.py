import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvscope.errors import InputError
from pvscope_thermal import tree_fitting
from pvscope_thermal.corrections import fit_fourier_ridge
from pvscope_thermal.estimate import estimate
from pvscope_thermal.fitting import fit
from pvscope_thermal.model import SiteModel, default_model
from tests.support.thermal_weather import simulated_site

ROWS = simulated_site(days=5)


@pytest.fixture(scope="module")
def model():
    return fit(ROWS, only="lagged_physics_boosted")


def test_a_model_survives_its_file(model):
    for each in (model, default_model("close_roof")):
        loaded = SiteModel.from_json(each.to_json())
        assert (loaded, loaded.version) == (each, each.version)
    assert len({model.version, default_model().version, default_model("close_roof").version}) == 3


@pytest.mark.parametrize(
    ("grow", "regressor"),
    [
        ("grow_forest", "RandomForestRegressor"),
        ("grow_boosting", "GradientBoostingRegressor"),
        ("grow_residuals", "HistGradientBoostingRegressor"),
    ],
)
def test_copied_trees_answer_as_scikit_learn_does(monkeypatch, grow, regressor):
    made, original = [], getattr(tree_fitting, regressor)

    def remember(*arguments, **options):
        made.append(original(*arguments, **options))
        return made[0]

    monkeypatch.setattr(tree_fitting, regressor, remember)
    table = np.random.default_rng(0).normal(size=(2400, 2)).astype(np.float32).astype(float)
    target = 10 * np.sin(table[:, 0]) * table[:, 1]
    trees = getattr(tree_fitting, grow)(
        ("poa_global", "temp_air"), table[:1800], target[:1800], np.ones(1800)
    )
    np.testing.assert_allclose(trees.predict(table), made[0].predict(table), atol=1e-3)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "not whole JSON"),
        (b"\x80\x04\x95", "not whole JSON"),
        (b"[" * 100_000, "not whole JSON"),
        (b"[1]", "not a temperature model"),
        (b" " * 15_000_001, "too large"),
        (b'{"format": "pvscope-thermal-model", "format_version": 2}', "later pvscope"),
        (b'{"format": "pvscope-thermal-model", "format_version": 1}', "damaged"),
        (default_model().to_json().replace(b'"u0":25.0', b'"u0":0'), "u0 must be"),
        (default_model().to_json().replace(b'"dark":4.5', b'"dark":NaN'), "damaged"),
        (default_model().to_json().replace(b"default_physics", b"=1+1\\u001b"), "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_are_refused_with_their_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        SiteModel.from_json(data)


@given(data=st.data())
def test_a_damaged_file_is_refused_or_still_gives_numbers(model, data):
    document = json.loads(model.to_json())
    del document["model"]["predictor"]["trees"]["trees"][2:]
    parent, key = document, "model"
    while parent[key] and isinstance(parent[key], dict | list) and data.draw(st.integers(0, 9)) < 9:
        parent = parent[key]
        key = data.draw(st.sampled_from(list(parent) if isinstance(parent, dict) else range(len(parent))))
    parent[key] = data.draw(st.sampled_from([None, -1, 0, 99, 10**30, 1e308, float("nan"), "x", [], {}]))
    try:
        loaded = SiteModel.from_json(json.dumps(document).encode())
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert np.isfinite(estimate(ROWS, loaded)).all(axis=None)


def test_the_smooth_correction_learns_a_curve_past_wild_rows():
    table = np.random.default_rng(0).uniform((0, 0), (1000, 8), (3000, 2))
    truth = table[:, 0] / 500 - np.sqrt(1 + table[:, 1])
    wild = truth + 40 * (np.arange(3000) % 50 == 0)
    waves = fit_fourier_ridge(
        ("poa_global", "wind_speed"), table, wild, np.full(3000, 0.05), np.ones(3000, bool)
    )
    assert np.abs(waves.predict(table) - truth).mean() < 0.1


def test_serving_does_not_load_scikit_learn():
    code = "import sys; from pvscope_thermal import fitting, monitoring; sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
