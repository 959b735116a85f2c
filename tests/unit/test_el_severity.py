import numpy as np
import pytest

from pvscope.contracts.labels import PATTERNS, SEVERITIES
from pvscope_el.cell_judge import CellVerdict
from pvscope_el.patterns import Pattern
from pvscope_el.regions import INACTIVE, Region
from pvscope_el.severity import NO_ACTION, REPAIR, SAFETY, rate

HEALTHY = CellVerdict(0.1, {}, ())


def broken(share):
    region = Region(INACTIVE, (0, 0, 1, 1), share, 0.9, np.ones((1, 1), bool))
    return CellVerdict(0.9, {}, ("cell_breakage",), (region,))


def test_the_scale_is_the_thermal_one():
    assert {NO_ACTION, REPAIR, SAFETY} == set(SEVERITIES)


def test_a_healthy_module_has_no_rating():
    assert rate({(0, 0): HEALTHY}, []) is None


def test_a_hairline_crack_needs_no_repair():
    assert rate({(0, 0): CellVerdict(0.9, {}, ("crack",))}, []).severity == NO_ACTION


@pytest.mark.parametrize(
    ("share", "severity"), [(0.07, NO_ACTION), (0.078, REPAIR), (0.49, REPAIR), (0.5, SAFETY)]
)
def test_the_worst_cell_sets_the_severity_and_the_rule_names_it(share, severity):
    rating = rate({(0, 0): broken(0.01), (1, 2): broken(share), (1, 3): HEALTHY}, [])
    assert rating.severity == severity
    assert f"R2C3, is {round(100 * share)} % inactive" in rating.rule


def test_small_areas_do_not_add_up():
    assert rate({(0, col): broken(0.05) for col in range(10)}, []).severity == NO_ACTION


@pytest.mark.parametrize("name", PATTERNS)
def test_each_pattern_needs_repair_and_speaks_for_its_cells(name):
    rating = rate({(0, 0): broken(1.0)}, [Pattern(name, ((0, 0),), "", 1.0)])
    assert rating.severity == REPAIR
    assert "1 cell" in rating.rule


def test_a_graver_cell_outranks_a_pattern():
    assert rate({(3, 3): broken(0.7)}, [Pattern("dead_cells", ((0, 0),), "", 1.0)]).severity == SAFETY
