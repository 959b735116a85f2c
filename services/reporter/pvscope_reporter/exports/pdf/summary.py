"""The report's first page: what was inspected, what was found, and what it costs."""

from collections import Counter
from collections.abc import Iterator

from pvscope.contracts.labels import DEFECTS, FAULTS, SEVERITIES
from pvscope.v1.reporter_pb2 import LossSummary, Summary
from pvscope.wording import NO_BREAK, counted, figure, money, power
from pvscope_reporter.exports.method import review_state
from pvscope_reporter.exports.pdf import blocks
from pvscope_reporter.exports.pdf.blocks import Block, Column
from pvscope_reporter.exports.wording import percent, span


def summary_blocks(summary: Summary, inspections: int) -> Iterator[Block]:
    yield blocks.heading("Summary")
    findings = summary.ir.findings + summary.el.findings
    if summary.losses.HasField("loss_w"):
        yield blocks.tiles(_loss_tiles(summary.losses))
    if findings:
        by_severity = Counter(dict(summary.ir.findings_by_severity))
        by_severity.update(dict(summary.el.findings_by_severity))
        by_severity[0] = findings - by_severity.total()
        levels = [*SEVERITIES, 0] if by_severity[0] else SEVERITIES
        yield {"kind": "severities", "counts": [(level, f"{by_severity[level]:,}") for level in levels]}
    yield blocks.bullets(_sentences(summary, inspections))
    if summary.ir.findings:
        counts = summary.ir.findings_by_label
        rows = (
            (title, f"{counts[label]:,}", text) for label, (title, text) in FAULTS.items() if label in counts
        )
        yield blocks.table(_columns("Thermal fault", "Modules"), rows)
    if summary.el.defective_cells:
        counts = summary.el.cells_by_label
        rows = (
            (f"{each.title} ({each.letter})", f"{counts[label]:,}", each.meaning)
            for label, each in DEFECTS.items()
            if label in counts
        )
        yield blocks.table(_columns("Defect in EL", "Cells"), rows)


def _columns(what: str, counted_as: str) -> list[Column]:
    return [Column(what, 3), Column(counted_as, 1.6, is_figure=True), Column("What it means", 12)]


def _loss_tiles(losses: LossSummary) -> Iterator[tuple[str, str, str]]:
    for currency, amount in sorted(losses.yearly_loss_money.items()):
        yield money(amount, currency), "lost a year", ""
    if losses.HasField("yearly_loss_kwh"):
        kwh = f"{figure(losses.yearly_loss_kwh)}{NO_BREAK}kWh"
        yield kwh, "lost a year", f"{span(losses.yearly_loss_kwh_range)} kWh"
    yield power(losses.loss_w), "lost in full sun", " to ".join(map(power, losses.loss_w_range))


def _sentences(summary: Summary, inspections: int) -> Iterator[str]:
    ir, el, losses, telemetry = summary.ir, summary.el, summary.losses, summary.telemetry
    if ir.frames:
        yield _thermal(summary)
    if el.photos:
        seen = (
            f"{counted(el.photos, 'electroluminescence (EL) photo')} showed {counted(el.modules, 'module')}."
        )
        found = f"Defects were found in {el.findings:,} of them." if el.findings else "No defect was found."
        yield f"{seen} {found}"
    if losses.mismatch_loss_w >= 0.5:
        yield f"The faulty modules drag their strings down by {power(losses.mismatch_loss_w)} more."
    if losses.findings and not losses.HasField("loss_w"):
        mean = percent(losses.modules_lost / losses.findings)
        yield f"The faulty modules lose {mean} of their nameplate power on average."
    if losses.findings and inspections > 1:
        yield "The losses count a module once, by its latest inspection. Other figures add all of them up."
    if telemetry.sites:
        still = f", {telemetry.open_alarms or 'none'} of them still open" if telemetry.alarms else ""
        alarms = counted(telemetry.alarms, "alarm") if telemetry.alarms else "no alarm"
        yield f"The telemetry raised {alarms}{still}."
    if summary.files_rejected:
        yield f"{counted(summary.files_rejected, 'file')} could not be analysed."
    if ir.frames or el.photos:
        yield review_state(summary)
    elif not (telemetry.sites or summary.stereo.pairs):
        yield "There are no results yet."


def _thermal(summary: Summary) -> str:
    ir = summary.ir
    frames = counted(ir.frames, "thermal frame")
    if not ir.sightings:
        return f"No module was found in {frames}."
    text = f"{frames} gave {counted(ir.sightings, 'view')} of modules"
    text += (
        f", of which {ir.sightings_not_judged:,} showed too little to judge."
        if ir.sightings_not_judged
        else "."
    )
    if ir.findings:
        return f"{text} Faults were found in {counted(ir.findings, 'module')}."
    return f"{text} No fault was found." if ir.sightings > ir.sightings_not_judged else text
