from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.ir_labels import labelled_frames
from pvscope.errors import InputError
from pvscope.pictures.thermograms import read_thermogram
from pvscope_ir.faults.judge import Conditions, Judge
from pvscope_ir.faults.severity import WIDE_FAULTS, SeverityLimits
from pvscope_ir.outline import ModuleFinder, Outline
from tests.support.ir_tables import MODULE_C, Table

JUDGE = Judge()


def judged(table, **more):
    return JUDGE.judge(table.values(), True, table.outlines(), **more)


def faults(verdict):
    return {i: one.label for i, one in enumerate(verdict.modules) if one.label not in (None, "no_anomaly")}


@pytest.mark.parametrize("ground_c", [25, 60])
def test_a_healthy_table_is_operative(ground_c):
    verdict = judged(Table(ground_c=ground_c))
    assert verdict.anomaly_probability < 0.1
    assert verdict.warnings == ()
    assert {(one.label, one.severity, one.hot_spots) for one in verdict.modules} == {("no_anomaly", 1, ())}
    assert all(abs(one.delta_t_k) < 0.2 and one.confidence > 0.9 for one in verdict.modules)


@pytest.mark.parametrize(
    ("rows", "columns", "label"),
    [
        ((0, 10), (0, 6), "offline_module"),
        ((0, 10), (0, 2), "diode"),
        ((0, 10), (2, 4), "diode"),
        ((0, 5), (4, 6), "diode"),
        ((0, 10), (2, 6), "diode_multi"),
    ],
)
def test_wide_faults_are_named_and_measured(rows, columns, label):
    verdict = judged(Table().heat(14, 5, rows, columns), conditions=Conditions(irradiance_w_m2=800))
    assert faults(verdict) == {14: label}
    assert verdict.anomaly_probability > 0.9
    module = verdict.modules[14]
    assert module.delta_t_k == pytest.approx(5, abs=0.5)
    assert module.delta_t_1000_k == pytest.approx(module.delta_t_k / 0.8)
    assert module.severity == 2


@given(st.integers(0, 29), st.integers(0, 9), st.integers(0, 5))
@settings(max_examples=25)
def test_a_hot_cell_is_found_anywhere(module, row, column):
    found = faults(judged(Table().heat_cell(module, 12, row, column)))
    assert list(found) == [module]
    assert found[module] not in (*WIDE_FAULTS, "hot_spot", "hot_spot_multi")


def test_one_hot_cell_and_several_are_told_apart():
    table = Table().heat_cell(3, 6).heat_cell(15, 6).heat_cell(15, 5, 7, 4)
    assert faults(judged(table)) == {3: "cell", 15: "cell_multi"}


@pytest.mark.parametrize("degrees", [25, 90, 200])
def test_the_table_may_lie_at_any_angle(degrees):
    table = Table().heat(4, 5, columns=(0, 2)).heat(22, 4)
    turn = cv2.getRotationMatrix2D((160, 90), degrees, 1) + np.array([[0, 0, 40], [0, 0, 110]])
    values = cv2.warpAffine(table.values(), turn, (400, 400), borderValue=30)
    outlines = [replace(one, corners=one.corners @ turn[:, :2].T + turn[:, 2]) for one in table.outlines()]
    assert faults(JUDGE.judge(values, True, outlines)) == {4: "diode", 22: "offline_module"}


def test_a_gradient_across_the_frame_is_no_fault_and_hides_none():
    table = Table().heat(10, 4)
    table.scene += np.linspace(0, 12, table.scene.shape[1], dtype=np.float32)
    assert faults(judged(table)) == {10: "offline_module"}


def test_a_warm_string_is_not_its_own_reference():
    table = Table(rows=4)
    for module in range(10, 20):
        table.heat(module, 4)
    assert faults(judged(table)) == dict.fromkeys(range(10, 20), "offline_module")


def test_a_short_circuited_run_is_found_and_is_no_glint():
    table, random = Table(), np.random.default_rng(1)
    for module in range(12):
        for row, column in np.argwhere(random.random((10, 6)) < 0.35):
            table.heat_cell(module, random.uniform(2, 6), row, column)
    assert list(faults(judged(table))) == list(range(12))


@pytest.mark.parametrize("count", [1, 2])
def test_one_or_two_modules_are_judged_with_a_warning(count):
    assert faults(judged(Table(1, count, cell_px=16))) == {}
    assert list(faults(judged(Table(1, count, cell_px=16).heat_cell(0, 4)))) == [0]
    verdict = judged(Table(1, count, cell_px=16).heat(0, 5, columns=(0, 4)))
    assert faults(verdict) == {0: "diode_multi"}
    assert verdict.modules[0].delta_t_k == pytest.approx(5, abs=0.5)
    assert "few modules" in verdict.warnings[0]


def test_a_lone_healthy_module_has_a_temperature_but_no_excess():
    (module,) = judged(Table(1, 1)).modules
    assert module.delta_t_k is None
    assert module.temperature_c == pytest.approx(MODULE_C, abs=0.2)


@pytest.mark.parametrize("shift", [(3, 0), (0, -3), (-3, 3)])
def test_hot_ground_inside_a_loose_outline_is_no_fault(shift):
    table = Table(rows=1, ground_c=55)
    table.scene[:28] += np.random.default_rng(2).normal(0, 4, table.scene[:28].shape)
    outlines = [replace(one, corners=one.corners + shift) for one in table.outlines()]
    assert faults(JUDGE.judge(table.values(), True, outlines)) == {}


@pytest.mark.parametrize(("rows", "places"), [(3, [(0, 2)]), (3, [(5, 1), (5, 3), (5, 4)]), (1, [(9, 3)])])
def test_junction_boxes_are_no_faults(rows, places):
    table = Table(rows, 10 if rows > 1 else 1)
    for module in range(table.count):
        for place in places:
            table.heat_cell(module, 4, *place)
    assert faults(judged(table)) == {}
    assert list(faults(judged(table.heat_cell(0, 12, *places[0])))) == [0]


def test_sun_glint_is_no_fault_and_a_cell_elsewhere_still_is():
    table = Table().heat_cell(29, 8)
    centre = table.cell_centre(13, 4, 3)
    verdict = judged(table.glow(centre, 30, 5).glow(centre, 10, 22))
    assert list(faults(verdict)) == [29]
    assert verdict.modules[13].glint
    assert "another angle" in verdict.modules[13].action
    assert verdict.modules[13].confidence < verdict.modules[0].confidence


def test_the_drones_soft_reflection_is_no_fault():
    table = Table(1, 3, cell_px=12)
    verdict = judged(table.glow(table.cell_centre(1, 4, 3), 3, 15))
    assert faults(verdict) == {}
    assert verdict.modules[1].glint


def test_a_cut_module_is_judged_where_enough_shows():
    table = Table().heat_cell(9, 8, 3, 1)
    for cells, judged_at_all in ((4, True), (1, False)):
        width = table.origin(9)[0] + cells * table.cell_px
        outlines = [
            Outline(np.minimum(one.corners, (width - 1, 999)), one.corners[:, 0].max() < width, 1.0)
            for one in table.outlines()
        ]
        verdict = JUDGE.judge(table.values()[:, :width], True, outlines)
        assert list(faults(verdict)) == [9] * judged_at_all
        assert bool(verdict.modules[19].not_judged_because) != judged_at_all
        assert verdict.modules[19].confidence < verdict.modules[18].confidence


def test_pixels_that_are_not_valid_are_left_out():
    table = Table().heat_cell(2, 20, 5).heat_cell(12, 20, 1).heat_cell(13, 20, 7)
    valid = np.ones(table.scene.shape, bool)
    valid[: table.origin(10)[1] + 3 * table.cell_px] = False
    verdict = judged(table, valid=valid)
    assert list(faults(verdict)) == [13]
    assert (verdict.modules[2].label, verdict.modules[2].severity) == (None, None)
    assert "obliquely" in verdict.modules[2].not_judged_because
    assert "No module was judged" in judged(table, valid=valid & False).warnings[0]


def test_a_picture_gets_verdicts_but_no_kelvin():
    table = Table().heat_cell(3, 8).heat(17, 5)
    verdict = JUDGE.judge(table.picture(), False, table.outlines(), Conditions(irradiance_w_m2=800))
    assert list(faults(verdict)) == [3, 17]
    assert verdict.modules[3].severity == 2
    assert {(one.delta_t_k, one.delta_t_1000_k, one.temperature_c) for one in verdict.modules} == {
        (None,) * 3
    }
    assert {(spot.delta_t_k, spot.delta_t_1000_k) for spot in verdict.modules[3].hot_spots} == {(None, None)}


def test_the_most_severe_fault_sets_the_severity():
    table = Table().heat(5, 4).heat_cell(5, 7)
    assert judged(table).modules[5].severity == 2
    strict = Judge(SeverityLimits(cell_repair_k=3, cell_safety_k=8))
    assert strict.judge(table.values(), True, table.outlines()).modules[5].severity == 3


@pytest.mark.parametrize(
    ("conditions", "cell_px", "blur_px", "word"),
    [
        (Conditions(irradiance_w_m2=300), 4, 0.6, "300 W/m²"),
        (Conditions(wind_m_s=12), 4, 0.6, "Wind"),
        (Conditions(view_angle_deg=72), 4, 0.6, "flat angle"),
        (Conditions(), 2, 0.4, "pixels a cell"),
        (Conditions(), 4, 3.0, "blurred"),
    ],
)
def test_poor_conditions_warn_and_lower_the_confidence(conditions, cell_px, blur_px, word):
    table = Table(cell_px=cell_px)
    verdict = JUDGE.judge(table.values(blur_px), True, table.outlines(), conditions)
    assert [word in warning for warning in verdict.warnings] == [True]
    assert 0 < verdict.modules[14].confidence < 0.85


@given(
    st.lists(st.tuples(st.lists(st.floats(-50, 150), min_size=8, max_size=8), st.booleans()), max_size=4),
    st.sampled_from([0, 1, 1000]),
)
@pytest.mark.filterwarnings("error")
def test_any_outlines_get_an_answer_each(shapes, contrast):
    values = np.random.default_rng(0).random((80, 100), np.float32) * contrast
    square = np.array([[10, 10], [50, 10], [50, 70], [10, 70]])
    outlines = [Outline(square + np.reshape(steps, (4, 2)) / 4, whole, 1.0) for steps, whole in shapes]
    outlines += [Outline(np.reshape(steps, (4, 2)), whole, 1.0) for steps, whole in shapes]
    verdict = JUDGE.judge(values, True, outlines)
    assert all(one.outline is outline for one, outline in zip(verdict.modules, outlines, strict=True))
    assert 0 <= verdict.anomaly_probability <= 1
    for module in verdict.modules:
        assert (module.label is None) == bool(module.not_judged_because)
        assert 0 <= module.confidence <= 1


def test_a_bad_frame_or_mask_is_refused():
    with pytest.raises(InputError, match="finite"):
        JUDGE.judge(np.full((9, 9), np.nan), True, [])
    with pytest.raises(InputError, match="another size"):
        judged(Table(), valid=np.ones((3, 3), bool))


@pytest.mark.parametrize("number", [1055, 1077])
def test_a_real_glint_and_its_spill_are_no_faults(real_data, number):
    picture = real_data / "ir" / "pv_india_xt2" / "false_colour" / f"{number}.jpg"
    values = read_thermogram(picture.read_bytes(), 250).values
    verdict = JUDGE.judge(values, False, ModuleFinder().find(values))
    assert not faults(verdict)
    assert any(module.glint for module in verdict.modules)


def test_real_frames_with_their_labelled_outlines(real_data, monkeypatch):
    monkeypatch.setenv("PVSCOPE_TEST_DATA", str(real_data))
    flagged = {"faulty": [], "healthy": [], "unclear": []}
    for frame in labelled_frames("validation"):
        thermogram = frame.read()
        outlines = [Outline(module.corners, module.whole, 1.0) for module in frame.modules]
        found = faults(JUDGE.judge(thermogram.values, thermogram.radiometric, outlines))
        for index, module in enumerate(frame.modules):
            flagged[module.state].append(index in found)
    assert np.mean(flagged["faulty"]) >= 0.9
    assert np.mean(flagged["healthy"]) < 0.02
