"""All faults here are simulated: no real photo at hand has labels for them."""

import numpy as np
import pytest

from pvscope_el.brightness import relative_light
from pvscope_el.cell_judge import CellJudge, CellVerdict
from pvscope_el.grid import cut_cells
from pvscope_el.patterns import find_patterns
from tests.support.el_faults import SIZE, degraded, simulated, vignetted, without_busbar
from tests.support.el_scenes import rows_of_cells


def patterns_in(factors, *shape, **options):
    grey, grid = simulated(factors, *shape, **options)
    cells = cut_cells(grey, grid)
    verdicts = [CellVerdict(0.0, {}, ())] * len(cells)
    return find_patterns(grid, relative_light(cells), verdicts, options.get("turned", False))


def found(factors, *shape, **options):
    return [(each.name, set(each.cells)) for each in patterns_in(factors, *shape, **options)]


def unlit(cells):
    return dict.fromkeys(cells, 0.02)


@pytest.mark.parametrize("night", [False, True])
@pytest.mark.parametrize("depth", [0, 0.3, 0.5])
def test_a_sound_module_has_no_pattern_through_any_lens(depth, night):
    assert found(vignetted(depth), night=night) == []


@pytest.mark.parametrize("night", [False, True])
def test_dead_cells(night):
    assert found(unlit([(1, 2), (4, 7)]), night=night) == [("dead_cells", {(1, 2), (4, 7)})]


@pytest.mark.parametrize("rows", [(0, 1), (2, 3)])
@pytest.mark.parametrize("turned", [False, True])
def test_a_dark_substring_points_to_its_diode(rows, turned):
    cells = rows_of_cells(rows, 10)
    (pattern,) = patterns_in(unlit(cells), turned=turned)
    assert pattern.name == "dark_substring"
    assert set(pattern.cells) == {place[::-1] if turned else place for place in cells}
    assert "bypass diode" in pattern.cause
    assert 0.5 <= pattern.confidence <= 1


def test_two_dark_substrings_are_two_patterns():
    assert found(unlit(rows_of_cells((0, 1, 4, 5), 10))) == [
        ("dark_substring", rows_of_cells(rows, 10)) for rows in ((0, 1), (4, 5))
    ]


def test_dark_rows_behind_two_diodes_are_no_substring():
    assert [name for name, _ in found(unlit(rows_of_cells((1, 2), 10)))] == ["dead_cells"]


def test_half_a_substring_of_a_half_cut_module_is_an_open_connection():
    cells = rows_of_cells((2, 3), 10)
    (pattern,) = patterns_in(unlit(cells), 6, 20, half_cut=True)
    assert (pattern.name, set(pattern.cells)) == ("dark_substring", cells)
    assert "opened" in pattern.cause


@pytest.mark.parametrize(("busbars", "lost"), [(2, 0), (3, 0), (3, 2)])
@pytest.mark.parametrize("turned", [False, True])
def test_a_failed_busbar(busbars, lost, turned):
    assert found({(2, 4): without_busbar(lost, busbars)}, busbars=busbars, turned=turned) == [
        ("failed_busbar", {(4, 2) if turned else (2, 4)})
    ]


def test_a_part_cut_off_along_a_line_is_no_failed_busbar():
    assert found({(2, 4): np.where(np.arange(96) < 30, 0.1, 1.25)[:, None]}) == []


@pytest.mark.parametrize("seed", range(4))
def test_pid_is_a_patchwork_at_the_frame(seed):
    dimmed = degraded(np.random.default_rng(seed))
    name, cells = found(dimmed, seed=seed)[0]
    assert name == "pid"
    assert len(cells & set(dimmed)) >= 0.9 * len(cells)


def test_an_evenly_dim_row_is_no_pid():
    assert found(dict.fromkeys(rows_of_cells([5], 10), 0.5)) == []


@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (2, 2), (3, 3)])
def test_a_tiny_module_has_no_pattern(shape):
    assert found({}, *shape) == []


@pytest.mark.parametrize("black_share", [0.6, 0.85])
def test_a_mostly_black_cell_is_as_inactive_as_it_is_black(black_share):
    factor = np.where(np.arange(SIZE) < black_share * SIZE, 0.01, 1.2)
    grey, grid = simulated({(1, 1): factor}, 3, 4)
    shares = [verdict.inactive_share for verdict in CellJudge().judge_module(cut_cells(grey, grid))]
    assert shares.pop(5) == pytest.approx(black_share, abs=0.15)
    assert max(shares) == 0
