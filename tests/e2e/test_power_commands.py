"""`pvscope power`, as a user runs it."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.support.running import json_lines, pvscope

# The shipped calibration was not fitted to the first of these modules.
SERIALS = ["2617127550404", "2617127550699"]
STEPS = ["0PA-BEFORE-INITIATE", "2200PA", "3400PA"]


@pytest.fixture(scope="module")
def loaded(real_data):
    """Two modules, each at three loads."""
    folder = real_data / "el" / "ucf_el_iv"
    labels = pd.read_csv(folder / "labels.csv", dtype={"serial": str})
    chosen = labels[labels["serial"].isin(SERIALS) & labels["step"].isin(STEPS)]
    return chosen.assign(path=[folder / file for file in chosen["file"]])


def test_the_estimates_follow_each_module_s_measured_fall(loaded):
    done = pvscope("power", "el", *loaded["path"], "--json", "--rated-power", 295)
    assert done.returncode == 0
    modules = pd.DataFrame([module for answer in json_lines(done.stdout) for module in answer["modules"]])
    both = loaded.reset_index().join(modules)
    assert list(both.groupby("serial").size()) == [3, 3]
    for _, own in both.groupby("serial"):
        assert (np.diff(own["relative_power"]) < 0).all()
        assert np.ptp(own["power_w"]) == pytest.approx(np.ptp(own["pmp_w"]), rel=0.4)
    for each in both.itertuples():
        assert each.interval[0] < each.relative_power < each.interval[1]
        assert each.series_resistance_ohm == pytest.approx(each.rs_ohm, abs=0.05)
    assert (both["relative_power"] - both["pmp_w"] / 295).abs().mean() < 0.025


def test_a_calibration_on_real_curves_is_used_for_the_next_photo(real_data, loaded, tmp_path):
    curves, photos = real_data / "el" / "ucf_el_iv" / "iv_curves.csv", list(loaded["path"])
    # Against a nameplate of 320 W, these modules have lost 8 % that no photo shows.
    options = ["--measurements", curves, "--rated-power", 320, "-o", "own.json"]
    done = pvscope("power", "calibrate", *photos[:4], *options, "--json", cwd=tmp_path)
    answer = json.loads(done.stdout)
    assert (done.returncode, answer["photos"]) == (0, 4)
    assert answer["mae_after"] < answer["mae_before"] / 2
    assert answer["correlations"]["relative_power"]["dark_count"]["best"] < -0.8

    done = pvscope("power", "el", photos[0], "--calibration", "own.json", cwd=tmp_path)
    assert 89 <= int(done.stdout.split("module 1: ")[1].split("% of nameplate")[0]) <= 94


def test_a_table_is_brought_to_stc_beside_one_that_is_refused(tmp_path):
    (tmp_path / "field.csv").write_text("Serial;Pmax [W]\nA1;216,0\n")
    (tmp_path / "notes.csv").write_text("what,when\nrain,today\n")
    conditions = ["--irradiance", 800, "--temperature", 50]
    done = pvscope("power", "iv", "notes.csv", "field.csv", *conditions, cwd=tmp_path)
    assert done.returncode == 1
    assert "A1: Pmp 300.0 W" in done.stdout
    assert "notes.csv: No row names a power" in done.stderr


def test_snow_is_found_in_telemetry(real_data, tmp_path):
    table = real_data / "telemetry" / "exports" / "pvanalytics" / "snow_data.csv"
    done = pvscope("power", "telemetry", table, "-o", tmp_path / "power.csv")
    assert (done.returncode, "Since 2022-01-07: Snow" in done.stdout) == (0, True)
    assert list(pd.read_csv(tmp_path / "power.csv")) == ["timestamp", "power_measured", "power_expected"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("el a.jpg --rated-power 295000", "one module's figure"),
        ("el a.jpg --calibration flash.csv", "no calibration"),
        ("calibrate a.jpg --measurements flash.csv -o own.json", "Add --rated-power"),
        ("calibrate a.jpg --measurements flash.csv --rated-power 295 -o flash.csv", "one of the inputs"),
    ],
)
def test_a_slip_is_explained_and_writes_nothing(tmp_path, damaged_module, arguments, cause):
    (tmp_path / "a.jpg").write_bytes(damaged_module)
    (tmp_path / "flash.csv").write_text("file,pmp_w\na.jpg,280\n")
    done = pvscope("power", *arguments.split(), cwd=tmp_path)
    assert (done.returncode, cause in done.stderr) == (2, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.jpg", "flash.csv"]
    assert (tmp_path / "flash.csv").read_text().startswith("file,pmp_w")
