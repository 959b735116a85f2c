"""The PDF's sections before and after the findings: order data, summary, telemetry, method, signatures."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice

from pvscope.contracts.labels import DEFECTS, FAULTS, SEVERITIES
from pvscope.contracts.names import DEFAULT_NAME
from pvscope.storage.outcomes import REJECTED
from pvscope.v1.exports_pb2 import Order
from pvscope.v1.reporter_pb2 import IrSummary, LossSummary, Summary
from pvscope.wording import ALARM_TITLES, NO_BREAK, counted, decibels, figure, money, power
from pvscope_reporter.app.orders import FIELDS
from pvscope_reporter.app.results import Results
from pvscope_reporter.exports.content import general_assumptions, method_paragraphs, review_state
from pvscope_reporter.exports.pdf import blocks
from pvscope_reporter.exports.pdf.blocks import Block, Column, cut_middle, without_commands
from pvscope_reporter.exports.wording import percent, size, span
from pvscope_reporter.storage.inspections import InspectionKey

_MOST_LISTED = 20  # Of telemetry sites, of one site's alarms, and of files that were not analysed.
# The title, unit and decimals of each condition that thermal frames record.
_CONDITIONS = {
    "irradiance_w_m2": ("irradiance", f"{NO_BREAK}W/m²", 0),
    "wind_m_s": ("wind", f"{NO_BREAK}m/s", 1),
    "height_m": ("height above take-off", f"{NO_BREAK}m", 0),
    "pitch_deg": ("camera pitch", "°", 0),
    "emissivity": ("emissivity", "", 2),
    "reflected_c": ("reflected temperature", f"{NO_BREAK}°C", 0),
}


def order_facts(orders: Mapping[InspectionKey, Order], summary: Summary) -> Iterator[tuple[str, str]]:
    """Yield the title and text of each field of the order data. The results fill in some that it lacks.

    `orders` must have every inspection of the report, with an empty Order where none was given.
    """
    fallbacks = {
        "site": given_names(summary.sites),
        "camera": ", ".join(summary.ir.cameras),
        "times": _times(summary.ir),
        "conditions": _recorded_conditions(summary.ir),
    }
    for name, field in FIELDS.items():
        yield field.title, _order_field(orders, name) or fallbacks.get(name, "")
        if name == "site":
            several = ", ".join(map(inspection_name, orders))
            yield (
                ("Inspections", several)
                if len(orders) > 1
                else ("Inspection", given_names(summary.inspections))
            )


def summary_blocks(summary: Summary, inspections: int) -> Iterator[Block]:
    """Yield the first page: what was inspected, what was found, and what it costs."""
    yield blocks.heading("Summary")
    findings = summary.ir.findings + summary.el.findings
    if summary.losses.HasField("loss_w"):
        yield blocks.tiles(_loss_tiles(summary.losses))
    if findings:
        by_severity = Counter(dict(summary.ir.findings_by_severity))
        by_severity.update(dict(summary.el.findings_by_severity))
        by_severity[0] = findings - by_severity.total()  # Printed as "Not rated".
        levels = [*SEVERITIES, 0] if by_severity[0] else SEVERITIES
        yield {"kind": "severities", "counts": [(level, f"{by_severity[level]:,}") for level in levels]}
    yield blocks.bullets(_summary_sentences(summary, inspections))
    if summary.ir.findings:
        counts = summary.ir.findings_by_label
        rows = (
            (title, f"{counts[label]:,}", text) for label, (title, text) in FAULTS.items() if label in counts
        )
        yield blocks.table(_fault_columns("Thermal fault", "Modules"), rows)
    if summary.el.defective_cells:
        counts = summary.el.cells_by_label
        rows = (
            (f"{each.title} ({each.letter})", f"{counts[label]:,}", each.meaning)
            for label, each in DEFECTS.items()
            if label in counts
        )
        yield blocks.table(_fault_columns("Defect in EL", "Cells"), rows)


def closing_blocks(results: Results, summary: Summary) -> Iterator[Block]:
    yield from _telemetry(results, summary)
    yield from _stereo(summary)
    yield from _not_analysed(results, summary)
    yield from _method(summary)


def signatures(orders: Mapping[InspectionKey, Order]) -> Block:
    def name(field: str) -> str:
        names = {getattr(order, field).partition("\n")[0] for order in orders.values()}
        return cut_middle(names.pop(), 80) if len(names) == 1 else ""

    return {"kind": "signatures", "parties": [("Inspector", name("inspector")), ("Client", name("client"))]}


def given_names(names: Iterable[str], separator: str = ", ") -> str:
    """Join the names of sites or inspections, except the default that stands in where none was given."""
    return separator.join(each for each in names if each != DEFAULT_NAME)


def inspection_name(key: InspectionKey) -> str:
    return given_names(key, " · ") or DEFAULT_NAME


def _recorded_conditions(ir: IrSummary) -> str:
    texts = []
    for name, (title, unit, digits) in _CONDITIONS.items():
        if name in ir.conditions:
            ends = (f"{end:z.{digits}f}" for end in (ir.conditions[name].least, ir.conditions[name].greatest))
            texts.append(f"{title} {' to '.join(dict.fromkeys(ends))}{unit}".replace(" -", " −"))
    text = ", ".join(texts)
    return text[:1].upper() + text[1:]


def _order_field(orders: Mapping[InspectionKey, Order], name: str) -> str:
    """Return a field's text. If the inspections differ, each text follows the names of those that have it."""
    by_text = defaultdict(list)
    for key, order in orders.items():
        by_text[getattr(order, name)].append(inspection_name(key))
    if len(by_text) == 1:
        return next(iter(by_text))
    return "\n".join(f"{', '.join(names)}: {text}" for text, names in by_text.items() if text)


def _times(ir: IrSummary) -> str:
    ends = (each[:16].replace("T", " ") for each in (ir.first_taken_at, ir.last_taken_at))
    return f"{' to '.join(dict.fromkeys(ends))}, by the thermal camera's clock" if ir.first_taken_at else ""


def _fault_columns(what: str, counted_as: str) -> list[Column]:
    return [Column(what, 3), Column(counted_as, 1.6, is_figure=True), Column("What it means", 12)]


def _loss_tiles(losses: LossSummary) -> Iterator[tuple[str, str, str]]:
    for currency, amount in sorted(losses.yearly_loss_money.items()):
        yield money(amount, currency), "lost a year", ""
    if losses.HasField("yearly_loss_kwh"):
        kwh = f"{figure(losses.yearly_loss_kwh)}{NO_BREAK}kWh"
        yield kwh, "lost a year", f"{span(losses.yearly_loss_kwh_range)} kWh"
    yield power(losses.loss_w), "lost in full sun", " to ".join(map(power, losses.loss_w_range))


def _summary_sentences(summary: Summary, inspections: int) -> Iterator[str]:
    ir, el, losses, telemetry = summary.ir, summary.el, summary.losses, summary.telemetry
    if ir.frames:
        yield _thermal_sentence(summary)
    if el.photos:
        photos = counted(el.photos, "electroluminescence (EL) photo")
        found = f"Defects were found in {el.findings:,} of them." if el.findings else "No defect was found."
        yield f"{photos} showed {counted(el.modules, 'module')}. {found}"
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


def _thermal_sentence(summary: Summary) -> str:
    ir = summary.ir
    frames = counted(ir.frames, "thermal frame")
    if not ir.sightings:
        return f"No module was found in {frames}."
    text = f"{frames} gave {counted(ir.sightings, 'view')} of modules"
    not_judged = ir.sightings_not_judged
    text += f", of which {not_judged:,} showed too little to judge." if not_judged else "."
    if ir.findings:
        return f"{text} Faults were found in {counted(ir.findings, 'module')}."
    return f"{text} No fault was found." if ir.sightings > not_judged else text


def _telemetry(results: Results, summary: Summary) -> Iterator[Block]:
    for site in islice(results.telemetry.sites(), _MOST_LISTED):
        quality, output = site.temperature.quality, site.performance
        alarms = sorted([*site.temperature.alarms, *output.alarms], key=lambda each: each.start, reverse=True)
        alarms.sort(key=lambda each: each.HasField("end"))
        text = f"{counted(quality.rows, 'reading')} from {quality.first_day} to {quality.last_day} raised "
        text += f"{counted(len(alarms), 'alarm')}." if alarms else "no alarm."
        if output.HasField("performance_index"):
            share = percent(output.performance_index)
            text += f" The latest days, up to 30, gave {share} of the expected energy."
        if not site.temperature.HasField("rmse_k"):
            text += " No module temperature was measured, so that was not watched."
        if not output.HasField("capacity_w"):
            text += " The data did not suffice to judge the plant's output."
        yield blocks.heading(f"Telemetry: {site.site}" if len(summary.sites) > 1 else "Telemetry")
        yield blocks.paragraph(text)
        rows = (
            (
                f"since {each.start}" if not each.end else " to ".join(dict.fromkeys((each.start, each.end))),
                f"{ALARM_TITLES.get(each.kind, each.kind)}\n{cut_middle(each.device, 80)}".strip(),
                without_commands(each.text),
            )
            for each in alarms[:_MOST_LISTED]
        )
        yield blocks.table((Column("Period", 3), Column("Alarm", 4), Column("What it means", 12)), rows)
        if len(alarms) > _MOST_LISTED:
            yield blocks.aside(f"These are {_MOST_LISTED} of them: the open ones first, then the latest.")
    if summary.telemetry.sites > _MOST_LISTED:
        yield blocks.aside(f"These are the first {_MOST_LISTED} of {summary.telemetry.sites:,} sites.")


def _stereo(summary: Summary) -> Iterator[Block]:
    if (stereo := summary.stereo).pairs:
        yield blocks.heading("Stereo pictures")
        yield blocks.paragraph(
            f"{counted(stereo.pairs, 'stereo pair')} came as {size(stereo.original_bytes)}, and "
            f"{'is' if stereo.pairs == 1 else 'are'} stored in {size(stereo.encoded_bytes)}. "
            f"The right view {decibels(stereo.loss_db)}. "
            "Stereo pictures are not searched for faults."
        )


def _not_analysed(results: Results, summary: Summary) -> Iterator[Block]:
    if summary.files_rejected:
        files, _ = results.files(REJECTED).page(_MOST_LISTED, "")
        rows = (
            (cut_middle(file.name, 100), file.reason.partition(". ")[0].rstrip(".") + ".") for file in files
        )
        yield blocks.heading("Files that were not analysed")
        yield blocks.table((Column("File", 1), Column("Why", 2)), rows)
        if summary.files_rejected > len(files):
            yield blocks.aside(f"These are the first {len(files)} of {summary.files_rejected:,}.")


def _method(summary: Summary) -> Iterator[Block]:
    ir = summary.ir
    if not (ir.frames or summary.el.photos):
        return
    yield blocks.heading("Method and limits")
    yield from (blocks.paragraph(text, lead) for lead, text in method_paragraphs(summary, with_scores=False))
    yield blocks.bullets(map(without_commands, general_assumptions(summary)))
    if unmatched := summary.losses.unmatched_photos:
        yield blocks.paragraph(
            f"{counted(unmatched, 'photo')} could not be tied to a module of the plant, and "
            f"{'goes by its' if unmatched == 1 else 'go by their'} file's name.",
            "Modules.",
        )
    if ir.frames:
        text = f"Temperatures are in {ir.radiometric_frames:,} of {counted(ir.frames, 'frame')}."
        text += f" {recorded}." if (recorded := _recorded_conditions(ir)) else ""
        if "irradiance_w_m2" not in ir.conditions:
            text += " The analysis had no irradiance, so each ΔT is as measured, not scaled to full sun."
        yield blocks.paragraph(text, "The thermal frames.")
        commonest = sorted(ir.frames_by_warning.items(), key=lambda each: (-each[1], each[0]))[:5]
        warnings = ((count, without_commands(warning)) for warning, count in commonest)
        yield blocks.bullets(f"{counted(count, 'frame')}: {each}" for count, each in warnings if each)
