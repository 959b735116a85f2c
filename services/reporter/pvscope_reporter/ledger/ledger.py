"""The modules of one scope, each once an inspection, the costliest first."""

from collections.abc import Iterator
from functools import cache, cached_property, partial

from pvscope.errors import InputError, NotFoundError
from pvscope.plain import given
from pvscope.plant import Plant
from pvscope.store import ObjectStore
from pvscope.stored_plants import fetch_plant
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.ir_pb2 import GroundPosition
from pvscope.v1.power_pb2 import ModulePower
from pvscope.v1.reporter_pb2 import Finding, History, HistoryStep, LossSummary, UnmatchedPhoto
from pvscope_reporter.el.findings import finding_of
from pvscope_reporter.el.stored import ElResults, SightingHead
from pvscope_reporter.findings import MOST_NAMES
from pvscope_reporter.ir.findings import ThermalFinding
from pvscope_reporter.ir.stored import IrResults
from pvscope_reporter.ledger import counting, figures
from pvscope_reporter.ledger.entries import Entry
from pvscope_reporter.ledger.ties import tie_to_module
from pvscope_reporter.power import PowerResults

_MOST_ASSUMPTIONS = 20


class Ledger:
    def __init__(self, el: ElResults, ir: IrResults, power: PowerResults, store: ObjectStore) -> None:
        self._el, self._ir, self._power = el, ir, power
        self._plant = cache(partial(_plant_if_stored, store))

    @cached_property
    def findings(self) -> list[Entry]:
        found = [each for each in self.el_modules if each.is_faulty] + self._thermal
        counting.count_once(found)
        counting.add_mismatch(found, lambda entry: self._whole_power(entry).curve)
        return sorted(found, key=lambda each: each.order)

    @cached_property
    def clean(self) -> list[Entry]:
        return [each for each in self.el_modules if not each.is_faulty]

    @cached_property
    def el_modules(self) -> list[Entry]:
        return list(counting.best_shots(self._el_sightings))

    def finding(self, entry: Entry) -> Finding:
        finding = Finding()
        if isinstance(entry.seen, ThermalFinding):
            finding.CopyFrom(entry.seen.finding)
        else:
            finding.CopyFrom(finding_of(self._el.sighting(entry.seen)))
            finding.seen_in.extend(entry.shots[:MOST_NAMES])
        finding.MergeFrom(Finding(place=entry.tie.place(), counted_in=entry.counted_in or None))
        finding.module = finding.module or entry.tie.name
        if entry.power:
            figures.add_power(finding, self._whole_power(entry))
        if entry.plant:
            figures.add_costs(finding, entry, entry.plant.economics)
        return finding

    def histories(self) -> Iterator[History]:
        """Of the modules that more than one inspection shows."""
        named = sorted((each for each in self.el_modules if each.tie.name), key=_module_in_site)
        for steps in counting.grouped(named, _module_in_site):
            if len(steps) > 1:
                site, module = _module_in_site(steps[0])
                yield History(
                    site=site, module=module, steps=map(_step, sorted(steps, key=counting.upload_time))
                )

    def unmatched_photos(self) -> Iterator[UnmatchedPhoto]:
        for entry in self._el_sightings:
            if entry.tie.why_not and entry.module_index == 0:
                named = {
                    name: getattr(entry.capture, name) for name in ("site", "inspection", "name", "path")
                }
                yield UnmatchedPhoto(reason=entry.tie.why_not, **named)

    def summary(self) -> LossSummary:
        latest = counting.of_latest_inspections([*self.findings, *self.clean])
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
        summary.assumptions.extend(
            list(dict.fromkeys(assumptions + self._power.assumptions()))[:_MOST_ASSUMPTIONS]
        )
        return summary

    @cached_property
    def _el_sightings(self) -> list[Entry]:
        return [
            self._entry(head.capture, head.module_index, head, head.is_alone) for head in self._el.heads()
        ]

    @cached_property
    def _thermal(self) -> list[Entry]:
        return [
            self._entry(
                each.capture, each.finding.module_index, each, each.is_alone, given(each.finding, "position")
            )
            for each in self._ir.findings()
        ]

    def _entry(
        self,
        capture: Capture,
        module_index: int,
        seen: SightingHead | ThermalFinding,
        is_alone: bool,
        position: GroundPosition | None = None,
    ) -> Entry:
        plant = self._plant(capture.plant_key)
        tie = tie_to_module(capture, plant, is_alone=is_alone, position=position)
        return Entry(
            capture, module_index, seen, plant, tie, self._power.figures.get((capture.id, module_index))
        )

    def _whole_power(self, entry: Entry) -> ModulePower:
        return self._power.whole(entry.capture.id, entry.module_index)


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
