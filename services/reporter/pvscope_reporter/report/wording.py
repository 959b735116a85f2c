"""Figures as a reader wants them: with their unit, and with no more digits than they deserve."""

import re
from collections.abc import Callable, Iterable

from markupsafe import Markup, escape

from pvscope.el_labels import DEFECTS, PATTERNS
from pvscope.ir_labels import FAULTS
from pvscope.v1.reporter_pb2 import Finding
from pvscope.wording import NO_BREAK, figure, money, power

_LONGEST_PAYBACK_YEARS = 30


def percent(share: float, digits: int = 0) -> str:
    return f"{100 * share:.{digits}f}{NO_BREAK}%"


def certainty(probability: float) -> str:
    """Never 100 %: no model is that sure."""
    return percent(min(probability, 0.99))


def span(ends: Iterable[float]) -> str:
    return " to ".join(map(figure, ends))


def size(count: int) -> str:
    unit, scale = next(each for each in (("GB", 1e9), ("MB", 1e6), ("kB", 0)) if abs(count) >= each[1])
    return f"{figure(count / (scale or 1e3))}{NO_BREAK}{unit}"


def years(count: float) -> str:
    stated = f"over {_LONGEST_PAYBACK_YEARS}" if count > _LONGEST_PAYBACK_YEARS else figure(count)
    return f"{stated}{NO_BREAK}years"


def prose(text: str) -> Markup:
    """A message that was written for the terminal, with its `commands` set as code. All else stays text."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def fault_title(finding: Finding) -> str:
    if finding.kind == "ir":
        return FAULTS[finding.label][0]
    return PATTERNS[finding.patterns[0].name][0] if finding.patterns else DEFECTS[finding.label].title


FILTERS: dict[str, Callable[..., str]] = {
    "number": "{:,}".format,
    **{
        each.__name__: each
        for each in (certainty, fault_title, figure, money, percent, power, prose, size, span, years)
    },
}
