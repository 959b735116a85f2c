"""Which findings count, and what they add up to.

The reports call this on all findings of a scope. The console's read model calls it on each group of findings
that has changed, stores each finding's `Contribution`, and passes those back to `add_up` and `roll_up`.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from pvscope.contracts.names import short_hash
from pvscope_reporter.domain.findings import Finding
from pvscope_reporter.domain.losses import (
    Amount,
    IvCurve,
    Loss,
    is_module_specific,
    mismatch_losses,
    pricing_assumptions,
)
from pvscope_reporter.domain.model import BY_POSITION, ElDiagnosis, Inspection
from pvscope_reporter.domain.reviews import HEALTHY, REJECTED, REPAIRED, STATUSES

LEVELS = ("zone", "inverter", "string")
"""The levels of a plant's wiring by which totals are rolled up, the widest first."""

_MOST_ASSUMPTIONS = 20

Inspections = Mapping[tuple[str, str], Inspection]
"""By site and name."""

ItemT = TypeVar("ItemT")
KeyT = TypeVar("KeyT", bound=Hashable)


class Assessment:
    """Decides what counts among some findings, and sets their fields that depend on each other.

    1. Of several EL photos of a module in one inspection, one counts and the others are superseded.
    2. A fault counts until a reviewer rejects it or marks it as repaired.
    3. If a module has several faults, such as one in EL and one in a thermal frame, the greatest loss counts.
    4. Each string's mismatch loss is shared out among its faulty modules.

    Attributes:
        all: Every finding that was given, EL first.
        el_modules: The EL findings that are not superseded, with or without a fault.
        faults: Those with a fault that counts, the costliest first.
        closed: Those that are rejected or repaired.
        clean: The EL modules without a fault.
        glints: The warm spots that are reflections.
    """

    def __init__(self, findings: Sequence[Finding], curve_of: Callable[[Finding], IvCurve]) -> None:
        """`findings` must hold each `update_group` whole. `curve_of` is asked only for faults in strings."""
        el, thermal = [each for each in findings if each.is_el], [each for each in findings if not each.is_el]
        self.all = el + thermal
        self.el_modules = best_shots(el)
        current = self.el_modules + thermal
        _give_stable_ids(current)
        faults = [each for each in current if each.is_faulty]
        _count_each_module_once(faults)
        _share_out_mismatch(faults, curve_of)
        self.faults = sorted(faults, key=lambda each: each.order)
        self.closed = [each for each in current if each.status in (REJECTED, REPAIRED)]
        self.clean = [each for each in self.el_modules if each.status == HEALTHY]
        self.glints = [each for each in thermal if each.is_glint and each.status == HEALTHY]

    def in_total(self, inspections: Inspections) -> list[Finding]:
        """Return the findings whose losses make up a total over several inspections.

        A known module counts only as its latest inspection found it, even if that found it healthy.
        """
        counted = []
        seen = [*self.faults, *self.clean, *self.closed]
        for history in _grouped(seen, lambda each: (each.capture.site, _module_key(each))).values():
            latest = max(history, key=lambda each: _age(each, inspections)).capture.inspection
            current = (each for each in history if each.capture.inspection == latest)
            counted += [each for each in current if each.is_faulty and each.power and not each.counted_in]
        return counted

    def assumptions(self, of_power_estimates: Sequence[str]) -> list[str]:
        """Say what the losses rest on, and what the sums leave out."""
        plants = dict.fromkeys(each.site.plant for each in self.faults)
        texts = [text for plant in plants for text in pricing_assumptions(plant)]
        if any(each.power is None for each in self.faults):
            texts.append(
                "Some findings have no power, and are in no sum. Check that power-estimator runs, "
                "and send again what was analysed before it did."
            )
        distinct = dict.fromkeys([*texts, *of_power_estimates])
        # A large flight has dozens about single modules, which must not crowd out the general ones.
        kept = sorted(distinct, key=is_module_specific)[:_MOST_ASSUMPTIONS]
        return [text for text in distinct if text in kept]


def update_group(finding: Finding) -> str:
    """Name the group of findings that can change this one: those of its string, or else of its module.

    The name is stored in the read model, so it must stay the same from release to release.
    """
    string = finding.module and finding.module.string
    members = string or finding.module_name or [finding.sighting.key.id]
    return short_hash(repr((finding.capture.site, finding.capture.inspection, members)))


def best_shots(el: Iterable[Finding]) -> list[Finding]:
    """Choose one EL photo for each module and inspection: the last that was judged, or else the clearest."""
    chosen = []
    for shots in _grouped(el, _module_in_inspection).values():
        shots.sort(key=lambda each: (each.capture.name, each.sighting.key))
        best = max(shots, key=_merit_of_shot)
        best.shots = [shot.capture.name for shot in shots]
        for shot in shots:
            shot.is_superseded = shot is not best
        chosen.append(best)
    return chosen


def module_histories(el: Iterable[Finding], inspections: Inspections) -> list[list[Finding]]:
    """Return each known module's EL findings, the oldest first, if more than one inspection shows it."""
    known = (each for each in best_shots(el) if each.module)
    by_module = _grouped(known, lambda each: (each.capture.site, each.module_name))
    histories = (by_module[key] for key in sorted(by_module) if len(by_module[key]) > 1)
    return [sorted(steps, key=lambda each: _age(each, inspections)) for steps in histories]


def counts_as_module(kind: str, status: str) -> bool:
    """Tell whether a finding is among an inspection's modules by status.

    Thermal frames give a finding only for a module that stands out, so a count of their healthy modules
    would be far too low, and is left out.
    """
    return status in STATUSES and (kind == "el" or status != HEALTHY)


class Contribution(NamedTuple):
    """What one finding adds to a total."""

    severity: int
    relative_loss: float
    """In nameplates of one module."""
    loss: Loss
    currency: str
    mismatch_w: float | None


def contribution_of(finding: Finding) -> Contribution:
    counts = finding.is_faulty and not (finding.is_superseded or finding.counted_in)
    loss, plant = finding.loss if counts else Loss(), finding.site.plant
    currency = plant.economics.currency if plant and loss.yearly_money else ""
    relative_loss = finding.relative_loss.likely if counts else 0.0
    return Contribution(finding.diagnosis.severity, relative_loss, loss, currency, finding.mismatch_w)


@dataclass(frozen=True)
class Totals:
    """A sum is None if no finding has that figure. Its interval adds up the findings' own."""

    findings: int
    worst_severity: int
    modules_lost: float
    """The sum of the relative losses: two modules at half their power are one module lost."""
    watts: Amount | None
    yearly_kwh: Amount | None
    yearly_money: Mapping[str, Amount]
    """By currency, since a scope can span several plant files."""
    mismatch_w: float | None

    @property
    def money_in_one_currency(self) -> tuple[str, Amount | None]:
        """The currency and the yearly money, or neither if there are several currencies."""
        return next(iter(self.yearly_money.items())) if len(self.yearly_money) == 1 else ("", None)


def add_up(contributions: Sequence[Contribution]) -> Totals:
    """Add up some findings. The sums are exact, so they do not depend on the order."""
    priced = _grouped((each for each in contributions if each.loss.yearly_money), lambda each: each.currency)
    money = {currency: _sum(each.loss.yearly_money for each in same) for currency, same in priced.items()}
    mismatch = [each.mismatch_w for each in contributions if each.mismatch_w is not None]
    return Totals(
        findings=len(contributions),
        worst_severity=max((each.severity for each in contributions), default=0),
        modules_lost=math.fsum(each.relative_loss for each in contributions),
        watts=_sum(each.loss.watts for each in contributions),
        yearly_kwh=_sum(each.loss.yearly_kwh for each in contributions),
        yearly_money={currency: amount for currency, amount in money.items() if amount},
        mismatch_w=math.fsum(mismatch) if mismatch else None,
    )


Wiring = tuple[str, ...]
"""The names of a zone, an inverter and a string, or the first one or two of them. Any may be empty."""


def roll_up(wired: Sequence[tuple[Wiring, Contribution]], level: str) -> list[tuple[Wiring, Totals]]:
    """Add up findings by zone, inverter or string, the costliest first."""
    depth = LEVELS.index(level) + 1
    parts = _grouped((each for each in wired if each[0][depth - 1]), lambda each: each[0][:depth])
    totals = {names: add_up([contribution for _, contribution in part]) for names, part in parts.items()}

    def costliest_first(item: tuple[Wiring, Totals]) -> tuple[float, float, Wiring]:
        names, total = item
        return -(total.watts.likely if total.watts else 0), -total.modules_lost, names

    return sorted(totals.items(), key=costliest_first)


def _give_stable_ids(findings: Iterable[Finding]) -> None:
    """Give each known module's stable id to one of its findings of each kind.

    Of a module's EL photos, only the one that `best_shots` chose is among `findings`. Thermal frames that do
    not overlap can give a module several findings. The model's most severe one then gets the id, so rejecting
    it does not pass the id on. But if only GPS puts several on one module, they are different modules, and
    none gets it.
    """
    for stable_id, same in _grouped(findings, lambda each: each.stable_id).items():
        certain = [each for each in same if each.match.matched_by != BY_POSITION or len(same) == 1]
        if stable_id and certain:
            max(certain, key=_severity_rank).id = stable_id


def _severity_rank(finding: Finding) -> tuple[bool, int, float, float, str]:
    seen = finding.sighting.diagnosis
    delta_t_k, confidence = (0, 0) if isinstance(seen, ElDiagnosis) else (seen.delta_t_k, seen.confidence)
    return seen.is_faulty, seen.severity, delta_t_k, confidence, finding.sighting.key.id


def _count_each_module_once(faults: Iterable[Finding]) -> None:
    for same in _grouped((each for each in faults if each.power), _module_in_inspection).values():
        same.sort(key=lambda each: (-each.relative_loss.likely, each.sighting.key.id))
        # Two thermal findings that GPS puts on one module are still two modules.
        by_position = [each for each in same if each.match.matched_by == BY_POSITION]
        greatest, *others = (each for each in same if each not in by_position[1:])
        for other in others:
            other.counted_in = greatest.id


def _share_out_mismatch(faults: Iterable[Finding], curve_of: Callable[[Finding], IvCurve]) -> None:
    in_strings = (each for each in faults if each.module and each.module.string and each.loss.watts)
    for string in _grouped(in_strings, update_group).values():
        length = (string[0].listed and string[0].listed.string_length) or 0
        shares = mismatch_losses([curve_of(each) for each in string], length).tolist()
        for finding, share in zip(string, shares, strict=True):
            finding.mismatch_w = max(share, 0.0) * (finding.rated_power_w or 0)


def _merit_of_shot(shot: Finding) -> tuple[str, float]:
    quality = shot.diagnosis.shot_quality if isinstance(shot.diagnosis, ElDiagnosis) else 0
    return shot.verdict.judged_at if shot.verdict else "", quality


def _module_key(finding: Finding) -> str:
    """Tell modules apart within a site. Each sighting of an unknown module counts as another module."""
    return finding.module_name or finding.sighting.key.id


def _module_in_inspection(finding: Finding) -> tuple[str, str, str]:
    return finding.capture.site, finding.capture.inspection, _module_key(finding)


def _age(finding: Finding, inspections: Inspections) -> tuple[int, str]:
    inspection = inspections.get((finding.capture.site, finding.capture.inspection))
    return inspection.order if inspection else (0, finding.capture.inspection)


def _sum(amounts: Iterable[Amount | None]) -> Amount | None:
    known = [each for each in amounts if each]
    return Amount(*map(math.fsum, zip(*known, strict=True))) if known else None


def _grouped(items: Iterable[ItemT], key: Callable[[ItemT], KeyT]) -> dict[KeyT, list[ItemT]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups
