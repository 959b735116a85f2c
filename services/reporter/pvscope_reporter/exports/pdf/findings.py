"""The findings in the PDF: a card with pictures for the first, a row for the others, and their reviews."""

import io
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from PIL import Image

from pvscope.contracts.labels import DEFECTS, PATTERNS, REGIONS, SEVERITIES
from pvscope.errors import InputError, NotFoundError
from pvscope.v1 import reporter_pb2 as pb
from pvscope.v1.review_pb2 import Review
from pvscope.wording import NO_BREAK, cell_name, counted, figure, money, power
from pvscope_reporter.app.messages import fault_title
from pvscope_reporter.app.results import Results
from pvscope_reporter.domain.findings import Finding
from pvscope_reporter.domain.model import BY_POSITION
from pvscope_reporter.domain.reviews import CONFIRM, OPEN
from pvscope_reporter.exports import wording
from pvscope_reporter.exports.content import Ranked, split_by_priority
from pvscope_reporter.exports.pdf import blocks
from pvscope_reporter.exports.pdf.blocks import Block, Cell, Column, cut_middle
from pvscope_reporter.exports.pdf.sections import inspection_name
from pvscope_reporter.storage.inspections import InspectionKey

_OVERVIEW_ROWS, _MOST_LISTED, _MOST_CORRECTED = 15, 5000, 300
_MOST_CELLS_NAMED, _MOST_REVIEWS_OF_ONE = 24, 20
_LARGE_PX, _SMALL_PX = 1000, 400  # The longest sides of a card's two pictures. Paper shows no more.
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


class FindingSections:
    """Makes the blocks about findings, and writes their pictures into the folder that report.typ reads."""

    def __init__(self, results: Results, folder: Path, *, with_inspection_names: bool) -> None:
        self._assessment, self._reader, self._store = results.assessment, results.reader, results.store
        self._folder = folder
        self._with_inspection_names = with_inspection_names
        self._pictures: dict[str, Block | None] = {}

    def listing(self, pictured: list[Ranked], others: list[Ranked]) -> Iterator[Block]:
        """Yield a table of the first findings, a card for each of `pictured`, and a table of the `others`."""
        if not (findings := self._assessment.faults):
            return
        yield blocks.heading(f"Findings, the {'costliest' if findings[0].loss.watts else 'worst'} first")
        yield blocks.table(_COLUMNS, map(self._row, enumerate(findings[:_OVERVIEW_ROWS], start=1)))
        if others:
            yield blocks.paragraph(
                f"These are the first {_OVERVIEW_ROWS} of {len(findings):,} findings. {len(pictured)} follow "
                "with their pictures: those that rank first, and safety matters before others. "
                "A table has the rest."
            )
        elif len(findings) > _OVERVIEW_ROWS:
            yield blocks.paragraph(f"These are the first {_OVERVIEW_ROWS}; all {len(findings):,} follow.")
        yield from _legend(with_el=any(finding.is_el for _, finding in pictured))
        yield from (self._card(*each) for each in pictured)
        if others:
            yield blocks.heading("Further findings, without pictures", on_new_page=True)
            if len(others) > _MOST_LISTED:
                yield blocks.note(
                    f"These are {_MOST_LISTED:,} of {len(others):,}. The spreadsheet has all findings."
                )
            listed, _ = split_by_priority([finding for _, finding in others], _MOST_LISTED)
            yield blocks.long_table(_COLUMNS, (self._row(others[place - 1]) for place, _ in listed))

    def corrections(self, without_cards: Sequence[Finding]) -> Iterator[Block]:
        """Yield the reviews that no card shows, unless they only confirm a finding without a comment."""
        corrected = [
            each
            for each in without_cards
            if each.verdict and any(said.action != CONFIRM or said.comment for said in each.verdict.reviews)
        ]
        for title, findings in (
            ("Reviews of the findings without pictures", corrected),
            ("Findings that were rejected or repaired", self._assessment.closed),
        ):
            if findings:
                yield blocks.heading(title)
                columns = Column("Module", 5), Column("Fault", 3), Column("Now", 2), Column("Reviews", 9)
                yield blocks.table(columns, map(self._correction_row, findings[:_MOST_CORRECTED]))
            if len(findings) > _MOST_CORRECTED:
                yield blocks.aside(f"These are the first {_MOST_CORRECTED} of {len(findings):,}.")

    def _title(self, finding: Finding) -> str:
        """Name a finding by its module, or by its picture if that is unknown or only guessed from GPS."""
        is_named = finding.module_name and finding.match.matched_by != BY_POSITION
        name = cut_middle(finding.display_name, 70) if is_named else _name_in_picture(finding, 70)
        key = InspectionKey(finding.capture.site, finding.capture.inspection)
        return f"{name} ({cut_middle(inspection_name(key), 60)})" if self._with_inspection_names else name

    def _card(self, rank: int, finding: Finding) -> Block:
        message = self._reader.message(finding)
        if finding.is_el:
            module = self._reader.el_module(finding)
            large, small = module.overlay_key, "" if finding.sighting.is_alone else module.locator_key
        else:
            seen = self._reader.merged(finding)
            large, small = seen.overlay_key, seen.close_up_key
        title, picture = self._title(finding), _name_in_picture(finding, 140)
        assumed = [("For the loss", text) for text in self._reader.own_assumptions(finding)]
        return {
            "kind": "card",
            "title": f"{rank}. {fault_title(message)}: {title}",
            "severity": message.severity,
            "action": message.action,
            "large": self._picture(large, _LARGE_PX),
            "small": self._picture(small, _SMALL_PX),
            "caption": "" if picture in title else picture,
            "facts": [*_losses(message), *_measurements(message)],
            "details": [*_location(message), *_details(message), *assumed],
            "warnings": [text for each in message.warnings if (text := blocks.without_commands(each))],
            "reviews": _review_lines(message.reviews),
        }

    def _row(self, ranked: Ranked) -> tuple[Cell, ...]:
        rank, finding = ranked
        message = self._reader.message(finding)
        has_money = message.HasField("yearly_loss_money")
        return (
            str(rank),
            self._title(finding),
            fault_title(message),
            message.severity,
            _kelvin(message.delta_t_k) if message.HasField("delta_t_k") else "",
            wording.own_loss(message),
            money(message.yearly_loss_money, message.currency) if has_money else "",
            "" if message.status == OPEN else message.status,
        )

    def _correction_row(self, finding: Finding) -> tuple[str, ...]:
        message = self._reader.message(finding)
        with_fault = message if finding.diagnosis.is_faulty else self._reader.model_message(finding)
        reviews = "\n".join(f"{who}: {what}" for who, what in _review_lines(message.reviews))
        return self._title(finding), fault_title(with_fault), message.status, reviews

    def _picture(self, key: str, longest_px: int) -> Block | None:
        """Write a stored picture once, however many cards show it."""
        if key not in self._pictures:
            self._pictures[key] = self._write_picture(key, longest_px) if key else None
        return self._pictures[key]

    def _write_picture(self, key: str, longest_px: int) -> Block | None:
        try:
            picture = Image.open(io.BytesIO(self._store.get(key)), formats=["JPEG"]).convert("RGB")
        except (NotFoundError, InputError, OSError):
            return None  # One lost or damaged picture should not cost the whole report.
        name = f"{len(self._pictures)}.jpg"
        picture.thumbnail((longest_px, longest_px))
        picture.save(self._folder / name, quality=75, subsampling=0)
        return {"file": name, "aspect": picture.width / picture.height}


def _legend(*, with_el: bool) -> Iterator[Block]:
    levels = "; ".join(f"{level}, {each.title.lower()}" for level, each in SEVERITIES.items())
    yield blocks.aside(
        f"The severities are: {levels}. A safety matter needs action whatever it costs. "
        "ΔT is how much warmer a fault is than healthy neighbours. The pictures bear the model's marks, "
        "also where a reviewer has corrected them."
    )
    if with_el:
        yield {
            "kind": "key",
            "text": "In an EL picture, R2C5 is the cell in row 2 and column 5. Within a cell are outlined:",
            "items": [(region.colour, region.title.lower()) for region in REGIONS.values()],
        }


def _review_lines(reviews: Iterable[Review]) -> list[tuple[str, str]]:
    """Return a pair for each of the latest reviews: who made it and when, and what it says."""
    lines = [
        (
            f"{cut_middle(each.author, 80)}, {each.created_at[:16].replace('T', ' ')} UTC",
            " ".join(filter(None, (wording.review_summary(each), each.comment and f"“{each.comment}”"))),
        )
        for each in reviews
    ]
    if (earlier := len(lines) - _MOST_REVIEWS_OF_ONE) > 0:
        return [(counted(earlier, "earlier review"), "Not printed here."), *lines[earlier:]]
    return lines


def _name_in_picture(finding: Finding, most: int) -> str:
    name = cut_middle(finding.capture.name, most)
    is_whole_photo = finding.is_el and finding.sighting.is_alone
    return name if is_whole_photo else f"{name}, module {finding.sighting.module_index + 1}"


def _kelvin(difference: float) -> str:
    return f"{difference:+.1f}{NO_BREAK}K"


def _losses(message: pb.Finding) -> Iterator[tuple[str, str]]:
    if message.HasField("yearly_loss_money"):
        yield "Cost a year", money(message.yearly_loss_money, message.currency)
    if message.HasField("yearly_loss_kwh"):
        yield "Energy a year", f"{figure(message.yearly_loss_kwh)}{NO_BREAK}kWh"
    basis = ", modelled" if message.power_basis == "modelled" else ""
    if message.HasField("loss_w"):
        yield f"Loss{basis}", f"{power(message.loss_w)} ({wording.span(message.loss_w_range)})"
    elif message.HasField("relative_power"):
        interval = " to ".join(f"{100 * end:.0f}" for end in message.relative_power_interval)
        yield f"Power{basis}", f"{wording.percent(message.relative_power)} ({interval})"
    if message.mismatch_loss_w >= 0.5:
        yield "Its string loses", f"{power(message.mismatch_loss_w)} more"
    if message.HasField("payback_years"):
        yield "Repair", money(message.repair_cost, message.currency)
        yield "Pays back in", wording.years(message.payback_years)


def _measurements(message: pb.Finding) -> Iterator[tuple[str, str]]:
    if message.HasField("delta_t_k"):
        yield "ΔT", _kelvin(message.delta_t_k)
    if message.HasField("delta_t_1000_k"):
        yield "ΔT at 1000 W/m²", _kelvin(message.delta_t_1000_k)
    if message.HasField("temperature_c"):
        yield "Temperature", f"{message.temperature_c:.1f}{NO_BREAK}°C"
    if message.kind == "el":
        yield "Defective cells", f"{len(message.defective_cells)} of {message.rows * message.cols}"
    if message.faulty_views + message.healthy_views > 1:
        yield "Faulty in", f"{message.faulty_views} of {message.faulty_views + message.healthy_views} views"
    if message.status == OPEN:
        yield "Confidence", wording.certainty(message.confidence)
    yield "Review", "not checked" if message.status == OPEN else message.status


def _location(message: pb.Finding) -> Iterator[tuple[str, str]]:
    place, position = message.place, message.position
    if place.matched_by == BY_POSITION:
        yield "Module", f"By GPS, {place.id} or a neighbour of it."
    elif place.serial not in ("", message.module):
        yield "Serial", place.serial
    if message.HasField("position"):
        degrees = f"{position.latitude:.6f}, {position.longitude:.6f}"
        yield "Position", f"{degrees} ± {math.ceil(position.error_m)} m"


def _details(message: pb.Finding) -> Iterator[tuple[str, str]]:
    for pattern in message.patterns:
        yield PATTERNS[pattern.name][0], pattern.cause
    for label, defect in DEFECTS.items():
        cells = sorted((cell.row, cell.col) for cell in message.defective_cells if label in cell.labels)
        names = ", ".join(cell_name(*cell) for cell in cells[:_MOST_CELLS_NAMED])
        more = len(cells) - _MOST_CELLS_NAMED
        if cells:
            yield f"{defect.title} ({defect.letter})", f"{names} and {more} more" if more > 0 else names
    if message.rule:
        yield "Severity", message.rule
    if message.counted_in:
        yield "Loss", "It is counted with this module's other finding."
    if message.note:
        yield "Note", cut_middle(message.note, 300)
