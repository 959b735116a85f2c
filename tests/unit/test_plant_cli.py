import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from pvscope_cli.commands.plant import app


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(app, arguments, catch_exceptions=False)


@pytest.mark.parametrize("form", [(), ("--csv",)])
def test_the_example_ties_photos(run, form):
    Path("plant").write_text(run("example", *form).stdout)
    Path("el/Inverter 1/String 2").mkdir(parents=True)
    for name in ("Inverter 1/String 2/07.jpg", "IMG_0103.jpg", "IMG_0999.jpg"):
        Path("el", name).touch()
    result = run("check", "plant", "el")
    assert result.exit_code == 0
    for words in ("18.29 kWp", "07.jpg: INV1/S2/07", "IMG_0103.jpg: INV2/S1/03", "2 of 3 photos"):
        assert words in result.stdout
    plant, *photos = map(json.loads, run("check", "plant", "el", "--json", "--list").stdout.splitlines())
    assert len(plant["modules"]) == plant["module_count"] == 62
    assert [photo["module"] for photo in photos] == ["INV2/S1/03", None, "INV1/S2/07"]


def test_what_is_missing_is_said(run):
    Path("plant").write_text('name: "a\\e[31m"\ntariff: 0.2')
    said = run("check", "plant").stdout
    assert all(f"No {what}" in said for what in ("modules", "rated_power", "yield", "currency", "mounting"))
    assert "\x1b" not in said


def test_a_refusal_names_the_file_and_the_line(run):
    Path("plant.yaml").write_text("yield: 1450\ntariff: 12")
    result = run("check", "plant.yaml")
    assert (result.exit_code, result.stdout) == (1, "")
    assert result.stderr.startswith("pvscope: plant.yaml: On line 2: ")
    assert "no such file" in json.loads(run("check", "none.yaml", "--json").stdout)["error"]


def test_a_name_from_the_cec_library_gives_the_power(run):
    Path("plant").write_text("modules: 10\ncec_name: Canadian Solar Inc. CS5P-220M")
    assert json.loads(run("check", "plant", "--json").stdout)["rated_power_w"] == pytest.approx(2200)
    Path("plant").write_text("modules: 10\ncec_name: Canadian Solar CS5P-22OM")
    assert "On line 2: The CEC library has no module" in run("check", "plant").stderr
