"""A module as it stands once its reviews are applied."""

import copy
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from pvscope.contracts.labels import PATTERNS, is_fault
from pvscope.v1.capture_pb2 import Point
from pvscope.v1.el_pb2 import CellVerdict, ElModule
from pvscope.v1.ir_pb2 import IrModule
from pvscope.v1.reporter_pb2 import Finding
from pvscope_reporter.ir.findings import ThermalFinding, lone_finding
from pvscope_reporter.reviews.places import cell_outline, index_at, square_around
from pvscope_reporter.reviews.stored import ReviewResults, Sighted
from pvscope_reporter.reviews.verdicts import CONFIRM, Stored, Verdict, verdict_of

_BY_A_REVIEWER = "A reviewer decided this."
# For a fault that was added without one: a person thought it worth naming.
_USUAL_SEVERITY = 2
_ACTIONS = {
    1: "Look at it again in the next inspection.",
    2: "Have it checked on site, and repaired or replaced in time.",
    3: "Have it checked on site at once: it may be a matter of safety.",
}


def corrected_module(module: ElModule, verdict: Verdict) -> ElModule:
    """A rejected module keeps its marks, to show what was rejected."""
    module = copy.copy(module)
    for review in verdict.cells:
        at = index_at(review.point, (cell_outline(module, cell.row, cell.col) for cell in module.cells))
        if at is not None:
            _relabel_cell(module.cells[at].verdict, review.labels)
    if verdict.relabelled:
        kept = [copy.copy(each) for each in module.patterns if each.name == verdict.label]
        module.ClearField("patterns")
        module.patterns.extend(kept)
    if verdict.faulty and verdict.label in PATTERNS and not module.patterns:
        module.patterns.add(name=verdict.label, cause=_BY_A_REVIEWER, confidence=1)

    if verdict.faulty or module.patterns or any(cell.verdict.labels for cell in module.cells):
        _rate(module, verdict, is_changed=verdict.relabelled or bool(verdict.cells))
    else:
        for name in ("severity", "rule", "action"):
            module.ClearField(name)
    return module


def relabel(finding: Finding, verdict: Verdict) -> None:
    if verdict.faulty and verdict.label and verdict.label != finding.label:
        others = [each for each in finding.labels if each != verdict.label and finding.kind == "el"]
        finding.label, finding.labels[:], finding.confidence = verdict.label, [verdict.label, *others], 1


def with_verdicts(
    merged: Iterable[ThermalFinding], reviews: ReviewResults
) -> Iterator[tuple[ThermalFinding, Verdict | None]]:
    """The merged findings and glints, and then each module that only a review tells of."""
    left: dict[Sighted, Sequence[Stored]] = {
        sighted: stored for sighted, stored in reviews.by_module.items() if stored[0][0].kind == "ir"
    }
    for found in merged:
        stored = [each for view in found.views for each in left.pop(view, ())]
        # That one frame rightly shows no fault says nothing against the frames that do.
        elsewhere = (each for view in found.other_views for each in left.pop(view, ()))
        stored += [each for each in elsewhere if each[0].action != CONFIRM or each[0].model_label]
        yield found, verdict_of(stored) if stored else None
    verdicts = {sighted: verdict_of(stored) for sighted, stored in left.items()}
    faults_in = Counter(capture_id for (capture_id, _), verdict in verdicts.items() if verdict.faulty)
    for (capture_id, index), verdict in verdicts.items():
        analysis = reviews.analysis(capture_id)
        outlined = analysis.frame.modules if analysis.frame else ()
        module = outlined[index] if index < len(outlined) else unoutlined_module(verdict.reviews[0].point)
        others = faults_in[capture_id] - 1 + sum(is_fault(each.label) for each in outlined)
        yield (
            replace(lone_finding(analysis, index, module), is_alone=bool(verdict.faulty) and not others),
            verdict,
        )


def unoutlined_module(point: Point) -> IrModule:
    return IrModule(corners=square_around(point))


def corrected_thermal(found: ThermalFinding, verdict: Verdict) -> ThermalFinding:
    if not verdict.faulty:
        return found
    finding = copy.copy(found.finding)
    _rate(finding, verdict, is_changed=verdict.label != finding.label)
    relabel(finding, verdict)
    return replace(found, finding=finding, glint=False)


def _rate(rated: ElModule | Finding, verdict: Verdict, *, is_changed: bool) -> None:
    severity = verdict.severity or rated.severity or _USUAL_SEVERITY
    if is_changed or severity != rated.severity:
        rated.severity, rated.rule, rated.action = severity, _BY_A_REVIEWER, _ACTIONS[severity]


def _relabel_cell(cell: CellVerdict, labels: Sequence[str]) -> None:
    if not labels:
        cell.Clear()
    cell.labels[:], cell.defect_probability = labels, float(bool(labels))
