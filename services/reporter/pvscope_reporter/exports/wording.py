"""Figures and reviews in words, and the Jinja environment that offers them to the report and the console."""

import re
from collections.abc import Iterable

import jinja2
from markupsafe import Markup, escape

from pvscope import __version__
from pvscope.contracts.labels import DEFECTS, FAULTS, PATTERNS, REGIONS, SEVERITIES
from pvscope.v1 import reporter_pb2 as pb
from pvscope.v1.review_pb2 import Review
from pvscope.wording import ALARM_TITLES, NO_BREAK, cell_name, counted, decibels, figure, money, power
from pvscope_reporter.app.messages import fault_title, label_title, sighting_id

_LONGEST_PAYBACK_YEARS = 30


def template_environment(package: str) -> jinja2.Environment:
    """Set up Jinja for a package's `templates` folder. Each filter has the name of its function."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=True,
        extensions=["jinja2.ext.loopcontrols"],
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    of_figures = certainty, counted, decibels, figure, money, money_span, percent, power, size, span, years
    of_texts = fault_title, label_title, prose, review_summary, sighting_id
    environment.filters.update({each.__name__: each for each in of_figures + of_texts}, number="{:,}".format)
    environment.globals.update(defects=DEFECTS, patterns=PATTERNS, regions=REGIONS, faults=FAULTS)
    environment.globals.update(severities=SEVERITIES, alarm_titles=ALARM_TITLES)
    environment.globals.update(version=__version__, cell_name=cell_name)
    return environment


def percent(share: float, digits: int = 0) -> str:
    return f"{100 * share:.{digits}f}{NO_BREAK}%"


def certainty(probability: float) -> str:
    """Format a probability as a percentage of at most 99, since no model is ever certain."""
    return percent(min(probability, 0.99))


def span(ends: Iterable[float]) -> str:
    return " to ".join(map(figure, ends))


def money_span(ends: Iterable[float]) -> str:
    """Format a range with the same rounding as its amount, which could otherwise seem to lie outside it."""
    return " to ".join(money(end, "") for end in ends)


def size(byte_count: int) -> str:
    large_units = (each for each in (("GB", 1e9), ("MB", 1e6)) if abs(byte_count) >= each[1])
    unit, scale = next(large_units, ("kB", 1e3))
    return f"{figure(byte_count / scale)}{NO_BREAK}{unit}"


def years(count: float) -> str:
    stated = f"over {_LONGEST_PAYBACK_YEARS}" if count > _LONGEST_PAYBACK_YEARS else figure(count)
    return f"{stated}{NO_BREAK}years"


def prose(text: str) -> Markup:
    """Escape a message that was written for the terminal as HTML, and set its `commands` as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def own_loss(message: pb.Finding) -> str:
    """Format a loss in watts, or else as a share of the nameplate. Empty if unknown or counted elsewhere."""
    if message.HasField("loss_w"):
        return power(message.loss_w)
    is_known = message.HasField("relative_power") and not message.counted_in
    return percent(max(1 - message.relative_power, 0)) if is_known else ""


def review_summary(review: Review) -> str:
    """Say what the reviewer did, as a sentence without its subject."""
    named = " and ".join(label_title(label).lower() for label in review.labels) or "healthy"
    was = f", where the model saw {label_title(review.model_label).lower()}"
    if review.of_cell:
        return f"Labelled a cell as {named}."
    return {
        "confirm": "Confirmed it." if review.model_label else "Confirmed it as it was shown.",
        "reject": "Rejected it.",
        "relabel": f"Relabelled it as {named}{was}.",
        "add": f"Added it as {named}{was}.",
        "severity": f"Set its severity to {review.severity}.",
        "tie": f"Tied it to {review.module}." if review.module else "Undid its tie to a module.",
        "repaired": "Marked it as repaired.",
        "reopen": "Reopened it.",
    }.get(review.action, "")
