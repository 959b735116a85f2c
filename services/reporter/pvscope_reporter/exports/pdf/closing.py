"""What follows the findings: telemetry and stereo in brief, what was not analysed, and the method."""

from collections.abc import Iterator
from itertools import islice

from pvscope.storage.outcomes import REJECTED
from pvscope.v1.reporter_pb2 import Summary
from pvscope.wording import ALARM_TITLES, counted, decibels
from pvscope_reporter.app.results import Results
from pvscope_reporter.exports import wording
from pvscope_reporter.exports.method import general_assumptions, method_paragraphs
from pvscope_reporter.exports.pdf import blocks
from pvscope_reporter.exports.pdf.blocks import Block, Column, shortened, without_commands
from pvscope_reporter.exports.pdf.order import recorded_conditions

_MOST_IN_BRIEF = 20


def closing_blocks(results: Results, summary: Summary) -> Iterator[Block]:
    yield from _telemetry(results, summary)
    yield from _stereo(summary)
    yield from _not_analysed(results, summary)
    yield from _method(summary)


def _telemetry(results: Results, summary: Summary) -> Iterator[Block]:
    for site in islice(results.telemetry.sites(), _MOST_IN_BRIEF):
        quality, output = site.temperature.quality, site.performance
        alarms = sorted([*site.temperature.alarms, *output.alarms], key=lambda each: each.start, reverse=True)
        alarms.sort(key=lambda each: each.HasField("end"))
        text = f"{counted(quality.rows, 'reading')} from {quality.first_day} to {quality.last_day} raised "
        text += f"{counted(len(alarms), 'alarm')}." if alarms else "no alarm."
        if output.HasField("performance_index"):
            share = wording.percent(output.performance_index)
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
                f"{ALARM_TITLES.get(each.kind, each.kind)}\n{shortened(each.device, 80)}".strip(),
                without_commands(each.text),
            )
            for each in alarms[:_MOST_IN_BRIEF]
        )
        yield blocks.table((Column("Period", 3), Column("Alarm", 4), Column("What it means", 12)), rows)
        if len(alarms) > _MOST_IN_BRIEF:
            yield blocks.aside(f"These are {_MOST_IN_BRIEF} of them: the open ones first, then the latest.")
    if summary.telemetry.sites > _MOST_IN_BRIEF:
        yield blocks.aside(f"These are the first {_MOST_IN_BRIEF} of {summary.telemetry.sites:,} sites.")


def _stereo(summary: Summary) -> Iterator[Block]:
    if (stereo := summary.stereo).pairs:
        yield blocks.heading("Stereo pictures")
        yield blocks.paragraph(
            f"{counted(stereo.pairs, 'stereo pair')} came as {wording.size(stereo.original_bytes)}, and "
            f"{'is' if stereo.pairs == 1 else 'are'} stored in {wording.size(stereo.encoded_bytes)}. "
            f"The right view {decibels(stereo.loss_db)}. "
            "Stereo pictures are not searched for faults."
        )


def _not_analysed(results: Results, summary: Summary) -> Iterator[Block]:
    if summary.files_rejected:
        files, _ = results.files(REJECTED).page(_MOST_IN_BRIEF, "")
        rows = (
            (shortened(file.name, 100), file.reason.partition(". ")[0].rstrip(".") + ".") for file in files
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
        text += f" {recorded}." if (recorded := recorded_conditions(ir)) else ""
        if "irradiance_w_m2" not in ir.conditions:
            text += " The analysis had no irradiance, so each ΔT is as measured, not scaled to full sun."
        yield blocks.paragraph(text, "The thermal frames.")
        commonest = sorted(ir.frames_by_warning.items(), key=lambda each: (-each[1], each[0]))[:5]
        told = ((count, without_commands(warning)) for warning, count in commonest)
        yield blocks.bullets(f"{counted(count, 'frame')}: {warning}" for count, warning in told if warning)
