"""For work on pvscope itself. None of this is in the wheel."""
