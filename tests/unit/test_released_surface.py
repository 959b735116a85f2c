"""A program that was written against a release keeps working."""

import shutil

import pytest

from tools.generate_contracts import PROTO
from tools.released import CONTRACTS, SURFACE
from tools.released.surface import breaks, buf, surface


@pytest.fixture(scope="module")
def released():
    return set(SURFACE.read_text(encoding="utf-8").splitlines())


def test_commands_routes_settings_and_python_names_are_as_recorded(released):
    now = surface()
    assert breaks(released, now) == []
    assert now == released, "run `make released` to record what is new"


def test_a_lost_option_and_a_new_demand_are_breaks_and_a_new_command_is_none(released):
    lost, demand = "command pvscope inspect: --kind", "command pvscope inspect: --site is required"
    new = {"command pvscope fly", "command pvscope fly: argument 1 is required"}
    assert breaks(released, released - {lost} | {demand} | new) == [lost, demand]


def test_the_contracts_break_nothing_and_are_as_recorded():
    kept = buf("breaking", "--against", CONTRACTS)
    assert kept.returncode == 0, kept.stdout + kept.stderr
    recorded = buf("breaking", CONTRACTS, "--against", ".")
    assert recorded.returncode == 0, "run `make released` to record what is new"


def test_a_renumbered_field_is_a_break(tmp_path):
    changed = shutil.copytree(PROTO, tmp_path / "proto")
    contract = changed / "pvscope" / "v1" / "capture.proto"
    contract.write_text(contract.read_text().replace("plant_key = 13", "plant_key = 99"))
    assert "plant_key" in buf("breaking", "--against", CONTRACTS, folder=changed).stdout
