"""What people say of a module, and the verdict that all of it adds up to.

Reviews are never changed or removed. A later one overrides an earlier one, so a verdict is found by applying
a module's reviews in the order in which they were made.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pvscope_reporter.domain.losses import PowerEstimate
from pvscope_reporter.domain.model import SightingKey, ThermalDiagnosis

# AddReviewRequest in console.proto explains each action. "tie" names the module that a picture shows.
ACTIONS = ("confirm", "reject", "relabel", "add", "severity", "tie", "comment", "repaired", "reopen")
CONFIRM, REJECT, RELABEL, ADD, SEVERITY, TIE, COMMENT, REPAIR, REOPEN = ACTIONS

STATUSES = ("open", "confirmed", "rejected", "repaired", "healthy")
OPEN, CONFIRMED, REJECTED, REPAIRED, HEALTHY = STATUSES

BY_A_REVIEWER = "A reviewer decided this."
# The severity of a fault that was added without one. A person thought it worth naming.
_DEFAULT_SEVERITY = 2
_ADVICE_BY_SEVERITY = {
    1: "Look at it again in the next inspection.",
    2: "Have it checked on site, and repaired or replaced in time.",
    3: "Have it checked on site at once: it may be a matter of safety.",
}


class Point(NamedTuple):
    """Pixels from the top left corner of a picture."""

    x: float = 0
    y: float = 0


@dataclass(frozen=True, slots=True)
class Review:
    """One thing that a person said of a module. review.proto explains the fields that it shares.

    It names a point in a picture and not a finding, so it still applies when a new model outlines and
    numbers that picture's modules differently.
    """

    action: str
    id: str = ""
    author: str = ""
    created_at: str = ""
    site: str = ""
    inspection: str = ""
    kind: str = ""
    capture_id: str = ""
    point: Point = field(default_factory=Point)
    of_cell: bool = False
    labels: Sequence[str] = ()
    severity: int | None = None
    module: str = ""
    comment: str = ""
    sampled: bool = False
    model_version: str = ""
    model_label: str = ""
    """The fault that the model saw when the review was made. Empty if it saw none."""
    model_severity: int | None = None
    power: PowerEstimate | None = None
    """A thermal module's power with the fault that this review names or agrees with."""


class Rating(NamedTuple):
    """A severity, with the rule that it follows from and the action that it calls for."""

    severity: int
    rule: str
    action: str


@dataclass
class Verdict:
    """The outcome of all reviews of one module."""

    reviews: list[Review] = field(default_factory=list)
    """All of them, the earliest first, including those that a `reopen` has undone."""
    module: str = ""
    """The module that a reviewer says the picture shows."""
    faulty: bool | None = None
    """None leaves it to the model, or to the corrected cells."""
    label: str = ""
    relabelled: bool = False
    """A person chose `label`. Otherwise it is the model's label, which a person agreed with."""
    labelled_by: Review | None = None
    """The review that set `label`. It has the module's power with that fault."""
    severity: int | None = None
    cells: list[Review] = field(default_factory=list)
    """Those reviews that correct single cells of an EL photo."""
    repaired: bool = False

    @property
    def is_judged(self) -> bool:
        return self.faulty is not None or bool(self.cells) or self.repaired

    @property
    def judged_at(self) -> str:
        """The time of the last review that was more than a remark or a name. Empty if none stands."""
        times = (review.created_at for review in self.reviews if review.action not in (COMMENT, TIE))
        return max(times) if self.is_judged else ""

    def status(self, *, model_saw_fault: bool, has_fault: bool) -> str:
        """Return one of STATUSES. `has_fault` is what the picture shows with the corrections applied."""
        if self.faulty is False or not has_fault:
            return REJECTED if model_saw_fault else HEALTHY
        return REPAIRED if self.repaired else CONFIRMED if self.is_judged else OPEN

    def rating(self, model_severity: int, *, is_fault_changed: bool) -> Rating | None:
        """Return the reviewers' rating of a faulty module, or None if the model's own still holds."""
        severity = self.severity or model_severity or _DEFAULT_SEVERITY
        if severity == model_severity and not is_fault_changed:
            return None
        return Rating(severity, BY_A_REVIEWER, _ADVICE_BY_SEVERITY[severity])

    def correct_thermal(self, diagnosis: ThermalDiagnosis) -> ThermalDiagnosis:
        """Apply the verdict to the model's diagnosis. A rejected one is kept, to show what was rejected."""
        if not self.faulty:
            return diagnosis
        is_changed = self.label != diagnosis.label
        rating = self.rating(diagnosis.severity, is_fault_changed=is_changed)
        return replace(
            diagnosis,
            label=self.label,
            severity=rating.severity if rating else diagnosis.severity,
            confidence=1.0 if is_changed else diagnosis.confidence,
            is_glint=False,
        )


def verdict_of(reviews: Iterable[Review]) -> Verdict:
    verdict = Verdict()
    for review in sorted(reviews, key=lambda each: (each.created_at, each.id)):
        if review.action == REOPEN:
            verdict = Verdict(verdict.reviews, verdict.module)
        else:
            _apply(verdict, review)
        verdict.reviews.append(review)
    return verdict


def judgements(reviews: Iterable[Review]) -> list[Review]:
    """Return the reviews since the last `reopen` that say whether it has a fault, the earliest first."""
    standing: list[Review] = []
    for review in verdict_of(reviews).reviews:
        if review.action == REOPEN:
            standing.clear()
        elif review.action not in (COMMENT, TIE):
            standing.append(review)
    return standing


def settles(judging: Sequence[Review]) -> bool:
    """Tell whether judgements decide the whole module. Clearing one cell says nothing of the others."""
    latest_of_cell = {each.point: each for each in judging if each.of_cell}
    return any(not each.of_cell for each in judging) or any(each.labels for each in latest_of_cell.values())


def reviews_of_views(
    reviews: Mapping[SightingKey, Sequence[Review]],
    faulty_views: Iterable[SightingKey],
    other_views: Iterable[SightingKey],
) -> list[Review]:
    """Gather the reviews of a module that several thermal frames show.

    Confirming that one frame rightly shows no fault says nothing against the frames that do show one, so
    such a review is left out.
    """
    elsewhere = (review for view in other_views for review in reviews.get(view, ()))
    return [
        *(review for view in faulty_views for review in reviews.get(view, ())),
        *(review for review in elsewhere if review.action != CONFIRM or review.model_label),
    ]


def _apply(verdict: Verdict, review: Review) -> None:
    if review.action == TIE:
        verdict.module = review.module
    elif review.action == REJECT:
        verdict.faulty, verdict.repaired = False, False
    elif review.of_cell:
        # From here on the cells decide, unless a person has named the fault of the whole module.
        verdict.cells.append(review)
        if review.labels or verdict.faulty is not False:
            verdict.faulty = True if verdict.relabelled else None
        verdict.label = verdict.label if verdict.relabelled else ""
    elif review.action in (RELABEL, ADD):
        verdict.faulty, verdict.repaired, verdict.relabelled = True, False, True
        verdict.label, verdict.labelled_by = review.labels[0], review
    elif review.action != COMMENT:
        verdict.repaired = review.action == REPAIR or (verdict.repaired and review.action == SEVERITY)
        _keep_what_was_shown(verdict, review)
    if review.action in (RELABEL, ADD, SEVERITY):
        verdict.severity = review.severity or verdict.severity


def _keep_what_was_shown(verdict: Verdict, review: Review) -> None:
    """Copy the diagnosis that a person agreed with into the verdict, so that a later model cannot undo it."""
    if verdict.faulty is False and not review.model_label:
        return  # The module was shown as healthy, and stays so.
    if verdict.cells and not verdict.relabelled:
        verdict.faulty = None
        return
    if not verdict.label:
        verdict.label, verdict.labelled_by = review.model_label, review
    verdict.severity = verdict.severity or review.model_severity
    verdict.faulty = bool(verdict.label)
