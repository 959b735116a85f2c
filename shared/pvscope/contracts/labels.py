"""The labels that the EL and thermal analyses give, with the titles and colours that users see."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Defect:
    title: str
    letter: str
    colour: str
    """From the Okabe-Ito palette, which colour-blind readers can tell apart."""
    weight: float
    """How far one such cell moves a module up the report. A rule of thumb, not a measured loss."""
    meaning: str


@dataclass(frozen=True)
class Style:
    title: str
    colour: str


# The defects of a cell in an EL photo, the most severe first.
DEFECTS = {
    "cell_breakage": Defect(
        "Cell breakage",
        "B",
        "#d55e00",
        4,
        "A piece of the cell has lost contact. It limits its whole substring.",
    ),
    "dark_area": Defect(
        "Dark area", "D", "#cc79a7", 3, "All or part of the cell gives little light, and so little power."
    ),
    "crack": Defect(
        "Crack", "C", "#f0e442", 2, "It may cost nothing yet, but can open under load and with the seasons."
    ),
    "hot_spot": Defect(
        "Hot spot", "H", "#009e73", 1, "A small dark dot: a shunt that may heat up, or the start of a crack."
    ),
    "other": Defect(
        "Other flaw",
        "O",
        "#56b4e9",
        0.5,
        "Broken fingers, flaws of the material and the like. Often harmless.",
    ),
}

# The regions that an EL overlay outlines in a cell, each in the colour of the defect it usually comes with.
REGIONS = {
    "inactive": Style("Inactive area", "#d55e00"),
    "crack": Style("Crack line", "#f0e442"),
    "edge_dark": Style("Dark edge", "#cc79a7"),
    "broken_finger": Style("Broken finger", "#56b4e9"),
}

# Patterns over a whole module in an EL photo, the most severe first, with title and meaning.
PATTERNS = {
    "dark_substring": (
        "Dark substring",
        "All cells behind one bypass diode are dark, so that share of the module delivers no power.",
    ),
    "pid": (
        "Potential-induced degradation",
        "A patchwork of dim cells towards the frame. It spreads, and usually affects the whole string's end.",
    ),
    "dead_cells": ("Dead cells", "Single cells give next to no light, and so next to no power."),
    "failed_busbar": (
        "Failed busbar",
        "One side of a cell is dark and the other brighter: the current crowds into the ribbons that remain.",
    ),
}
PATTERN_COLOUR = "#e69f00"

# The thermal classes of the InfraredSolarModules data set (Raptor Maps, 2020), with title and meaning.
HEALTHY = "no_anomaly"
FAULTS = {
    "offline_module": ("Offline module", "The whole module is warm, so it probably delivers no power."),
    "diode_multi": ("Several substrings", "Two thirds of the module are warm: two bypass diodes conduct."),
    "diode": ("One substring", "A third of the module is warm: a bypass diode conducts."),
    "cracking": ("Cracking", "A patchwork of warm cells, as under broken glass."),
    "cell_multi": ("Several hot cells", "Several cells take up power in place of delivering it."),
    "cell": ("Hot cell", "One cell takes up power in place of delivering it."),
    "hot_spot_multi": ("Several hot spots", "Several spots that are smaller than a cell, or on thin film."),
    "hot_spot": ("Hot spot", "A spot that is smaller than a cell, or on thin film."),
    "vegetation": ("Vegetation", "Plants shade cells, which then heat up."),
    "shadowing": ("Shadow", "A structure or the next row shades cells, which then heat up."),
    "soiling": ("Soiling", "Dirt covers cells, which then heat up."),
}

# The severities of a thermal fault, the most urgent first.
SEVERITIES = {
    3: Style("Safety matter", "#ff5a36"),
    2: Style("Repair in time", "#f0e442"),
    1: Style("No repair needed", "#56b4e9"),
}


def most_severe_first(labels: Iterable[str]) -> list[str]:
    present = set(labels)
    return [label for label in DEFECTS if label in present]


def is_fault(label: str | None) -> bool:
    return label in FAULTS
