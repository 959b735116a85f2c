"""Estimates module temperature from the weather, and watches the measured one."""
