"""The thermal workbench: stepping through frames, and the options that each was analysed with."""

from pvscope_reporter.workbench.frames import options_in_force

__all__ = ["options_in_force"]
