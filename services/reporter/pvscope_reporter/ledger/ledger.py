"""The modules of one scope, each once an inspection, the costliest first."""

from collections.abc import Callable, Container, Iterable, Iterator
from functools import cache, cached_property, partial

from pvscope.contracts.messages import optional_field
from pvscope.errors import InputError, NotFoundError
from pvscope.plant import Plant
from pvscope.storage.object_store import ObjectStore
from pvscope.storage.plants import fetch_plant
from pvscope.v1.power_pb2 import ModulePower
from pvscope.v1.reporter_pb2 import Finding, History, HistoryStep, LossSummary, UnmatchedPhoto
from pvscope_reporter.el.findings import finding_of
from pvscope_reporter.el.stored import ElResults, SightingHead
from pvscope_reporter.findings import MOST_NAMES, finding_id
from pvscope_reporter.ir.findings import ThermalFinding
from pvscope_reporter.ledger import counting, figures
from pvscope_reporter.ledger.entries import Entry
from pvscope_reporter.ledger.ties import tie_by_review, tie_to_module
from pvscope_reporter.power import PowerFigures, PowerResults, is_of_one_module
from pvscope_reporter.reviews import applying
from pvscope_reporter.reviews.stored import ReviewResults
from pvscope_reporter.reviews.verdicts import HEALTHY, REJECTED, REPAIRED, Verdict, verdict_of

_MOST_ASSUMPTIONS = 20


class Ledger:
    def __init__(
        self,
        el: ElResults,
        merged: Callable[[], Iterable[ThermalFinding]],
        power: PowerResults,
        reviews: ReviewResults,
        store: ObjectStore,
        *,
        beginnings: Callable[[], counting.Beginnings] = dict,
        only: Container[str] | None = None,
    ) -> None:
        """`only` has the ids of the entries to keep, for a part of an inspection."""
        self._el, self._merged, self._power, self._reviews, self._only = el, merged, power, reviews, only
        self._beginnings = cache(beginnings)
        self._plant = cache(partial(_plant_if_stored, store))

    @cached_property
    def findings(self) -> list[Entry]:
        found = [each for each in self.standing if each.is_faulty]
        counting.count_once(found)
        counting.add_mismatch(found, lambda entry: self.whole_power(entry).curve)
        return sorted(found, key=lambda each: each.order)

    @cached_property
    def clean(self) -> list[Entry]:
        return [each for each in self.el_modules if each.status == HEALTHY]

    @cached_property
    def closed(self) -> list[Entry]:
        return [each for each in self.standing if each.status in (REJECTED, REPAIRED)]

    @cached_property
    def glints(self) -> list[Entry]:
        return [each for each in self.thermal if each.is_glint and each.status == HEALTHY]

    @property
    def standing(self) -> list[Entry]:
        """All entries but the shots that another of the same module outdoes."""
        return [*self.el_modules, *self.thermal]

    @property
    def entries(self) -> list[Entry]:
        return [*self.el_sightings, *self.thermal]

    @cached_property
    def el_modules(self) -> list[Entry]:
        return list(counting.best_shots(self.el_sightings))

    @cached_property
    def el_sightings(self) -> list[Entry]:
        reviewed = self._reviews.by_module
        return [
            self.entry(head, verdict_of(stored) if stored else None)
            for head in self._el.heads()
            for stored in [reviewed.get((head.capture.id, head.module_index))]
            if self._only is None or finding_id(head.capture, head.module_index) in self._only
        ]

    @cached_property
    def thermal(self) -> list[Entry]:
        return [
            self.entry(found, verdict)
            for found, verdict in applying.with_verdicts(self._merged(), self._reviews)
            if self._only is None or found.finding.id in self._only
        ]

    def entry(self, modelled: SightingHead | ThermalFinding, verdict: Verdict | None = None) -> Entry:
        capture, plant, seen = modelled.capture, self._plant(modelled.capture.plant_key), modelled
        if isinstance(modelled, SightingHead):
            index, position = modelled.module_index, None
            if verdict:
                seen = modelled.with_module(
                    applying.corrected_module(self._el.sighting(modelled).module, verdict)
                )
        else:
            index, position = modelled.finding.module_index, optional_field(modelled.finding, "position")
            seen = applying.corrected_thermal(modelled, verdict) if verdict else modelled
        if verdict and verdict.module:
            tie = tie_by_review(verdict.module, plant)
        else:
            tie = tie_to_module(capture, plant, is_alone=modelled.is_alone, position=position)
        entry = Entry(capture, index, seen, modelled, verdict, plant, tie, None)
        if not entry.is_relabelled_thermal:
            entry.power = self._power.figures.get((capture.id, index))
        elif verdict and verdict.power:
            entry.power = PowerFigures.of(verdict.power)
        return entry

    def finding(self, entry: Entry) -> Finding:
        finding = Finding()
        if isinstance(entry.seen, ThermalFinding):
            finding.CopyFrom(entry.seen.finding)
        else:
            finding.CopyFrom(finding_of(self._el.sighting(entry.seen)))
            finding.seen_in.extend(entry.shots[:MOST_NAMES])
        finding.MergeFrom(Finding(place=entry.tie.place(), counted_in=entry.counted_in or None))
        finding.module, finding.status = entry.module_name, entry.status
        if entry.verdict:
            applying.relabel(finding, entry.verdict)
            finding.reviews.extend(entry.verdict.reviews)
        if entry.power:
            figures.add_power(finding, self.whole_power(entry))
        if entry.plant:
            figures.add_costs(finding, entry, entry.plant.economics)
        return finding

    def histories(self) -> Iterator[History]:
        """Of the modules that more than one inspection shows."""
        named = sorted((each for each in self.el_modules if each.tie.name), key=_module_in_site)
        for steps in counting.grouped(named, _module_in_site):
            if len(steps) > 1:
                site, module = _module_in_site(steps[0])
                yield History(site=site, module=module, steps=map(_step, sorted(steps, key=self._age)))

    def unmatched_photos(self) -> Iterator[UnmatchedPhoto]:
        for entry in self.el_sightings:
            if entry.tie.why_not and entry.module_index == 0:
                named = {
                    name: getattr(entry.capture, name) for name in ("site", "inspection", "name", "path")
                }
                yield UnmatchedPhoto(reason=entry.tie.why_not, **named)

    def summary(self) -> LossSummary:
        latest = counting.of_latest_inspections([*self.findings, *self.clean, *self.closed], self._age)
        summary = figures.loss_summary(
            [each for each in latest if each.is_faulty and each.power and not each.counted_in]
        )
        summary.unmatched_photos = sum(1 for _ in self.unmatched_photos())
        plants = dict.fromkeys(each.plant for each in self.findings)
        assumptions = [text for plant in plants for text in figures.plant_assumptions(plant)]
        if any(each.power is None for each in self.findings):
            assumptions.append(
                "Some findings have no power, and are in no sum. Check that power-estimator runs, "
                "and send again what was analysed before it did."
            )
        texts = dict.fromkeys(assumptions + self._power.assumptions())
        # A large flight has dozens about single modules, which must not crowd out the general ones.
        kept = sorted(texts, key=is_of_one_module)[:_MOST_ASSUMPTIONS]
        summary.assumptions.extend(each for each in texts if each in kept)
        return summary

    def whole_power(self, entry: Entry) -> ModulePower:
        """Of an entry that has figures."""
        if entry.is_relabelled_thermal and entry.verdict and entry.verdict.power:
            return entry.verdict.power
        return self._power.whole(entry.capture.id, entry.module_index)

    def assumed_of(self, entry: Entry) -> list[str]:
        """What its loss rests on, beyond what holds for all."""
        return list(filter(is_of_one_module, self.whole_power(entry).assumptions)) if entry.power else []

    def _age(self, entry: Entry) -> tuple[int, str]:
        return counting.age_order(entry, self._beginnings())


def _plant_if_stored(store: ObjectStore, key: str) -> Plant | None:
    try:
        return fetch_plant(store, key)
    except (NotFoundError, InputError):
        return None  # A lost plant file should cost the money figures, and not the whole report.


def _module_in_site(entry: Entry) -> tuple[str, str]:
    return entry.capture.site, entry.tie.name


def _step(entry: Entry) -> HistoryStep:
    return HistoryStep(
        inspection=entry.capture.inspection,
        name=entry.capture.name,
        defective_cells=entry.seen.defective_cells if isinstance(entry.seen, SightingHead) else 0,
        relative_power=entry.power.relative_power if entry.power else None,
        relative_power_interval=(entry.power.low, entry.power.high) if entry.power else (),
    )
