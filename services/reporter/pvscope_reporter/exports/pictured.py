"""Which findings get their pictures, so that a report of any plant stays small enough to open."""

from collections.abc import Sequence
from itertools import chain, islice

from pvscope.contracts.labels import SEVERITIES
from pvscope_reporter.domain.findings import Finding as Entry

Ranked = tuple[int, Entry]

_SAFETY_MATTER = max(SEVERITIES)


def with_and_without_pictures(findings: Sequence[Entry], most: int) -> tuple[list[Ranked], list[Ranked]]:
    """A safety matter can cost little, so up to half of the places are kept for those."""
    unsafe = (each for each in findings if each.diagnosis.severity == _SAFETY_MATTER)
    chosen = set(islice(dict.fromkeys(chain(islice(unsafe, most // 2), findings)), most))
    ranked = list(enumerate(findings, start=1))
    return [each for each in ranked if each[1] in chosen], [each for each in ranked if each[1] not in chosen]
