"""A finding: one module in one inspection, as the model saw it and as its reviewers judged it."""

from dataclasses import dataclass, field
from typing import Self

from pvscope.contracts.labels import DEFECTS, FAULTS, PATTERNS, SEVERITIES
from pvscope.contracts.names import MAX_LABEL, MAX_TEXT, checked_choice, checked_text, short_hash
from pvscope.errors import InputError
from pvscope.plant import PlantModule
from pvscope_reporter.domain import reviews
from pvscope_reporter.domain.losses import Amount, Loss, PowerEstimate, loss_of
from pvscope_reporter.domain.model import (
    Capture,
    Diagnosis,
    ElDiagnosis,
    Module,
    ModuleMatch,
    Sighting,
    SightingKey,
    Site,
    ThermalDiagnosis,
)
from pvscope_reporter.domain.reviews import CONFIRMED, HEALTHY, OPEN, REJECTED, Review, Verdict

LABELS = {"el": (*DEFECTS, *PATTERNS), "ir": tuple(FAULTS)}
"""The faults that a reviewer can give a whole module, by the kind of picture."""

Order = tuple[float, float, float, bool, float, float, float, str, str, str, str]

_MOST_REVIEWS = 1000


def module_finding_id(module_id: str, kind: str, inspection: str) -> str:
    """Return the id of a known module's finding. It names no picture, so a better one does not change it."""
    return f"{module_id}-{kind}-{short_hash(inspection)[:8]}"


@dataclass(slots=True, eq=False)
class Finding:
    """One module in one inspection, by one kind of picture.

    A module without a fault is a Finding too, with the status "healthy", since a reviewer can give it one.
    The fields from `id` on depend on the module's other findings, and `totals.Assessment` sets them.
    """

    site: Site
    sighting: Sighting
    """The module's best view, with the model's own diagnosis."""
    views: tuple[SightingKey, ...]
    """All sightings that the finding rests on, which are called its views. EL findings have one."""
    match: ModuleMatch
    verdict: Verdict | None
    diagnosis: Diagnosis
    """With the verdict applied."""
    power: PowerEstimate | None

    id: str
    """`module_finding_id` for a known module's main finding, and otherwise the id of `sighting`."""
    is_superseded: bool = False
    """Another EL photo of the same module counts in place of this one."""
    shots: list[str] = field(default_factory=list)
    """The names of all EL photos of the module, on the one that counts."""
    counted_in: str = ""
    """The id of another finding of the same module, which carries the module's loss."""
    mismatch_w: float | None = None
    """What the module's string loses through it, on top of the module's own loss."""

    @classmethod
    def of(
        cls,
        site: Site,
        sighting: Sighting,
        power: PowerEstimate | None = None,
        verdict: Verdict | None = None,
        *,
        views: tuple[SightingKey, ...] = (),
        corrected_el: ElDiagnosis | None = None,
    ) -> Self:
        """Identify a sighting's module, and apply the reviewers' verdict.

        Args:
            power: What power-estimator made of the model's diagnosis.
            views: All views of a module that several thermal frames show.
            corrected_el: An EL diagnosis with the verdict applied, which takes the photo's grid of cells.
        """
        diagnosis = corrected_el or sighting.diagnosis
        if verdict and isinstance(diagnosis, ThermalDiagnosis):
            diagnosis = verdict.correct_thermal(diagnosis)
        named = verdict.module if verdict else ""
        match = site.match_name(named) if named else site.match_sighting(sighting)
        key = sighting.key
        finding = cls(site, sighting, views or (key,), match, verdict, diagnosis, power, key.id)
        if review := finding.priced_by:
            finding.power = review.power
        return finding

    @property
    def capture(self) -> Capture:
        return self.sighting.capture

    @property
    def module(self) -> Module | None:
        return self.match.module

    @property
    def listed(self) -> PlantModule | None:
        """The module's entry in the plant file."""
        return self.match.module.listed if self.match.module else None

    @property
    def module_name(self) -> str:
        """The name that is the same in every sighting of the module. Empty if the module is unknown."""
        return self.match.module.name if self.match.module else ""

    @property
    def display_name(self) -> str:
        """The module's name as the uploader spelt it, unless a reviewer has named the module since."""
        is_named_by_review = self.verdict and self.verdict.module
        return self.module_name if is_named_by_review else self.capture.module or self.module_name

    @property
    def stable_id(self) -> str | None:
        """The id that it gets if it is its module's main finding. None if the module is unknown."""
        module, capture = self.module, self.capture
        return module_finding_id(module.id, capture.kind, capture.inspection) if module else None

    @property
    def is_el(self) -> bool:
        return isinstance(self.diagnosis, ElDiagnosis)

    @property
    def is_glint(self) -> bool:
        """The model took it for a reflection, whatever a reviewer has said since."""
        return isinstance(self.sighting.diagnosis, ThermalDiagnosis) and self.sighting.diagnosis.is_glint

    @property
    def priced_by(self) -> Review | None:
        """The review that has the module's power, if it relabelled a thermal finding."""
        modelled, corrected = self.sighting.diagnosis, self.diagnosis
        if isinstance(modelled, ElDiagnosis) or isinstance(corrected, ElDiagnosis) or not self.verdict:
            return None
        return self.verdict.labelled_by if corrected.label != modelled.label else None

    @property
    def status(self) -> str:
        if self.verdict is None:
            return OPEN if self.diagnosis.is_faulty else HEALTHY
        model_saw_fault = self.sighting.diagnosis.is_faulty
        return self.verdict.status(model_saw_fault=model_saw_fault, has_fault=self.diagnosis.is_faulty)

    @property
    def is_faulty(self) -> bool:
        """It has a fault that is neither rejected nor repaired."""
        return self.status in (OPEN, CONFIRMED)

    @property
    def relative_loss(self) -> Amount:
        return self.power.relative_loss if self.power else Amount(0.0, 0.0, 0.0)

    @property
    def rated_power_w(self) -> float | None:
        if self.power is None or (module_type := self.site.type_of(self.module)) is None:
            return None
        return module_type.rated_power_w or self.power.rated_power_w

    @property
    def loss(self) -> Loss:
        """The module's own loss. It is empty without a plant file or a fault, or if `counted_in` has it."""
        if self.site.plant is None or self.counted_in or not self.is_faulty:
            return Loss()
        return loss_of(self.relative_loss.times(self.rated_power_w), self.site.plant.economics)

    @property
    def order(self) -> Order:
        """The sort key of every list: the costliest first, then thermal faults, which may be unsafe."""
        watts, kwh, money = (-amount.likely if amount else 0.0 for amount in self.loss)
        diagnosis, capture = self.diagnosis, self.capture
        if isinstance(diagnosis, ElDiagnosis):
            rank = -self.relative_loss.likely, -float(diagnosis.severity), -diagnosis.damage_score
        else:
            rank = -float(diagnosis.severity), -diagnosis.delta_t_k, -diagnosis.confidence
        names = capture.site, capture.inspection, capture.name, self.sighting.key.id
        return money, kwh, watts, self.is_el, *rank, *names

    def checked_review(self, draft: Review) -> Review:
        """Check that a new review makes sense for this finding, and keep only the fields of its action.

        Raises:
            InputError: With the cause and the remedy.
        """
        action = checked_choice("action", draft.action, reviews.ACTIONS)
        if not draft.author:
            raise InputError("A review needs its author. Give your name.")
        if self.verdict and len(self.verdict.reviews) >= _MOST_REVIEWS:
            raise InputError(f"This module has reached the limit of {_MOST_REVIEWS:,} reviews.")
        comment = checked_text("comment", draft.comment.strip(), MAX_TEXT)
        if action == reviews.COMMENT and not comment:
            raise InputError("The comment is empty. Write one.")
        has_fault = self.diagnosis.is_faulty and self.status != REJECTED
        if action in (reviews.SEVERITY, reviews.REPAIR) and not has_fault:
            raise InputError("This module has no fault. Add or confirm one first.")
        names_fault = action in (reviews.RELABEL, reviews.ADD)
        labels = self._checked_labels(draft) if names_fault else []
        sets_severity = action == reviews.SEVERITY or (names_fault and draft.severity is not None)
        if sets_severity and draft.severity not in SEVERITIES:
            raise InputError("A severity is 1, 2 or 3. Give one of them.")
        return Review(
            action,
            author=draft.author,
            comment=comment,
            sampled=draft.sampled,
            of_cell=names_fault and draft.of_cell,
            labels=labels,
            severity=draft.severity if sets_severity else None,
            module=self._checked_module(draft.module) if action == reviews.TIE else "",
        )

    def _checked_labels(self, draft: Review) -> list[str]:
        if draft.of_cell and not self.is_el:
            raise InputError("Only the modules of an EL photo have cells to label. Leave the cell out.")
        known = tuple(DEFECTS) if draft.of_cell else LABELS[self.capture.kind]
        labels = [label for label in known if label in draft.labels]
        if set(labels) != set(draft.labels) or not (draft.of_cell or len(labels) == 1):
            raise InputError(f"Give {'any' if draft.of_cell else 'one'} of these labels: {', '.join(known)}.")
        return labels

    def _checked_module(self, name: str) -> str:
        name, plant = checked_text("module", name.strip(), MAX_LABEL), self.site.plant
        if not name or plant is None or not plant.modules:
            return name
        module = self.site.match_name(name).module
        if module is None or module.listed is None:
            example = plant.modules[0].id
            raise InputError(
                f"The plant file has no module {name!r}. Give its serial, or its id, such as {example}."
            )
        return module.name
