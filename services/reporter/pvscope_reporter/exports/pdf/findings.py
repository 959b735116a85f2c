"""The findings: a card for each that gets its pictures, and a row for the others."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from pvscope.contracts.labels import DEFECTS, PATTERNS, REGIONS, SEVERITIES
from pvscope.v1.reporter_pb2 import Finding
from pvscope.v1.review_pb2 import Review
from pvscope.wording import NO_BREAK, cell_name, counted, figure, money, power
from pvscope_reporter.app.messages import fault_title
from pvscope_reporter.app.results import Results
from pvscope_reporter.domain.findings import Finding as Entry
from pvscope_reporter.domain.model import BY_POSITION
from pvscope_reporter.exports import wording
from pvscope_reporter.exports.pdf import blocks
from pvscope_reporter.exports.pdf.blocks import Block, Cell, Column, shortened
from pvscope_reporter.exports.pdf.order import inspection_name
from pvscope_reporter.exports.pdf.pictures import LARGE_PX, SMALL_PX, Pictures
from pvscope_reporter.exports.pictured import Ranked
from pvscope_reporter.storage.inspections import InspectionKey

_MOST_CELLS_NAMED = 24
_MOST_REVIEWS_OF_ONE = 20
_COLUMNS = (
    Column("No.", 1.2, is_figure=True),
    Column("Module", 6),
    Column("Fault", 3.4),
    Column("Severity", 1.5),
    Column("ΔT", 1.7, is_figure=True),
    Column("Loss", 1.5, is_figure=True),
    Column("A year", 2.4, is_figure=True),
    Column("Review", 2),
)


@dataclass(frozen=True)
class Findings:
    results: Results
    pictures: Pictures
    names_inspections: bool

    def table(self, ranked: Iterable[Ranked]) -> Block:
        return blocks.table(_COLUMNS, (self._row(rank, entry) for rank, entry in ranked))

    def long_table(self, ranked: Iterable[Ranked]) -> Block:
        return blocks.long_table(_COLUMNS, (self._row(rank, entry) for rank, entry in ranked))

    def title(self, entry: Entry) -> str:
        """A name that GPS gave may be a neighbour's, so the picture's stands for it."""
        is_named = entry.module_name and entry.match.matched_by != BY_POSITION
        name = shortened(entry.display_name, 70) if is_named else _in_picture(entry, 70)
        return f"{name} ({self._inspection(entry)})" if self.names_inspections else name

    def card(self, rank: int, entry: Entry) -> Block:
        finding = self.results.reader.message(entry)
        if entry.is_el:
            module = self.results.reader.el_module(entry)
            large, small = module.overlay_key, "" if entry.sighting.is_alone else module.locator_key
        else:
            seen = self.results.reader.merged(entry)
            large, small = seen.overlay_key, seen.close_up_key
        title, picture = self.title(entry), _in_picture(entry, 140)
        return {
            "kind": "card",
            "title": f"{rank}. {fault_title(finding)}: {title}",
            "severity": finding.severity,
            "action": finding.action,
            "large": self.pictures.get(large, LARGE_PX),
            "small": self.pictures.get(small, SMALL_PX),
            "caption": "" if picture in title else picture,
            "facts": [*_losses(finding), *_measured(finding)],
            "details": [*_whereabouts(finding), *_details(finding), *self._assumed(entry)],
            "warnings": [text for each in finding.warnings if (text := blocks.without_commands(each))],
            "reviews": review_lines(finding.reviews),
        }

    def _assumed(self, entry: Entry) -> list[tuple[str, str]]:
        return [("For the loss", text) for text in self.results.reader.own_assumptions(entry)]

    def _row(self, rank: int, entry: Entry) -> tuple[Cell, ...]:
        finding = self.results.reader.message(entry)
        has_money = finding.HasField("yearly_loss_money")
        return (
            str(rank),
            self.title(entry),
            fault_title(finding),
            finding.severity,
            _kelvin(finding.delta_t_k) if finding.HasField("delta_t_k") else "",
            wording.own_loss(finding),
            money(finding.yearly_loss_money, finding.currency) if has_money else "",
            "" if finding.status == "open" else finding.status,
        )

    def _inspection(self, entry: Entry) -> str:
        return shortened(inspection_name(InspectionKey(entry.capture.site, entry.capture.inspection)), 60)


def legend(*, of_el: bool) -> Iterator[Block]:
    levels = "; ".join(f"{level}, {each.title.lower()}" for level, each in SEVERITIES.items())
    yield blocks.aside(
        f"The severities are: {levels}. A safety matter needs action whatever it costs. "
        "ΔT is how much warmer a fault is than healthy neighbours. The pictures bear the model's marks, "
        "also where a reviewer has corrected them."
    )
    if of_el:
        yield {
            "kind": "key",
            "text": "In an EL picture, R2C5 is the cell in row 2 and column 5. Within a cell are outlined:",
            "items": [(region.colour, region.title.lower()) for region in REGIONS.values()],
        }


def review_lines(reviews: Iterable[Review]) -> list[tuple[str, str]]:
    """Who and when, and what they did."""
    lines = [
        (
            f"{shortened(each.author, 80)}, {each.created_at[:16].replace('T', ' ')} UTC",
            " ".join(filter(None, (wording.review_summary(each), each.comment and f"“{each.comment}”"))),
        )
        for each in reviews
    ]
    if (earlier := len(lines) - _MOST_REVIEWS_OF_ONE) > 0:
        return [(counted(earlier, "earlier review"), "Not printed here."), *lines[earlier:]]
    return lines


def _in_picture(entry: Entry, most: int) -> str:
    name = shortened(entry.capture.name, most)
    return (
        name
        if entry.is_el and entry.sighting.is_alone
        else f"{name}, module {entry.sighting.module_index + 1}"
    )


def _kelvin(difference: float) -> str:
    return f"{difference:+.1f}{NO_BREAK}K"


def _losses(finding: Finding) -> Iterator[tuple[str, str]]:
    if finding.HasField("yearly_loss_money"):
        yield "Cost a year", money(finding.yearly_loss_money, finding.currency)
    if finding.HasField("yearly_loss_kwh"):
        yield "Energy a year", f"{figure(finding.yearly_loss_kwh)}{NO_BREAK}kWh"
    basis = ", modelled" if finding.power_basis == "modelled" else ""
    if finding.HasField("loss_w"):
        yield f"Loss{basis}", f"{power(finding.loss_w)} ({wording.span(finding.loss_w_range)})"
    elif finding.HasField("relative_power"):
        interval = " to ".join(f"{100 * end:.0f}" for end in finding.relative_power_interval)
        yield f"Power{basis}", f"{wording.percent(finding.relative_power)} ({interval})"
    if finding.mismatch_loss_w >= 0.5:
        yield "Its string loses", f"{power(finding.mismatch_loss_w)} more"
    if finding.HasField("payback_years"):
        yield "Repair", money(finding.repair_cost, finding.currency)
        yield "Pays back in", wording.years(finding.payback_years)


def _measured(finding: Finding) -> Iterator[tuple[str, str]]:
    if finding.HasField("delta_t_k"):
        yield "ΔT", _kelvin(finding.delta_t_k)
    if finding.HasField("delta_t_1000_k"):
        yield "ΔT at 1000 W/m²", _kelvin(finding.delta_t_1000_k)
    if finding.HasField("temperature_c"):
        yield "Temperature", f"{finding.temperature_c:.1f}{NO_BREAK}°C"
    if finding.kind == "el":
        yield "Defective cells", f"{len(finding.defective_cells)} of {finding.rows * finding.cols}"
    if finding.faulty_views + finding.healthy_views > 1:
        yield "Faulty in", f"{finding.faulty_views} of {finding.faulty_views + finding.healthy_views} views"
    if finding.status == "open":
        yield "Confidence", wording.certainty(finding.confidence)
    yield "Review", "not checked" if finding.status == "open" else finding.status


def _whereabouts(finding: Finding) -> Iterator[tuple[str, str]]:
    place, position = finding.place, finding.position
    if place.matched_by == BY_POSITION:
        yield "Module", f"By GPS, {place.id} or a neighbour of it."
    elif place.serial not in ("", finding.module):
        yield "Serial", place.serial
    if finding.HasField("position"):
        yield (
            "Position",
            f"{position.latitude:.6f}, {position.longitude:.6f} ± {math.ceil(position.error_m)} m",
        )


def _details(finding: Finding) -> Iterator[tuple[str, str]]:
    for pattern in finding.patterns:
        yield PATTERNS[pattern.name][0], pattern.cause
    for label, defect in DEFECTS.items():
        cells = sorted((cell.row, cell.col) for cell in finding.defective_cells if label in cell.labels)
        names = ", ".join(cell_name(*cell) for cell in cells[:_MOST_CELLS_NAMED])
        more = len(cells) - _MOST_CELLS_NAMED
        if cells:
            yield f"{defect.title} ({defect.letter})", f"{names} and {more} more" if more > 0 else names
    if finding.rule:
        yield "Severity", finding.rule
    if finding.counted_in:
        yield "Loss", "It is counted with this module's other finding."
    if finding.note:
        yield "Note", shortened(finding.note, 300)
