"""A report's summary, for the terminal."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from pvscope.contracts.labels import DEFECTS, SEVERITIES, most_severe_first
from pvscope.wording import NO_BREAK, counted, decibels, figure, money, power

if TYPE_CHECKING:
    from pvscope.v1.reporter_pb2 import LossSummary, Summary


def summary_lines(summary: "Summary", passed_over: int) -> Iterator[str]:
    files = f"{counted(summary.files_analysed, 'file')} analysed, {summary.files_rejected:,} rejected"
    yield files + (f", {counted(passed_over, 'other file')} passed over." if passed_over else ".")
    thermal, el, telemetry, stereo = summary.ir, summary.el, summary.telemetry, summary.stereo
    if thermal.frames:
        seen = f"{counted(thermal.sightings, 'view')} of modules in {counted(thermal.frames, 'frame')}"
        unjudged = f" ({thermal.sightings_not_judged:,} not judged)" if thermal.sightings_not_judged else ""
        yield f"Thermal faults in {counted(thermal.findings, 'module')}, from {seen}{unjudged}."
        yield from _tally(_by_severity(thermal.findings_by_severity))
    if el.modules:
        yield (
            f"Defects in {el.findings:,} of {counted(el.modules, 'module')}, "
            f"and {el.defective_cells:,} of {counted(el.cells, 'cell')}."
        )
        yield from _tally(
            {DEFECTS[each].title: el.cells_by_label[each] for each in most_severe_first(el.cells_by_label)}
        )
    yield from _loss_lines(summary.losses)
    if telemetry.sites:
        yield (
            f"Telemetry: {counted(telemetry.rows, 'row')} of {counted(telemetry.sites, 'site')}, "
            f"with {counted(telemetry.alarms, 'alarm')} ({telemetry.open_alarms:,} still open)."
        )
    if stereo.pairs:
        yield (
            f"{counted(stereo.pairs, 'stereo pair')}: {stereo.original_bytes:,} bytes became "
            f"{stereo.encoded_bytes:,}, and the right view {decibels(stereo.loss_db)}."
        )


def _loss_lines(losses: "LossSummary") -> Iterator[str]:
    if losses.HasField("loss_w"):
        yearly = [f"{figure(losses.yearly_loss_kwh)} kWh"] if losses.HasField("yearly_loss_kwh") else []
        yearly += [money(amount, currency) for currency, amount in losses.yearly_loss_money.items()]
        cost = f", which is {' and '.join(yearly)} a year" if yearly else ""
        yield f"The faults cost {power(losses.loss_w)}{cost}.".replace(NO_BREAK, " ")
    elif losses.findings:
        mean = 100 * losses.modules_lost / losses.findings
        yield f"The faulty modules lose {mean:.0f} % on average. {losses.assumptions[0]}"
    if losses.unmatched_photos:
        yield f"No module of the plant file matches {counted(losses.unmatched_photos, 'photo')}."


def _by_severity(counts: Mapping[int, int]) -> dict[str, int]:
    return {SEVERITIES[level].title: counts[level] for level in sorted(counts, reverse=True)}


def _tally(counts: Mapping[str, int]) -> Iterator[str]:
    return (f"  {title:<18}{count:>7,}" for title, count in counts.items())
