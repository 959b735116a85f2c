import json
import math

import numpy as np
import pytest
import typer
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from typer.testing import CliRunner

from pvscope_cli.commands import ir
from pvscope_ir.flight_plan import (
    CAMERAS,
    Camera,
    ModuleGeometry,
    PixelClass,
    Requirements,
    make_plan,
    named_camera,
)
from pvscope_ir.flight_plan_drawing import COLOURS, draw_plan

CAMERA = Camera.from_lens((640, 512), 12, 12)  # a focal length of 1,000 pixels


def run(*arguments):
    app = typer.Typer()
    app.command()(ir.plan)
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_level_modules_are_resolved_from_the_pinhole_distance():
    plan = make_plan(CAMERA, ModuleGeometry(cell_m=0.15, tilt_deg=0), Requirements(pixels_per_cell=5))
    assert (plan.max_distance_m, plan.max_height_m, plan.height_m) == pytest.approx((30, 30, 30))
    assert (plan.pitch_deg, plan.frame_width_m) == pytest.approx((-90, 19.2))
    assert plan.min_distance_m == pytest.approx(1.7 * 1000 / 640)
    assert plan.shares[PixelClass.VALID] == 1


@pytest.mark.parametrize(("pitch", "angle"), [(-90, 30), (-60, 0), (-40, 20)])
def test_tilt_and_pitch_foreshorten_a_cell(pitch, angle):
    plan = make_plan(CAMERA, ModuleGeometry(cell_m=0.15, tilt_deg=30), Requirements(), pitch_deg=pitch)
    assert plan.view_angle_deg == pytest.approx(angle, abs=1e-4)
    assert plan.max_height_m == pytest.approx(
        30 * math.cos(math.radians(angle)) * -math.sin(math.radians(pitch))
    )


def test_half_the_distance_allows_sixty_degrees_and_too_far_allows_none():
    modules = ModuleGeometry(cell_m=0.15, tilt_deg=0)
    assert make_plan(CAMERA, modules, Requirements(), height_m=15).flattest_angle_deg == pytest.approx(60)
    too_high = make_plan(CAMERA, modules, Requirements(), height_m=31)
    assert too_high.flattest_angle_deg is None
    assert too_high.shares[PixelClass.TOO_COARSE] == 1


def test_a_least_angle_cuts_out_a_disc():
    plan = make_plan(CAMERA, ModuleGeometry(tilt_deg=0), Requirements(min_view_angle_deg=10))
    disc = math.pi * (1000 * math.tan(math.radians(10))) ** 2
    assert plan.shares[PixelClass.TOO_SQUARE] == pytest.approx(disc / 640 / 512, rel=0.02)


@settings(derandomize=True, max_examples=12, deadline=None)
@given(st.sampled_from(sorted(CAMERAS)), st.floats(0, 45))
def test_the_chosen_height_is_the_greatest_that_resolves_the_whole_frame(name, tilt):
    setting = CAMERAS[name], ModuleGeometry(tilt_deg=tilt), Requirements()
    plan = make_plan(*setting)
    assert plan.shares[PixelClass.VALID] == 1
    assert make_plan(*setting, height_m=1.02 * plan.height_m).shares[PixelClass.TOO_COARSE] > 0


def test_a_camera_is_the_same_by_lens_and_by_field_of_view():
    assert Camera.from_field_of_view((640, 512), CAMERA.field_of_view_deg).focal_px == pytest.approx(1000)
    assert named_camera("Mavic 3T") is named_camera("DJI M3T") is CAMERAS["m3t"]


def test_the_picture_shows_each_kind_of_pixel_by_its_share():
    plan = make_plan(CAMERA, ModuleGeometry(tilt_deg=0), Requirements(), height_m=4, pitch_deg=-12)
    picture = np.asarray(draw_plan(plan))
    assert (
        min(plan.shares[kind] for kind in (PixelClass.VALID, PixelClass.TOO_OBLIQUE, PixelClass.SKY)) > 0.05
    )
    for kind, colour in COLOURS.items():
        assert (picture == colour).all(axis=2).sum() / 640 / 512 == pytest.approx(plan.shares[kind], abs=0.08)


def test_the_command_needs_no_option():
    result = run()
    assert result.exit_code == 0
    assert "Fly up to 21.7 m" in result.stdout
    assert all(key in run("--camera", "list").stdout for key in CAMERAS)


def test_the_command_answers_in_json_and_draws(tmp_path):
    out = tmp_path / "new" / "plan.png"
    result = run(
        "--lens", 12, "--pixel-pitch", 12, "--cell", 150, "--module", "1134x2278", "--json", "-o", out
    )
    answer = json.loads(result.stdout)
    assert (answer["max_distance_m"], answer["modules"]["length_m"], answer["picture"]) == (
        30,
        2.278,
        str(out),
    )
    with Image.open(out) as picture:
        assert picture.format == "PNG"


@pytest.mark.parametrize(
    "arguments",
    [
        "--camera pinhole",
        "--camera m3t --fov 40",
        "--lens 13",
        "--resolution 640x512",
        "--resolution 0x0 --fov 40",
        "--fov 180",
        "--cell 0.16",
        "--module big",
        "--tilt nan",
        "--height 0",
        "--pitch 10",
        "--min-angle 80",
        "-o plan.txt",
    ],
)
def test_wrong_usage_is_refused(arguments):
    assert run(*arguments.split()).exit_code == 2
