"""From simulated light maps to power, and fitting the estimator to measurements."""

import json
from dataclasses import replace

import numpy as np
import pytest

from pvscope.errors import InputError
from pvscope.plant.module_types import ModuleType
from pvscope_power.calibration import SHIPPED, Calibration, shipped_calibration
from pvscope_power.estimator import PowerEstimator
from pvscope_power.evidence import CELL_LABELS, Evidence, ModulePicture
from pvscope_power.fitting import Example, calibrate_on, fit_response, measured_photo
from pvscope_power.measurements import Measurement

SIDE = 32
TYPE = ModuleType(rated_power_w=295)
SOUND = shipped_calibration().response.sound_power


def picture(broken=None, dim=None, cols=10):
    """`broken` maps a cell to the share that is cut off, and `dim` to its light. 20 columns are half-cut."""
    width = SIDE * 10 // cols
    cells = np.random.default_rng(0).normal(1, 0.02, (6, cols, SIDE, width))
    probabilities = np.zeros((6, cols, len(CELL_LABELS)))
    for place, share in (broken or {}).items():
        cells[place] /= 1 - share
        cells[place][: round(share * SIDE)] = 0
        probabilities[place][[CELL_LABELS.index("defective"), CELL_LABELS.index("cell_breakage")]] = 1
    for place, light in (dim or {}).items():
        cells[place] *= light
    cells[:, :, 0] = cells[..., 0] = 0
    light = 0.04 + cells.swapaxes(1, 2).reshape(6 * SIDE, -1)
    return ModulePicture(6, cols, light.astype(np.float32), probabilities)


def estimate(shown, module_type=TYPE):
    return PowerEstimator().estimate(shown, module_type)


def dark(rows, cols):
    return {(row, col): 0 for row in rows for col in cols}


def test_a_healthy_module_is_near_its_nameplate_and_blames_no_cell():
    power = estimate(picture())
    assert power.interval[0] < 0.97 < power.relative_power < 1 < power.interval[1]
    assert not power.cell_loss_shares.any()


def test_a_larger_broken_area_costs_more_and_is_less_certain():
    small, large = (estimate(picture({(1, 2): share})) for share in (0.1, 0.4))
    assert large.relative_power + 0.1 < small.relative_power < SOUND
    assert np.ptp(large.interval) > np.ptp(small.interval)
    assert large.cell_loss_shares[1, 2] == pytest.approx(1)


@pytest.mark.parametrize(
    ("shown", "left"),
    [
        (picture(dim={(3, 3): 0}), 59 / 60),
        (picture(dim=dark([0, 1], range(10))), 2 / 3),
        (picture(dim=dark(range(4), range(10))), 1 / 3),
        (picture(dim=dark([0, 1], range(20)), cols=20), 2 / 3),
    ],
)
def test_cells_that_are_dark_all_over_cost_their_share(shown, left):
    power = estimate(shown)
    assert power.relative_power == pytest.approx(SOUND * left, abs=0.005)
    assert power.series_resistance_ohm is None


def test_an_open_half_of_a_substring_costs_more_than_its_sixth():
    power = estimate(picture(dim=dark([0, 1], range(10)), cols=20))
    assert 0.6 < power.relative_power < 0.7
    assert "120 half-cut cells" in power.assumptions[0]


def test_dim_cells_widen_the_interval_downwards():
    power = estimate(picture(dim={(row, col): 0.35 for row in range(6) for col in (0, 9)}))
    assert power.interval[0] < estimate(picture()).interval[0] - 0.05
    assert any("PID" in note for note in power.assumptions)


@pytest.mark.parametrize("change", [lambda light: 900 * light, np.sqrt])
def test_exposure_and_tone_curve_hardly_matter(change):
    shown = picture({(1, 2): 0.25, (4, 7): 0.15})
    changed = replace(shown, light=change(shown.light))
    assert estimate(changed).relative_power == pytest.approx(estimate(shown).relative_power, abs=0.02)


def test_series_resistance_is_reported_only_for_modules_like_the_measured_ones():
    cracked = picture({(1, 2): 0.15})
    assert 0.25 < estimate(picture()).series_resistance_ohm < estimate(cracked).series_resistance_ohm < 0.45
    for other in (ModuleType(), ModuleType(rated_power_w=410)):
        assert estimate(cracked, other).series_resistance_ohm is None


@pytest.mark.parametrize(
    ("light", "cause"),
    [(np.ones((96, 160)), "one even grey"), (np.eye(97, 160), "divide"), (-np.eye(96, 160), "negative")],
)
def test_an_unusable_light_map_is_refused(light, cause):
    with pytest.raises(InputError, match=cause):
        replace(picture(), light=light)


def measured(scale, ohms=lambda share: None):
    """Twelve modules that give `scale` times what the shipped calibration expects."""
    photos = []
    for number, share in enumerate(np.linspace(0, 0.3, 12)):
        shown = picture({(1, 2): share} if share else {})
        watts = 295 * scale * estimate(shown).relative_power
        row = Measurement(number, serial=str(number), pmp_w=watts, rs_ohm=ohms(share))
        photos.append(measured_photo(shown, row, TYPE))
    return photos


def test_calibration_learns_an_even_wear_and_survives_its_file(tmp_path):
    review = calibrate_on(measured(0.9, lambda share: 0.5 + share))
    assert review.error_after < 0.005 < 0.08 < review.error_before
    assert review.correlations["relative_power"].best("dark_count")[0] < -0.9
    (tmp_path / "own.json").write_text(review.calibration.to_json(), encoding="utf-8-sig")
    own = PowerEstimator(Calibration.from_file(tmp_path / "own.json"))
    assert own.calibration == review.calibration
    assert own.version != PowerEstimator().version
    power = own.estimate(picture(), TYPE)
    assert power.relative_power == pytest.approx(0.9 * SOUND, abs=0.01)
    assert power.series_resistance_ohm == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_the_fit_does_not_stall_on_the_way_to_the_true_response(seed):
    random = np.random.default_rng(seed)
    start = shipped_calibration().response.model_copy(
        update={"isolated_share": 1.0, "dark_resistance": 0.0, "breakage_resistance": 0.0}
    )
    true = start.model_copy(update={"isolated_share": 0.5, "dark_resistance": 2.0})
    examples = []
    for number in range(20):
        shares = random.uniform(0.05, 0.7, random.integers(1, 9))
        evidence = Evidence(picture({tuple(random.integers((6, 10))): share for share in shares}), TYPE)
        examples.append(Example(evidence, str(number), evidence.curve(true).relative_power))
    fitted = fit_response(examples, start)
    errors = [each.evidence.curve(fitted).relative_power - each.relative_power for each in examples]
    assert np.abs(errors).mean() < 0.01


def test_a_resistance_that_the_photos_do_not_explain_is_not_reported():
    assert calibrate_on(measured(1, lambda share: 0.6 - share)).calibration.resistance is None


def test_one_module_gives_no_error_after():
    assert calibrate_on(measured(0.95)[:1]).error_after is None


def test_a_wrong_nameplate_is_not_learned():
    with pytest.raises(InputError, match="Check the rated power"):
        calibrate_on(measured(0.5))


def test_the_shipped_file_is_what_this_version_writes():
    assert shipped_calibration().to_json() == SHIPPED.read_text()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2, "new_part": 1}, "format_version"),
        ({"format": "pvscope-thermal"}, "format"),
        ({"spread": {"below": -1, "above": 0, "least_below": 0}}, "spread.below"),
    ],
)
def test_a_foreign_or_newer_file_is_refused(change, cause):
    with pytest.raises(InputError, match=f"no calibration \\({cause}:"):
        Calibration.from_json(json.dumps(json.loads(SHIPPED.read_text()) | change))
