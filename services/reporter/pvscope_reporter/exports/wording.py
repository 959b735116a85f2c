"""Figures as a reader wants them: with their unit, and with no more digits than they deserve."""

import re
from collections.abc import Callable, Iterable

from markupsafe import Markup, escape

from pvscope.v1.reporter_pb2 import Finding
from pvscope.v1.review_pb2 import Review
from pvscope.wording import NO_BREAK, figure, money, power
from pvscope_reporter.app.messages import fault_title, label_title, sighting_id

_LONGEST_PAYBACK_YEARS = 30


def percent(share: float, digits: int = 0) -> str:
    return f"{100 * share:.{digits}f}{NO_BREAK}%"


def certainty(probability: float) -> str:
    """Never 100 %: no model is that sure."""
    return percent(min(probability, 0.99))


def span(ends: Iterable[float]) -> str:
    return " to ".join(map(figure, ends))


def money_span(ends: Iterable[float]) -> str:
    """Each end is rounded as an amount is, so that none seems to lie outside its own range."""
    return " to ".join(money(end, "") for end in ends)


def size(count: int) -> str:
    unit, scale = next(each for each in (("GB", 1e9), ("MB", 1e6), ("kB", 0)) if abs(count) >= each[1])
    return f"{figure(count / (scale or 1e3))}{NO_BREAK}{unit}"


def years(count: float) -> str:
    stated = f"over {_LONGEST_PAYBACK_YEARS}" if count > _LONGEST_PAYBACK_YEARS else figure(count)
    return f"{stated}{NO_BREAK}years"


def prose(text: str) -> Markup:
    """A message that was written for the terminal, with its `commands` set as code. All else stays text."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def own_loss(finding: Finding) -> str:
    """In watts, or else as a share of the nameplate. Empty where it is unknown, or counted elsewhere."""
    if finding.HasField("loss_w"):
        return power(finding.loss_w)
    is_known = finding.HasField("relative_power") and not finding.counted_in
    return percent(max(1 - finding.relative_power, 0)) if is_known else ""


def review_summary(review: Review) -> str:
    """What the reviewer did, as a sentence without its subject."""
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


FILTERS: dict[str, Callable[..., str]] = {
    "number": "{:,}".format,
    **{
        each.__name__: each
        for each in (
            certainty,
            fault_title,
            figure,
            label_title,
            money,
            money_span,
            percent,
            power,
            prose,
            review_summary,
            sighting_id,
            size,
            span,
            years,
        )
    },
}
