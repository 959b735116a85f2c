"""Rates how urgent a module's faults are, on the scale of thermal findings, and says what to do.

The limits for inactive area follow a second-hand account of Köntges: under about 8 % of a cell costs nearly
nothing, and by 50 % the loss has climbed to the cell's whole substring.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from pvscope.wording import cell_name, counted
from pvscope_el.cell_judge import CellVerdict
from pvscope_el.patterns import Pattern

NO_ACTION, REPAIR, SAFETY = 1, 2, 3
_REPAIR_PERCENT, _SAFETY_PERCENT = 8, 50

_WATCH = "Photograph it again at the next inspection, since cracks can open."
_REPLACE = "Check the module for hot cells with a thermal camera, measure its power, and plan to replace it."
_URGENT = "Check the module with a thermal camera in full sun without delay, and replace it."
_ACTIONS = {
    "dark_substring": "Test the bypass diodes and the joints in the junction box, or replace the module.",
    "pid": (
        "Photograph the modules at both ends of its string at a tenth of the short-circuit current. "
        "Check the earthing, and ask the maker about recovery with an opposite voltage at night."
    ),
    "dead_cells": _REPLACE,
    "failed_busbar": (
        "Look for burn marks and hot joints at these cells, and plan to replace the module: "
        "if a cell's last ribbon fails, it can arc."
    ),
}


@dataclass(frozen=True)
class Rating:
    """A severity from 1 to 3, with the sentences that tell the user why and what to do."""

    severity: int
    rule: str
    action: str


def rate(verdicts: Mapping[tuple[int, int], CellVerdict], patterns: Sequence[Pattern]) -> Rating | None:
    """Rate a module by its most serious fault. Return None if it has no labelled cell and no pattern."""
    in_a_pattern = {place for pattern in patterns for place in pattern.cells}
    others = {place: each for place, each in verdicts.items() if each.labels and place not in in_a_pattern}
    ratings = [*map(_by_pattern, patterns), *_by_worst_cell(others)]
    return max(ratings, key=lambda rating: rating.severity, default=None)


def _by_pattern(pattern: Pattern) -> Rating:
    cells = counted(len(pattern.cells), "cell")
    finding = {
        "dark_substring": f"A substring is dark over {cells}; losing its power needs repair.",
        "pid": f"A patchwork of {cells} is dim towards the frame; this spreads, so it needs repair.",
        "dead_cells": f"No light comes from {cells}; a dead cell needs repair.",
        "failed_busbar": f"A busbar has failed in {cells}; it overloads the others, so it needs repair.",
    }
    return Rating(REPAIR, finding[pattern.name], _ACTIONS[pattern.name])


def _by_worst_cell(verdicts: Mapping[tuple[int, int], CellVerdict]) -> Iterator[Rating]:
    """Yield the rating of the worst cell, which alone sets the loss: small areas do not add up."""
    if not verdicts:
        return
    place = max(verdicts, key=lambda place: verdicts[place].inactive_share)
    # Rate the rounded figure that is shown, so that the text never says that 8 % is under 8 %.
    percent = round(100 * verdicts[place].inactive_share)
    finding = f"The worst cell, {cell_name(*place)}, is {percent} % inactive"
    if percent >= _SAFETY_PERCENT:
        rule = f"from {_SAFETY_PERCENT} % it takes up its substring's power as heat, which is a safety matter"
        yield Rating(SAFETY, f"{finding}; {rule}.", _URGENT)
    elif percent >= _REPAIR_PERCENT:
        rule = f"from {_REPAIR_PERCENT} % it limits its substring and needs repair"
        yield Rating(REPAIR, f"{finding}; {rule}.", _REPLACE)
    elif percent:
        yield Rating(NO_ACTION, f"{finding}; under {_REPAIR_PERCENT} % it costs next to nothing.", _WATCH)
    else:
        yield Rating(
            NO_ACTION, "No part of a cell is cut off, so the marks cost next to nothing yet.", _WATCH
        )
