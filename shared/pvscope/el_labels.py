"""The five defects of a cell, as overlays and reports both show them."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Defect:
    title: str
    letter: str
    colour: str
    """From the Okabe-Ito set, which colour-blind readers can tell apart."""
    weight: float
    """How far one such cell moves a module up the report. A rule of thumb, not a measured loss."""
    meaning: str


# The gravest first.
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


def gravest_first(labels: Iterable[str]) -> list[str]:
    present = set(labels)
    return [label for label in DEFECTS if label in present]
