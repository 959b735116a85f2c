"""How modules are mounted, which decides how well their backs are cooled."""

MOUNTINGS = ("open_rack", "close_roof", "insulated_back")
