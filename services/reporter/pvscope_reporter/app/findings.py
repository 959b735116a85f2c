"""Builds the domain's findings from what is stored: sightings, power estimates, reviews and plant files.

A domain `Finding` holds only what counting and sorting need, so that a whole plant fits in memory. Its cells,
its I-V curve and its message are read when they are asked for.
"""

import copy
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from pvscope.contracts.labels import is_fault
from pvscope.errors import InputError, NotFoundError
from pvscope.storage.object_store import ObjectStore
from pvscope.storage.plants import fetch_plant
from pvscope.v1 import reporter_pb2 as pb
from pvscope.v1.el_pb2 import ElModule
from pvscope.v1.power_pb2 import ModulePower
from pvscope_reporter.app.corrections import corrected_el_module, reviews_by_sighting, unoutlined_module
from pvscope_reporter.app.messages import complete_message, el_message
from pvscope_reporter.app.thermal_findings import best_sighting, unflagged_finding
from pvscope_reporter.domain.findings import Finding
from pvscope_reporter.domain.losses import IvCurve, PowerEstimate, is_module_specific
from pvscope_reporter.domain.model import Capture, SightingKey, Site
from pvscope_reporter.domain.reviews import Review, Verdict, reviews_of_views, verdict_of
from pvscope_reporter.domain.totals import Assessment
from pvscope_reporter.storage import read_model, sightings
from pvscope_reporter.storage.captures import CaptureFilter, read_analysis, shown_among, under_any_name
from pvscope_reporter.storage.database import Connection
from pvscope_reporter.storage.read_model import MergedFinding
from pvscope_reporter.storage.reviews import read_review_power


@dataclass
class CaptureSet:
    """Some captures, with their reviews and power estimates. Each of those is read once, on first use."""

    connection: Connection
    shown: CaptureFilter

    @cached_property
    def reviews(self) -> dict[SightingKey, list[Review]]:
        return reviews_by_sighting(self.connection, self.shown)

    @cached_property
    def powers(self) -> dict[SightingKey, PowerEstimate]:
        return sightings.read_powers(self.connection, self.shown)


@dataclass(frozen=True)
class UpdateGroups:
    """The findings that a change to some captures can affect: their own, and the rest of their groups."""

    assessment: Assessment
    sighting_ids: set[str]
    """Those of the findings, and of the read model's rows that they replace."""


class FindingReader:
    """Reads findings through one connection, and afterwards the details of any of them."""

    def __init__(self, connection: Connection, store: ObjectStore) -> None:
        self._connection = connection
        self._site = cache(partial(_site_with_plant, store))
        self._merged: dict[SightingKey, MergedFinding] = {}

    def el_findings(self, captures: CaptureSet) -> list[Finding]:
        """Return a finding for each module of each EL photo, healthy or not."""
        found = []
        for sighting in sightings.list_el_sightings(self._connection, captures.shown):
            key, verdict, corrected = sighting.key, None, None
            if reviews := captures.reviews.get(key):
                verdict = verdict_of(reviews)
                module = corrected_el_module(sightings.read_el_module(self._connection, sighting), verdict)
                corrected = sightings.el_diagnosis_from(module)
            site, power = self._site_of(sighting.capture), captures.powers.get(key)
            found.append(Finding.of(site, sighting, power, verdict, corrected_el=corrected))
        return found

    def thermal_findings(self, captures: CaptureSet, merged: Sequence[MergedFinding]) -> list[Finding]:
        """Return the merged findings with their reviews, and then the modules that only a review is about."""
        reviewed = []
        for each in merged:
            reviews = reviews_of_views(captures.reviews, each.views, each.other_views)
            reviewed.append((each, verdict_of(reviews) if reviews else None))
        covered = {view for each in merged for view in each.all_views}
        others = {
            key: verdict_of(reviews)
            for key, reviews in captures.reviews.items()
            if key not in covered and reviews[0].kind == "ir"
        }
        return [
            self.thermal_finding(each, verdict, captures.powers.get(each.best_view))
            for each, verdict in (*reviewed, *self._unflagged(others))
        ]

    def thermal_finding(
        self, merged: MergedFinding, verdict: Verdict | None = None, power: PowerEstimate | None = None
    ) -> Finding:
        sighting = best_sighting(merged)
        self._merged[sighting.key] = merged
        return Finding.of(self._site_of(sighting.capture), sighting, power, verdict, views=merged.all_views)

    def assess(self, findings: Sequence[Finding]) -> Assessment:
        return Assessment(findings, self._curve)

    def seen_in(self, capture_ids: Collection[str]) -> list[Finding]:
        """Return the findings that some captures show, with thermal frames as they were last merged."""
        merged = read_model.merged_findings_seen_in(self._connection, capture_ids)
        other_views = {view.capture_id for each in merged for view in each.all_views}
        captures = CaptureSet(self._connection, shown_among({*capture_ids, *other_views}))
        # The other views were read for their reviews of these findings, and not for modules of their own.
        shown_here = {each.best_view for each in merged}
        found = [*self.el_findings(captures), *self.thermal_findings(captures, merged)]
        return [each for each in found if each.capture.id in capture_ids or each.sighting.key in shown_here]

    def update_groups(self, capture_ids: Collection[str]) -> UpdateGroups:
        """Assess the findings around some captures, at a cost that does not grow with the plant."""
        own = {*capture_ids, *under_any_name(self._connection, capture_ids)}
        found = self.seen_in(own)
        found_ids = {each.sighting.key.id for each in found}
        # By the stored rows, so that a finding which has moved to another module updates the one it left.
        other_ids = read_model.related_row_ids(self._connection, own, found) - found_ids
        if other_captures := {SightingKey.parse(each).capture_id for each in other_ids} - own:
            found += [each for each in self.seen_in(other_captures) if each.sighting.key.id in other_ids]
        found.sort(key=lambda each: (each.capture.name if each.is_el else "", each.sighting.key))
        return UpdateGroups(self.assess(found), found_ids | other_ids)

    def message(self, finding: Finding) -> pb.Finding:
        """Describe a finding in full, with its reviews applied."""
        seen = (
            el_message(finding, self.el_module(finding)) if finding.is_el else self._thermal_message(finding)
        )
        return complete_message(seen, finding, self.power(finding) if finding.power else None)

    def model_message(self, finding: Finding) -> pb.Finding:
        """Describe the fault as the model saw it, without reviews or power."""
        return self.message(Finding.of(finding.site, finding.sighting))

    def el_module(self, finding: Finding) -> ElModule:
        """Read an EL finding's cells and the keys of its pictures, with its reviews applied."""
        module = sightings.read_el_module(self._connection, finding.sighting)
        return corrected_el_module(module, finding.verdict) if finding.verdict else module

    def merged(self, finding: Finding) -> MergedFinding:
        """Return a thermal finding's outline and the keys of its pictures, before any review."""
        return self._merged[finding.sighting.key]

    def power(self, finding: Finding) -> ModulePower:
        """Read the module's power estimate with its I-V curve. `finding.power` must be set."""
        if review := finding.priced_by:
            return read_review_power(self._connection, review)
        return sightings.read_module_power(self._connection, finding.sighting.key)

    def own_assumptions(self, finding: Finding) -> list[str]:
        """Return what this finding's loss rests on, beyond what holds for all findings."""
        return list(filter(is_module_specific, self.power(finding).assumptions)) if finding.power else []

    def _unflagged(self, verdicts: dict[SightingKey, Verdict]) -> Iterator[tuple[MergedFinding, Verdict]]:
        added_faults = Counter(key.capture_id for key, verdict in verdicts.items() if verdict.faulty)
        for (capture_id, index), verdict in verdicts.items():
            analysis = read_analysis(self._connection, capture_id)
            outlined = analysis.frame.modules if analysis.frame else ()
            module = outlined[index] if index < len(outlined) else unoutlined_module(verdict.reviews[0].point)
            faults = added_faults[capture_id] + sum(is_fault(each.label) for each in outlined)
            is_alone = bool(verdict.faulty) and faults == 1
            yield replace(unflagged_finding(analysis, index, module), is_alone=is_alone), verdict

    def _thermal_message(self, finding: Finding) -> pb.Finding:
        message, verdict = copy.copy(self.merged(finding).finding), finding.verdict
        if verdict and verdict.faulty:
            rating = verdict.rating(message.severity, is_fault_changed=verdict.label != message.label)
            if rating:
                message.severity, message.rule, message.action = rating
        return message

    def _curve(self, finding: Finding) -> IvCurve:
        curve = self.power(finding).curve
        return IvCurve(*map(np.array, (curve.currents_a, curve.voltages_v, curve.healthy_voltages_v)))

    def _site_of(self, capture: Capture) -> Site:
        return self._site(capture.site, capture.plant_key)


def _site_with_plant(store: ObjectStore, name: str, plant_key: str) -> Site:
    try:
        return Site(name, fetch_plant(store, plant_key))
    except (NotFoundError, InputError):
        return Site(name)  # A lost plant file should cost the money figures, and not the whole report.
