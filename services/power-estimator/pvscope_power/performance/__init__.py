"""Compares a site's output with what its weather and its own history predict. See docs/methods.md."""

from pvscope_power.performance.alarms import Alarm, Performance
from pvscope_power.performance.assessment import assess
from pvscope_power.performance.daily import daily_stats, measured_power, unit_power

__all__ = ["Alarm", "Performance", "assess", "daily_stats", "measured_power", "unit_power"]
