from datetime import date

import pytest
from pvlib import temperature

from pvscope.errors import InputError
from pvscope.telemetry.columns import ESTIMATED, ESTIMATED_HIGH, ESTIMATED_LOW
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading import read_telemetry
from pvscope_thermal.alarms import Alarm
from pvscope_thermal.candidates import CANDIDATES, MACHINE_LEARNT
from pvscope_thermal.estimate import estimate
from pvscope_thermal.fitting import fit, refit
from pvscope_thermal.model import SiteModel, default_model
from pvscope_thermal.quality import screen
from tests.support.thermal_weather import changed, simulated_site

ROWS = simulated_site(days=24, minutes=60)


def rmse(model, rows):
    return ((estimate(rows, model)[ESTIMATED] - rows["temp_module"]) ** 2).mean() ** 0.5


def test_on_a_real_site_the_fit_beats_faiman_on_later_days(real_data):
    path = real_data / "telemetry/kaggle_india/Plant_1_Weather_Sensor_Data.csv.gz"
    (rows,) = read_telemetry(path, ReadOptions(), 100).sites.values()
    values = screen(rows).values
    model = SiteModel.from_json(fit(values[:"2020-05-29"]).to_json())
    later = values.join(estimate(values, model))["2020-05-30":"2020-06-06"].query("poa_global >= 20")
    measured = later["temp_module"]
    faiman = temperature.faiman(later["poa_global"], later["temp_air"])
    assert ((later[ESTIMATED] - measured) ** 2).mean() < 0.75**2 * ((faiman - measured) ** 2).mean()
    assert 0.85 <= measured.between(later[ESTIMATED_LOW], later[ESTIMATED_HIGH]).mean() <= 0.95
    assert [score.name for score in model.scores] == [name for name in CANDIDATES if "bifacial" not in name]
    assert (model.fitted_from, model.fitted_to) == ("2020-05-15T00:00:00", "2020-05-29T23:45:00")


def test_the_same_rows_give_the_same_file():
    first, second = (fit(ROWS[:150], only="lagged_physics_boosted") for _ in range(2))
    assert first.to_json() == second.to_json()


def test_a_simulated_bifacial_module_gives_back_its_rear_share():
    rows = simulated_site(rear_share=0.8)
    model = fit(rows, only="lagged_physics")
    assert model.predictor.physics.coefficients["rear_share"] == pytest.approx(0.8, abs=0.1)
    with_rear, without = (fit(rows, only=name) for name in ("sandia_bifacial_fitted", "sandia_fitted"))
    assert with_rear.scores[0].rmse < without.scores[0].rmse
    assert rmse(model, rows) < rmse(model, rows.drop(columns="poa_rear")) < 2


def test_two_days_give_physics():
    model = fit(ROWS[:48])
    assert model.name not in MACHINE_LEARNT
    assert rmse(model, ROWS) < rmse(default_model(), ROWS)


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        (ROWS.drop(columns="temp_module"), {}, "module temperature"),
        (ROWS.assign(poa_global=float("nan")), {}, "irradiance"),
        (ROWS[:12], {}, "too little data"),
        (ROWS.assign(temp_module=ROWS["temp_air"]), {}, "on no module"),
        (ROWS, {"mounting": "pole"}, "open_rack"),
        (ROWS, {"only": "magic"}, "faiman_fitted"),
        (ROWS, {"only": "sandia_bifacial"}, "rear irradiance"),
    ],
)
def test_refusals_name_their_cause(rows, options, cause):
    with pytest.raises(InputError, match=cause):
        fit(rows, **options)


def test_a_loose_sensor_and_a_dead_anemometer_are_not_learnt():
    rows = changed(ROWS, "2024-05-17", rise_times=0.4)
    rows.loc["2024-05-03":"2024-05-07", "wind_speed"] = 0.0
    model = fit(rows, only="lagged_physics")
    assert rmse(model, ROWS) < 0.8
    assert "wind of 5 days" in model.notes[0]
    assert "8 days between 2024-05-17 and 2024-05-24" in model.notes[1]


def test_a_refit_replaces_a_worse_model_but_never_learns_a_flagged_fault():
    hot = changed(ROWS, "2024-05-17", add=5)
    alarm = Alarm("running_hot", date(2024, 5, 17), date(2024, 5, 18), None, 5.0, "")
    result = refit(hot, default_model(), [alarm])
    assert result.replaced and result.new_rmse < result.current_rmse
    assert result.model.fitted_to.startswith("2024-05-16")
    assert rmse(result.model, ROWS) < 0.8


def test_a_refit_keeps_a_model_that_is_as_good_or_cannot_be_compared():
    current = fit(ROWS[:"2024-05-20"], only="lagged_physics")
    result = refit(ROWS, current, [])
    assert (result.model, result.replaced) == (current, False)
    assert result.new_rmse == pytest.approx(result.current_rmse, rel=0.1)
    result = refit(ROWS[:"2024-05-21"], current, [])
    assert (result.model, result.new_rmse) == (current, None)
    assert "there are 1" in result.reason
