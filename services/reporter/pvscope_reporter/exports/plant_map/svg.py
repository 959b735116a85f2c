"""Colours a map and draws it as SVG. It uses no style sheet, so that a web page and a PDF show it alike."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from markupsafe import Markup

from pvscope.contracts.labels import SEVERITIES
from pvscope.contracts.names import checked_choice
from pvscope.v1.plant_map_pb2 import GetMapResponse, MapPanel, MapShape
from pvscope.wording import NO_BREAK, counted, power
from pvscope_reporter.app.messages import label_title
from pvscope_reporter.exports.wording import percent

SEVERITY, LOSS = "severity", "loss"
COLOURINGS = {SEVERITY: "Severity", LOSS: "Loss"}

_INK, _SOFT, _WHITE = "#1c2430", "#566170", "#ffffff"
_FONTS = "Libertinus Sans, Helvetica, Arial, DejaVu Sans, Libertinus Serif, sans-serif"
_NOT_IN_XML = re.compile("[\x00-\x1f\ufffe\uffff]")
# In pixels.
_LONGEST_SCALE_BAR, _NARROWEST_NAMED_TILE = 160, 80
_LEAST_WIDTH, _GAP, _TITLE_HEIGHT, _PADDING = 720, 20, 22, 4
_TALLEST = 1.1  # A file's height as a share of its width, so that it fits on a page.


class Grade(NamedTuple):
    """A class of the legend. Its sign is printed on the colour, for colour-blind readers."""

    sign: str
    fill: str
    ink: str
    meaning: str


_NO_FINDING = Grade("", "#dfe4ea", _INK, "No finding")
_UNKNOWN = Grade("?", _WHITE, _INK, "No figure")
_SEVERITY_COLOURS = {3: ("#b83c00", _WHITE), 2: ("#f0e442", _INK), 1: ("#56b4e9", _INK)}
_BY_SEVERITY = {n: Grade(str(n), *colours, SEVERITIES[n].title) for n, colours in _SEVERITY_COLOURS.items()}
_LOSS_COLOURS = (("#fde7c2", _INK), ("#f7a969", _INK), ("#c23f55", _WHITE), ("#541352", _WHITE))


@dataclass(frozen=True)
class Colouring:
    """How the shapes of one drawing are graded."""

    by: str
    in_watts: bool  # Otherwise losses are in modules' nameplates.
    step: float  # The range of losses that one grade covers.
    has_parts: bool  # Some shapes are parts of the plant or clusters, and not single findings.

    @classmethod
    def of(cls, drawn: GetMapResponse, by: str = "") -> "Colouring":
        """Fit the grades to a drawing. Parts default to loss, since nearly all have some severe fault."""
        placed = [shape for panel in drawn.panels for shape in panel.shapes]
        shapes = placed or drawn.unplaced
        has_parts = any(shape.part for shape in shapes)
        in_watts = any(shape.loss_w for shape in shapes)
        greatest = max((shape.loss_w if in_watts else shape.modules_lost for shape in shapes), default=0)
        by = checked_choice("colour", by, COLOURINGS) if by else LOSS if has_parts and greatest else SEVERITY
        return cls(by, in_watts, _round_above((greatest or 1) / len(_LOSS_COLOURS)), has_parts)

    @property
    def heading(self) -> str:
        if self.by == SEVERITY:
            return "Worst severity" if self.has_parts else "Severity"
        without_watts = "Loss in modules" if self.has_parts else "Share of power lost"
        return "Lost power" if self.in_watts else without_watts

    def grade(self, shape: MapShape) -> Grade:
        if not shape.findings:
            return _NO_FINDING
        if self.by == SEVERITY:
            return _BY_SEVERITY.get(shape.severity, _UNKNOWN)
        if self.in_watts and not shape.HasField("loss_w"):
            return _UNKNOWN
        loss = shape.loss_w if self.in_watts else shape.modules_lost
        return self._loss_grade(min(max(math.ceil(loss / self.step) - 1, 0), len(_LOSS_COLOURS) - 1))

    def legend(self, drawn: GetMapResponse) -> list[Grade]:
        losses = map(self._loss_grade, reversed(range(len(_LOSS_COLOURS))))
        grades = list(losses if self.by == LOSS else _BY_SEVERITY.values())
        shapes = (*drawn.unplaced, *(shape for panel in drawn.panels for shape in panel.shapes))
        shown = set(map(self.grade, shapes))
        grades += [each for each in (_UNKNOWN, _NO_FINDING) if each in shown]
        if any(panel.modules for panel in drawn.panels):
            # Beside clusters a grey module may well be faulty, so grey cannot be called "No finding".
            grades.append(_NO_FINDING._replace(meaning="Modules") if self.has_parts else _NO_FINDING)
        return grades

    def _loss_grade(self, index: int) -> Grade:
        low, high = (self._amount(end * self.step) for end in (index, index + 1))
        is_last = index == len(_LOSS_COLOURS) - 1
        meaning = f"Over {low}" if is_last else f"{low} to {high}" if index else f"Up to {high}"
        return Grade("ABCD"[index], *_LOSS_COLOURS[index], meaning)

    def _amount(self, loss: float) -> str:
        if self.in_watts:
            return power(loss)
        return f"{loss:,.4g}" if self.has_parts else f"{100 * loss:.3g}{NO_BREAK}%"


def description(shape: MapShape) -> str:
    """Describe a shape in one line, for its tooltip."""
    if not shape.findings:
        return f"{shape.name}: no finding"
    facts = [label_title(shape.label) if shape.finding_id else counted(shape.findings, "finding")]
    if shape.severity in SEVERITIES:
        facts.append(f"{'worst ' if shape.part else ''}severity {shape.severity}")
    if shape.loss_w:
        facts.append(f"{power(shape.loss_w)} lost")
    elif shape.modules_lost and shape.finding_id:
        facts.append(f"{percent(shape.modules_lost)} of its power lost")
    return ": ".join(filter(None, (shape.name, ", ".join(facts))))


def panel_svg(panel: MapPanel, colouring: Colouring, link: Callable[[MapShape], str] | None = None) -> Markup:
    """Return a panel's elements, without an `svg` around them. `link` gives the URL that a shape opens."""
    boxes = "".join(
        f"M{b.x:.1f} {b.y:.1f}h{b.width:.1f}v{b.height:.1f}h-{b.width:.1f}z" for b in panel.modules
    )
    parts = [Markup(f'<path d="{boxes}" fill="{_NO_FINDING.fill}"/>')] if boxes else []
    parts += [_text(each.at.x, each.at.y, each.text, 11, _SOFT) for each in panel.captions]
    parts += [_leader_line(shape) for shape in panel.shapes if shape.HasField("spot")]
    if panel.HasField("metres_per_pixel"):
        parts.append(_scale_bar_and_arrow(panel))
    for shape in panel.shapes:
        drawing = _shape(shape, colouring)
        if link:
            anchor = Markup('<a href="{}"><title>{}</title>{}</a>')
            drawing = anchor.format(link(shape), description(shape), drawing)
        parts.append(drawing)
    return Markup().join(parts)


def standalone_svg(drawn: GetMapResponse) -> str:
    """Return all panels of a map and their legend as one SVG file."""
    colouring = Colouring.of(drawn)
    width = max(_LEAST_WIDTH, *(panel.width for panel in drawn.panels))
    while (packed := _pack_panels(drawn, width))[1] > _TALLEST * width:
        width *= 1.05
    corners, height = packed
    parts = []
    for panel, (x, y) in zip(drawn.panels, corners, strict=True):
        title = cut_start(panel.title, max(int(panel.width + _GAP) // 8, 4))
        heading = _text(0, -_TITLE_HEIGHT / 2, title, 13, anchor="start", bold=True)
        parts.append(Markup(f'<g transform="translate({x} {y})">{heading}{panel_svg(panel, colouring)}</g>'))
    # The legend keeps its size on paper, however far the drawing is shrunk.
    scale = width / _LEAST_WIDTH
    legend, legend_height = _legend(drawn, colouring)
    parts.append(Markup(f'<g transform="translate(0 {height + _GAP}) scale({scale:.3f})">{legend}</g>'))
    across, down = round(width + 2 * _PADDING), round(height + _GAP + scale * legend_height + 2 * _PADDING)
    size = f'width="{across}" height="{down}" viewBox="{-_PADDING} {-_PADDING} {across} {down}"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="{_FONTS}">{"".join(parts)}</svg>'


def cut_start(text: str, most: int) -> str:
    """Shorten a name from its start, since the names in a plant differ at their ends."""
    return text if len(text) <= most else f"…{text[1 - most :]}"


def _round_above(value: float) -> float:
    unit = 10.0 ** math.floor(math.log10(value))
    return next(each * unit for each in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if each * unit >= value * 0.999)


def _text(
    x: float,
    y: float,
    words: str,
    size: float,
    ink: str = _INK,
    *,
    anchor: str = "middle",
    bold: bool = False,
) -> Markup:
    """Draw a line of text whose middle is at the height `y`. Its baseline lies 0.36 of its size lower."""
    weight = ' font-weight="bold"' if bold else ""
    place = f'x="{x:.1f}" y="{y + 0.36 * size:.1f}" text-anchor="{anchor}"'
    element = Markup(f'<text {place} font-size="{size:.1f}" fill="{ink}"{weight}>{{}}</text>')
    return element.format(_NOT_IN_XML.sub(" ", words))


def _tile(x: float, y: float, width: float, height: float, fill: str, radius: float = 2) -> Markup:
    edge = "" if fill == _NO_FINDING.fill else f' stroke="{_INK}" stroke-opacity=".5" stroke-width=".8"'
    place = f'x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" rx="{radius:.1f}"'
    return Markup(f'<rect {place} fill="{fill}"{edge}/>')


def _shape(shape: MapShape, colouring: Colouring) -> Markup:
    box, grade = shape.box, colouring.grade(shape)
    is_cluster = not shape.name
    drawing = _tile(box.x, box.y, box.width, box.height, grade.fill, box.width / 2 if is_cluster else 2)
    x, y = box.x + box.width / 2, box.y + box.height / 2
    if is_cluster:
        many = f"{shape.findings // 1000}k" if shape.findings >= 10_000 else str(shape.findings)
        drawing += _text(x, y - 5, grade.sign, 10, grade.ink, bold=True)
        return drawing + _text(x, y + 5, many, 10, grade.ink)
    if box.width < _NARROWEST_NAMED_TILE:
        size = min(0.72 * box.width, 0.85 * box.height, 14)
        return drawing + _text(x, y, grade.sign, size, grade.ink, bold=True)
    left, found = box.x + 7, counted(shape.findings, "finding") if shape.findings else _NO_FINDING.meaning
    drawing += _text(left, y - 16, cut_start(shape.name, 13), 12, grade.ink, anchor="start", bold=True)
    drawing += _text(left, y + 1, found, 11, grade.ink, anchor="start")
    drawing += _text(left, y + 16, power(shape.loss_w) if shape.loss_w else "", 11, grade.ink, anchor="start")
    return drawing + _text(box.x + box.width - 11, y + 16, grade.sign, 13, grade.ink, bold=True)


def _leader_line(shape: MapShape) -> Markup:
    box, spot = shape.box, shape.spot
    line = f"M{spot.x:.1f} {spot.y:.1f}L{box.x + box.width / 2:.1f} {box.y + box.height / 2:.1f}"
    return Markup(f'<path d="{line}" stroke="{_SOFT}"/>')


def _scale_bar_and_arrow(panel: MapPanel) -> Markup:
    longest = _LONGEST_SCALE_BAR * panel.metres_per_pixel
    unit = 10.0 ** math.floor(math.log10(longest))
    metres = next(each * unit for each in (5, 2, 1) if each * unit <= longest)
    length, y, x = metres / panel.metres_per_pixel, panel.height - 10, panel.width - 14
    lines = f"M10 {y - 6}v6h{length:.1f}v-6M{x} 46V22m-5 8l5-8l5 8"
    distance = f"{metres / 1000:,g} km" if metres >= 1000 else f"{metres:g} m"
    return (
        Markup(f'<g class="bearings"><path d="{lines}" fill="none" stroke="{_INK}" stroke-width="1.5"/>')
        + _text(length + 18, y - 4, distance, 13, anchor="start")
        + _text(x, 11, "N", 13, bold=True)
        + Markup("</g>")
    )


def _pack_panels(drawn: GetMapResponse, width: float) -> tuple[list[tuple[float, float]], float]:
    """Arrange the panels in rows. Return each one's top left corner, and the height of all."""
    corners, x, top, bottom = [], 0.0, 0.0, 0.0
    for panel in drawn.panels:
        if x and x + panel.width > width:
            x, top = 0, bottom + _GAP
        y = top + _TITLE_HEIGHT * bool(panel.title)
        corners.append((x, y))
        x, bottom = x + panel.width + _GAP, max(bottom, y + panel.height)
    return corners, bottom


def _legend(drawn: GetMapResponse, colouring: Colouring) -> tuple[Markup, float]:
    """Return the legend and its height."""
    legend, x, y = _text(0, 6, colouring.heading, 12, anchor="start", bold=True), 0.0, 20
    for grade in colouring.legend(drawn):
        length = 40 + 6.4 * len(grade.meaning)
        if x + length > _LEAST_WIDTH:
            x, y = 0, y + 22
        legend += _tile(x, y, 16, 16, grade.fill) + _text(x + 8, y + 8, grade.sign, 11, grade.ink, bold=True)
        legend += _text(x + 22, y + 8, grade.meaning, 12, anchor="start")
        x += length
    notes = []
    if any(not shape.name for panel in drawn.panels for shape in panel.shapes):
        notes.append("A circle stands for as many findings as its number says.")
    if missing := drawn.unplaced_total + drawn.left_out:
        notes.append(f"Not on the map: {counted(missing, 'finding')}.")
    return legend + _text(0, y + 30, " ".join(notes), 12, _SOFT, anchor="start"), y + (40 if notes else 18)
