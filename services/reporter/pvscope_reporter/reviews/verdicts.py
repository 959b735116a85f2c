"""What all the reviews of one module come to."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from pvscope.contracts.messages import optional_field
from pvscope.v1.power_pb2 import ModulePower
from pvscope.v1.review_pb2 import Review

CONFIRM, REJECT, RELABEL, ADD, SEVERITY, TIE, COMMENT, REPAIR, REOPEN = ACTIONS = (
    "confirm",
    "reject",
    "relabel",
    "add",
    "severity",
    "tie",
    "comment",
    "repaired",
    "reopen",
)
OPEN, CONFIRMED, REJECTED, REPAIRED, HEALTHY = STATUSES = (
    "open",
    "confirmed",
    "rejected",
    "repaired",
    "healthy",
)

Stored = tuple[Review, ModulePower | None]


@dataclass
class Verdict:
    reviews: list[Review] = field(default_factory=list)
    module: str = ""
    faulty: bool | None = None
    """None where that is left to the model, or to the cells."""
    label: str = ""
    relabelled: bool = False
    severity: int | None = None
    power: ModulePower | None = None
    """Of a thermal module, under `label`."""
    cells: list[Review] = field(default_factory=list)
    repaired: bool = False

    @property
    def is_judged(self) -> bool:
        return self.faulty is not None or bool(self.cells) or self.repaired

    @property
    def judged_at(self) -> str:
        judging = (each.created_at for each in self.reviews if each.action not in (COMMENT, TIE))
        return max(judging) if self.is_judged else ""

    def status(self, *, model_saw_fault: bool, has_fault: bool) -> str:
        """`has_fault` is what the picture shows with the corrections applied."""
        if self.faulty is False or not has_fault:
            return REJECTED if model_saw_fault else HEALTHY
        return REPAIRED if self.repaired else CONFIRMED if self.is_judged else OPEN


def verdict_of(reviews: Iterable[Stored]) -> Verdict:
    verdict = Verdict()
    for review, power in sorted(reviews, key=lambda each: (each[0].created_at, each[0].id)):
        if review.action == REOPEN:
            verdict = Verdict(verdict.reviews, verdict.module)
        else:
            _apply(verdict, review, power)
        verdict.reviews.append(review)
    return verdict


def _apply(verdict: Verdict, review: Review, power: ModulePower | None) -> None:
    if review.action == TIE:
        verdict.module = review.module
    elif review.action == REJECT:
        verdict.faulty, verdict.repaired = False, False
    elif review.of_cell:
        # From here on the cells tell, unless a person has named the module's fault.
        verdict.cells.append(review)
        if review.labels or verdict.faulty is not False:
            verdict.faulty = verdict.relabelled or None
        verdict.label = verdict.label if verdict.relabelled else ""
    elif review.action in (RELABEL, ADD):
        verdict.faulty, verdict.repaired, verdict.relabelled = True, False, True
        verdict.label, verdict.power = review.labels[0], power
    elif review.action != COMMENT:
        verdict.repaired = review.action == REPAIR or (verdict.repaired and review.action == SEVERITY)
        _hold_to_what_was_shown(verdict, review, power)
    if review.action in (RELABEL, ADD, SEVERITY):
        verdict.severity = optional_field(review, "severity") or verdict.severity


def _hold_to_what_was_shown(verdict: Verdict, review: Review, power: ModulePower | None) -> None:
    """So that a later model cannot undo what a person has agreed with."""
    if verdict.faulty is False and not review.model_label:
        return  # It was shown as healthy.
    if verdict.cells and not verdict.relabelled:
        verdict.faulty = None
        return
    if not verdict.label:
        verdict.label, verdict.power = review.model_label, power
    verdict.severity = verdict.severity or optional_field(review, "model_severity")
    verdict.faulty = bool(verdict.label)
