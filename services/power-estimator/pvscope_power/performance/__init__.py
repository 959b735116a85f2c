"""A site's output against what its weather and its own history promise. See docs/methods.md."""

from pvscope_power.performance.assessment import assess
from pvscope_power.performance.figures import day_figures
from pvscope_power.performance.power import measured_power, unit_power
from pvscope_power.performance.results import Alarm, Performance

__all__ = ["Alarm", "Performance", "assess", "day_figures", "measured_power", "unit_power"]
