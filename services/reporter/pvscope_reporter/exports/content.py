"""What report.html and the PDF share: the text on method and limits, and which findings get pictures."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice

from pvscope.contracts.labels import DEFECTS, SEVERITIES
from pvscope.v1.reporter_pb2 import Summary
from pvscope.wording import NO_BREAK, counted
from pvscope_reporter.domain.findings import Finding
from pvscope_reporter.domain.losses import is_module_specific

Ranked = tuple[int, Finding]

_SAFETY_MATTER = max(SEVERITIES)
_THERMOGRAPHY = (
    "A neural network outlined the modules in each frame, and each was judged against its neighbours. "
    "The kind of fault is less sure than that there is one. The three severities follow common practice; "
    "this report does not claim conformance with IEC TS 62446-3. A frame without temperatures gets no kelvin "
    "figure. Positions come from the drone's GPS, height and gimbal, over flat ground, and are not exact "
    "enough to tell one module from the next: use the picture for that."
)
_ELECTROLUMINESCENCE = (
    "Each module was found in its photo, straightened and cut into cells, and a neural network judged each "
    "cell. The network misses some defects and marks some sound cells, and it is surer of cracks and "
    "breakage than of the other three kinds. The confidence is the probability that the module's most "
    "clearly defective cell is defective."
)
_LOSSES = (
    f"Power is at standard test conditions, and each range is a 90{NO_BREAK}% interval. From an EL photo it "
    "is estimated by a circuit of the module's cells, corrected on modules whose power was measured. From a "
    "thermal frame it is modelled by the same circuit, and no measurements have checked it. The ranges of "
    "the totals add up those of the findings. It was assumed:"
)
_WEIGHTS = ", ".join(f"{defect.title.lower()} {defect.weight}" for defect in DEFECTS.values())
_SCORES = (
    "The dark area is the share of the cells' area that is close to the module's darkest level; busbars and "
    "a dim corner of the photo add to it. The damage score adds up the defective cells, each by its "
    f"probability and its gravest defect ({_WEIGHTS}). It is not a loss of power."
)


def split_by_priority(findings: Sequence[Finding], most: int) -> tuple[list[Ranked], list[Ranked]]:
    """Return the `most` findings that matter most, and the others, each with its rank from 1.

    `findings` are ranked by cost. A safety matter can cost little, so those get up to half of the places.
    """
    unsafe = (each for each in findings if each.diagnosis.severity == _SAFETY_MATTER)
    chosen = set(islice(dict.fromkeys(chain(islice(unsafe, most // 2), findings)), most))
    ranked = list(enumerate(findings, start=1))
    return [each for each in ranked if each[1] in chosen], [each for each in ranked if each[1] not in chosen]


def method_paragraphs(summary: Summary, *, with_scores: bool) -> Iterator[tuple[str, str]]:
    """Yield each paragraph's heading and text. The one on losses leads in to `general_assumptions`."""
    yield "Review.", f"{review_state(summary)} Look at a finding's picture before you act on it."
    if summary.ir.frames:
        yield "Thermography.", _THERMOGRAPHY
    if summary.el.photos:
        yield "Electroluminescence.", _ELECTROLUMINESCENCE
        if with_scores:
            yield "Dark area and damage score.", _SCORES
    if summary.losses.assumptions:
        yield "Power and money.", _LOSSES


def general_assumptions(summary: Summary) -> list[str]:
    """Return the losses' assumptions, except those about one module, which are shown with its finding."""
    return [each for each in summary.losses.assumptions if not is_module_specific(each)]


def review_state(summary: Summary) -> str:
    """Say how many of the findings people have checked."""
    waiting, confirmed, rejected, repaired = (
        summary.findings_by_status.get(status, 0) for status in ("open", "confirmed", "rejected", "repaired")
    )
    if not (confirmed or rejected or repaired):
        return "No person has checked these findings." if waiting else "No person has checked this result."
    checked = f"Reviewers confirmed {counted(confirmed, 'finding')}"
    checked += f"; {waiting:,} more {'is' if waiting == 1 else 'are'} not checked yet." if waiting else "."
    closed = {"rejected": rejected, "marked as repaired": repaired}
    left_out = " and ".join(f"{count:,} that they {verb}" for verb, count in closed.items() if count)
    return f"{checked} The figures leave out {left_out}." if left_out else checked
