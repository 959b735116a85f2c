"""A panel as SVG, in attributes alone, so that a page and a PDF draw it alike."""

import math
import re
from collections.abc import Callable

from markupsafe import Markup

from pvscope.v1.plant_map_pb2 import MapPanel, MapShape
from pvscope.wording import counted, power
from pvscope_reporter.exports.plant_map.colours import INK, NO_FINDING, Colouring, description
from pvscope_reporter.exports.plant_map.schematic import shortened

SOFT = "#566170"
_NOT_IN_XML = re.compile("[\x00-\x1f\ufffe\uffff]")
_LONGEST_SCALE_BAR = 160
_NAMED_WIDTH = 80

Link = Callable[[MapShape], str]


def panel_svg(panel: MapPanel, colouring: Colouring, link: Link | None = None) -> Markup:
    """The elements, without an `svg` around them."""
    boxes = "".join(
        f"M{b.x:.1f} {b.y:.1f}h{b.width:.1f}v{b.height:.1f}h-{b.width:.1f}z" for b in panel.modules
    )
    parts = [Markup(f'<path d="{boxes}" fill="{NO_FINDING.fill}"/>')] if boxes else []
    parts += [text(each.at.x, each.at.y, each.text, 11, SOFT) for each in panel.captions]
    parts += [_leader(shape) for shape in panel.shapes if shape.HasField("spot")]
    if panel.HasField("metres_per_pixel"):
        parts.append(_bearings(panel))
    for shape in panel.shapes:
        drawing = _shape(shape, colouring)
        if link:
            anchor = Markup('<a href="{}"><title>{}</title>{}</a>')
            drawing = anchor.format(link(shape), description(shape), drawing)
        parts.append(drawing)
    return Markup().join(parts)


def text(
    x: float, y: float, words: str, size: float, ink: str = INK, *, anchor: str = "middle", bold: bool = False
) -> Markup:
    """`y` is the middle of the line."""
    weight = ' font-weight="bold"' if bold else ""
    place = f'x="{x:.1f}" y="{y + 0.36 * size:.1f}" text-anchor="{anchor}"'
    element = Markup(f'<text {place} font-size="{size:.1f}" fill="{ink}"{weight}>{{}}</text>')
    return element.format(_NOT_IN_XML.sub(" ", words))


def tile(x: float, y: float, width: float, height: float, fill: str, radius: float = 2) -> Markup:
    edge = "" if fill == NO_FINDING.fill else f' stroke="{INK}" stroke-opacity=".5" stroke-width=".8"'
    place = f'x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" rx="{radius:.1f}"'
    return Markup(f'<rect {place} fill="{fill}"{edge}/>')


def _shape(shape: MapShape, colouring: Colouring) -> Markup:
    box, grade = shape.box, colouring.grade(shape)
    is_cluster = not shape.name
    drawing = tile(box.x, box.y, box.width, box.height, grade.fill, box.width / 2 if is_cluster else 2)
    x, y = box.x + box.width / 2, box.y + box.height / 2
    if is_cluster:
        many = f"{shape.findings // 1000}k" if shape.findings >= 10_000 else str(shape.findings)
        return (
            drawing
            + text(x, y - 5, grade.sign, 10, grade.ink, bold=True)
            + text(x, y + 5, many, 10, grade.ink)
        )
    if box.width < _NAMED_WIDTH:
        size = min(0.72 * box.width, 0.85 * box.height, 14)
        return drawing + text(x, y, grade.sign, size, grade.ink, bold=True)
    left, found = box.x + 7, counted(shape.findings, "finding") if shape.findings else NO_FINDING.meaning
    drawing += text(left, y - 16, shortened(shape.name, 13), 12, grade.ink, anchor="start", bold=True)
    drawing += text(left, y + 1, found, 11, grade.ink, anchor="start")
    drawing += text(left, y + 16, power(shape.loss_w) if shape.loss_w else "", 11, grade.ink, anchor="start")
    return drawing + text(box.x + box.width - 11, y + 16, grade.sign, 13, grade.ink, bold=True)


def _leader(shape: MapShape) -> Markup:
    box, spot = shape.box, shape.spot
    line = f"M{spot.x:.1f} {spot.y:.1f}L{box.x + box.width / 2:.1f} {box.y + box.height / 2:.1f}"
    return Markup(f'<path d="{line}" stroke="{SOFT}"/>')


def _bearings(panel: MapPanel) -> Markup:
    """The scale bar, and the arrow to the north."""
    longest = _LONGEST_SCALE_BAR * panel.metres_per_pixel
    unit = 10.0 ** math.floor(math.log10(longest))
    metres = next(each * unit for each in (5, 2, 1) if each * unit <= longest)
    length, y, x = metres / panel.metres_per_pixel, panel.height - 10, panel.width - 14
    lines = f"M10 {y - 6}v6h{length:.1f}v-6M{x} 46V22m-5 8l5-8l5 8"
    distance = f"{metres / 1000:,g} km" if metres >= 1000 else f"{metres:g} m"
    return (
        Markup(f'<g class="bearings"><path d="{lines}" fill="none" stroke="{INK}" stroke-width="1.5"/>')
        + text(length + 18, y - 4, distance, 13, anchor="start")
        + text(x, 11, "N", 13, bold=True)
        + Markup("</g>")
    )
