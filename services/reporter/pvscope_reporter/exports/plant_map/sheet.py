"""A whole map as one SVG file, with its legend."""

from markupsafe import Markup

from pvscope.v1.plant_map_pb2 import GetMapResponse
from pvscope.wording import counted
from pvscope_reporter.exports.plant_map.colours import Colouring
from pvscope_reporter.exports.plant_map.schematic import shortened
from pvscope_reporter.exports.plant_map.svg import SOFT, panel_svg, text, tile

_FONTS = "Libertinus Sans, Helvetica, Arial, DejaVu Sans, Libertinus Serif, sans-serif"
_LEAST_WIDTH, _GAP, _TITLE, _PAD = 720, 20, 22, 4
_TALLEST = 1.1
"""Of its width, so that it fits on a page."""


def sheet(drawn: GetMapResponse) -> str:
    colouring = Colouring.of(drawn)
    width = max(_LEAST_WIDTH, *(panel.width for panel in drawn.panels))
    while (packed := _packed(drawn, width))[1] > _TALLEST * width:
        width *= 1.05
    corners, height = packed
    parts = []
    for panel, (x, y) in zip(drawn.panels, corners, strict=True):
        title = shortened(panel.title, max(int(panel.width + _GAP) // 8, 4))
        heading = text(0, -_TITLE / 2, title, 13, anchor="start", bold=True)
        parts.append(Markup(f'<g transform="translate({x} {y})">{heading}{panel_svg(panel, colouring)}</g>'))
    # The legend keeps its size on paper, however far the drawing is shrunk.
    scale = width / _LEAST_WIDTH
    legend, legend_height = _legend(drawn, colouring)
    parts.append(Markup(f'<g transform="translate(0 {height + _GAP}) scale({scale:.3f})">{legend}</g>'))
    across, down = round(width + 2 * _PAD), round(height + _GAP + scale * legend_height + 2 * _PAD)
    size = f'width="{across}" height="{down}" viewBox="{-_PAD} {-_PAD} {across} {down}"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="{_FONTS}">{"".join(parts)}</svg>'


def _packed(drawn: GetMapResponse, width: float) -> tuple[list[tuple[float, float]], float]:
    """In rows: each panel's top left corner, and the height of all."""
    corners, x, top, bottom = [], 0.0, 0.0, 0.0
    for panel in drawn.panels:
        if x and x + panel.width > width:
            x, top = 0, bottom + _GAP
        y = top + _TITLE * bool(panel.title)
        corners.append((x, y))
        x, bottom = x + panel.width + _GAP, max(bottom, y + panel.height)
    return corners, bottom


def _legend(drawn: GetMapResponse, colouring: Colouring) -> tuple[Markup, float]:
    legend, x, y = text(0, 6, colouring.heading, 12, anchor="start", bold=True), 0.0, 20
    for grade in colouring.legend(drawn):
        length = 40 + 6.4 * len(grade.meaning)
        if x + length > _LEAST_WIDTH:
            x, y = 0, y + 22
        legend += tile(x, y, 16, 16, grade.fill) + text(x + 8, y + 8, grade.sign, 11, grade.ink, bold=True)
        legend += text(x + 22, y + 8, grade.meaning, 12, anchor="start")
        x += length
    notes = []
    if any(not shape.name for panel in drawn.panels for shape in panel.shapes):
        notes.append("A circle stands for as many findings as its number says.")
    if missing := drawn.unplaced_total + drawn.left_out:
        notes.append(f"Not on the map: {counted(missing, 'finding')}.")
    return legend + text(0, y + 30, " ".join(notes), 12, SOFT, anchor="start"), y + (40 if notes else 18)
