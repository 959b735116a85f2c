"""The domain's findings and totals as the messages of reporter.proto, for the APIs and the exports."""

from collections.abc import Sequence

from pvscope.contracts.labels import DEFECTS, FAULTS, PATTERNS, most_severe_first
from pvscope.contracts.messages import optional_field
from pvscope.plant import Economics
from pvscope.v1 import reporter_pb2 as pb
from pvscope.v1.el_pb2 import ElCell, ElModule
from pvscope.v1.power_pb2 import ModulePower
from pvscope_reporter.app.corrections import outline_of
from pvscope_reporter.domain.findings import Finding
from pvscope_reporter.domain.losses import Amount, Loss, loss_of, payback_years
from pvscope_reporter.domain.model import Capture, ElDiagnosis, SightingKey, cell_damage
from pvscope_reporter.domain.totals import Totals
from pvscope_reporter.storage.read_model import loss_fields
from pvscope_reporter.storage.reviews import review_message

MOST_NAMES = 20
"""The most pictures that a finding lists. A hovering drone can show one module thousands of times."""

_TITLES = {label: title for label, (title, _) in (FAULTS | PATTERNS).items()}
_TITLES |= {label: defect.title for label, defect in DEFECTS.items()}
_PLACE_FIELDS = ("id", "zone", "inverter", "string", "position", "serial")


def fault_label(message: pb.Finding) -> str:
    """Return the fault that a finding is listed under. A pattern, such as PID, outranks any cell."""
    return message.patterns[0].name if message.patterns else message.label


def fault_title(message: pb.Finding) -> str:
    return label_title(fault_label(message))


def label_title(label: str) -> str:
    return _TITLES.get(label, "No fault")


def sighting_id(message: pb.Finding) -> str:
    """Return the id of the very picture that a finding shows. It serves as a finding's id too."""
    return SightingKey(message.capture_id, message.module_index).id


def base_message(capture: Capture, module_index: int, model_version: str) -> pb.Finding:
    """Begin a finding with the fields that say which picture it is from."""
    return pb.Finding(
        id=SightingKey(capture.id, module_index).id,
        capture_id=capture.id,
        module_index=module_index,
        model_version=model_version,
        **{
            name: getattr(capture, name)
            for name in ("site", "inspection", "name", "path", "kind", "module", "note")
        },
    )


def brief_message(finding: Finding) -> pb.Finding:
    """Describe a healthy or superseded EL module for a list, without reading its cells."""
    message = base_message(finding.capture, finding.sighting.module_index, "")
    _add_identity(message, finding)
    if power := finding.power:
        message.relative_power = power.relative_power
        message.relative_power_interval[:] = power.low, power.high
    return message


def el_message(finding: Finding, module: ElModule) -> pb.Finding:
    """Describe what an EL photo shows of a module. Without defects, there are no labels."""
    defective = sorted((cell for cell in module.cells if cell.verdict.labels), key=_damage, reverse=True)
    labels = most_severe_first(label for cell in defective for label in cell.verdict.labels)
    confidences = [cell.verdict.defect_probability for cell in defective]
    if not defective:  # A pattern can stand without any cell that is defective by itself.
        labels = [pattern.name for pattern in module.patterns]
        confidences = [pattern.confidence for pattern in module.patterns]
    sighting, diagnosis = finding.sighting, finding.diagnosis
    message = pb.Finding(
        label=labels[0] if labels else "",
        labels=labels,
        confidence=max(confidences, default=0),
        severity=optional_field(module, "severity"),
        rule=module.rule or None,
        action=module.action or None,
        patterns=module.patterns,
        damage_score=diagnosis.damage_score if isinstance(diagnosis, ElDiagnosis) else None,
        rows=module.rows,
        cols=module.cols,
        corners=outline_of(module),
        grid_confidence=module.grid_confidence,
        dark_share=module.brightness.dark_share,
        defective_cells=map(_defective_cell, defective),
        warnings=module.warnings,
        seen_in=finding.shots[:MOST_NAMES],
    )
    message.MergeFrom(base_message(sighting.capture, sighting.module_index, sighting.model_version))
    return message


def complete_message(message: pb.Finding, finding: Finding, power: ModulePower | None) -> pb.Finding:
    """Add a finding's module, reviews, power and costs to a message of what its picture shows."""
    _add_identity(message, finding)
    if finding.counted_in:
        message.counted_in = finding.counted_in
    if verdict := finding.verdict:
        message.reviews.extend(map(review_message, verdict.reviews))
        if verdict.faulty and verdict.label != message.label:
            others = [each for each in message.labels if each != verdict.label and finding.is_el]
            message.label, message.labels[:], message.confidence = verdict.label, [verdict.label, *others], 1
    if power:
        _add_power(message, power)
    if plant := finding.site.plant:
        _add_costs(message, finding, plant.economics)
    return message


def history_message(steps: Sequence[Finding]) -> pb.History:
    history = pb.History(site=steps[0].capture.site, module=steps[0].module_name)
    for step in steps:
        history.steps.add(
            inspection=step.capture.inspection,
            name=step.capture.name,
            defective_cells=step.diagnosis.defective_cells if isinstance(step.diagnosis, ElDiagnosis) else 0,
            relative_power=step.power.relative_power if step.power else None,
            relative_power_interval=(step.power.low, step.power.high) if step.power else (),
        )
    return history


def loss_summary(totals: Totals) -> pb.LossSummary:
    return pb.LossSummary(
        findings=totals.findings,
        modules_lost=round(totals.modules_lost, 3),
        mismatch_loss_w=totals.mismatch_w and round(totals.mismatch_w, 1),
        yearly_loss_money={
            currency: round(amount.likely, 2) for currency, amount in totals.yearly_money.items()
        },
        **loss_fields(Loss(totals.watts, totals.yearly_kwh)),
    )


def _damage(cell: ElCell) -> float:
    return cell_damage(cell.verdict.labels, cell.verdict.defect_probability)


def _defective_cell(cell: ElCell) -> pb.DefectiveCell:
    return pb.DefectiveCell(
        row=cell.row,
        col=cell.col,
        labels=most_severe_first(cell.verdict.labels),
        defect_probability=cell.verdict.defect_probability,
        dark_share=cell.brightness.dark_share,
        inactive_share=cell.verdict.inactive_share,
        regions=cell.verdict.regions,
    )


def _add_identity(message: pb.Finding, finding: Finding) -> None:
    message.id, message.module, message.status = finding.id, finding.display_name, finding.status
    if listed := finding.listed:
        place = {name: getattr(listed, name) for name in _PLACE_FIELDS}
        message.place.CopyFrom(pb.Place(matched_by=finding.match.matched_by, **place))


def _add_power(message: pb.Finding, power: ModulePower) -> None:
    message.MergeFrom(
        pb.Finding(
            relative_power=power.relative_power,
            relative_power_interval=power.interval,
            series_resistance_ohm=optional_field(power, "series_resistance_ohm"),
            power_basis="estimated" if message.kind == "el" else "modelled",
            curve=power.curve,
        )
    )
    if len(power.cell_loss_shares) == message.rows * message.cols:
        for cell in message.defective_cells:
            cell.loss_share = power.cell_loss_shares[cell.row * message.cols + cell.col]


def _add_costs(message: pb.Finding, finding: Finding, economics: Economics) -> None:
    loss = finding.loss
    fields = loss_fields(loss)
    yearly_money = loss.yearly_money.likely if loss.yearly_money else 0.0
    if finding.mismatch_w is not None:
        fields["mismatch_loss_w"] = round(finding.mismatch_w, 1)
        if mismatch := loss_of(Amount(*[finding.mismatch_w] * 3), economics).yearly_money:
            fields["yearly_mismatch_money"] = round(mismatch.likely, 2)
            yearly_money += mismatch.likely
    if loss.yearly_money:
        priced_patterns = (each.name for each in message.patterns if each.name in economics.repair_costs)
        cost = economics.repair_cost(next(priced_patterns, message.label))
        years = payback_years(cost, yearly_money)
        fields |= {
            "currency": economics.currency,
            "repair_cost": cost,
            "payback_years": years and round(years, 1),
        }
    message.MergeFrom(pb.Finding(**fields))
