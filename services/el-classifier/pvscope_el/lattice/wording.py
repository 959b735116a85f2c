"""The sentences that a user reads: why a photo is refused, and what to bear in mind about a grid."""

from pvscope_el.grid import Layout
from pvscope_el.lattice import dark_cells
from pvscope_el.lattice.fit import Lattice
from pvscope_el.lattice.outline import area
from pvscope_el.lattice.picture import Picture
from pvscope_el.lattice.picture_edge import is_tightly_cropped, overhang, touches_edge
from pvscope_el.lattice.verdict import MIN_CELLS_AT_EDGE, Findings

MIN_CELLS_OF_CUT_MODULE = 12
FEW_PIXELS_A_CELL = 50
NOISY_SHARE_OF_WHITE = 0.12
NOTABLE_OVERHANG_CELLS = 0.06

BLANK = "The picture is blank: it has one even brightness. Retake the photo with the module powered."
TOO_SMALL = "The picture is too small to show a module's cells. Retake the photo at a higher resolution."
SINGLE_CELL = (
    "The picture looks like a single cell, not a module. Use `pvscope el cells` for pictures of single cells."
)
NO_MODULE = (
    "No module with a regular grid of cells can be seen. Retake the photo with the whole module lit and in "
    "focus, or give --layout ROWSxCOLS and --corners."
)
NO_LAYOUT_WITHIN_CORNERS = (
    "No regular grid of cells can be seen within the given corners. Check --corners, add --layout ROWSxCOLS, "
    "or retake the photo."
)
CUT = (
    "The module is cut by the edge of the picture. Retake the photo with the whole module in view, or give "
    "--layout ROWSxCOLS if all of it is there."
)
UNREAD_AREA = "Another lit area in this photo may be a module, but its grid could not be read."
PARTLY_DARK_NEIGHBOUR = (
    "Another module in this photo seems to have a dark substring, and was not analysed. Give its --corners."
)
UNCONFIRMED = (
    "The cell borders cannot be seen, so the given corners were divided evenly into the given layout. "
    "Check the grid on the overlay."
)


def contradiction(wanted: Layout, seen: Layout) -> str:
    return (
        f"The layout was given as {wanted}, but the picture shows {seen} lit cells. Correct --layout or "
        "leave it out; if part of the module is dark, give its --corners too."
    )


def refusal(findings: Findings, wanted: Layout | None) -> str:
    """The reason for the largest thing seen."""
    reasons = [
        (each, CUT)
        for each in findings.cut
        if not each.is_mini and each.layout.cells >= MIN_CELLS_OF_CUT_MODULE
    ]
    reasons += [(each, _partly_dark(each)) for each in findings.partly_dark]
    if wanted:
        reasons += [(each, contradiction(wanted, each.layout)) for each in findings.other_layout]
    return max(reasons, key=lambda pair: area(pair[0].corners))[1] if reasons else NO_MODULE


def left_out(findings: Findings) -> list[str]:
    """Warnings about what else the photo shows, beside the modules that were found."""
    if findings.partly_dark:
        return [PARTLY_DARK_NEIGHBOUR]
    return [UNREAD_AREA] if findings.unread else []


def _partly_dark(lit: Lattice) -> str:
    return (
        f"Only {lit.layout} cells are lit. This looks like a {dark_cells.likely_whole(lit)} module with a "
        "dark substring, which is a serious fault, but the picture does not show on which side it lies. Give "
        f"the whole module's --corners, or --layout {lit.layout} if the module has no more cells."
    )


def _is_usual_crop(picture: Picture, lattice: Lattice) -> bool:
    is_full_size = lattice.is_common and lattice.layout.cells >= MIN_CELLS_AT_EDGE
    return is_full_size and is_tightly_cropped(picture, lattice)


def warnings(picture: Picture, lattice: Lattice, layout_given: bool) -> list[str]:
    sentences = []
    if lattice.inferred_sides:
        sentences.append(
            f"The cells at the {' and '.join(lattice.inferred_sides)} are dark, so their place was inferred "
            "from the lit ones. Check the grid on the overlay."
        )
    if overhang(picture, lattice) > NOTABLE_OVERHANG_CELLS:
        sentences.append("The module is cut by the edge of the picture, so some cells are incomplete.")
    elif touches_edge(picture, lattice) and not (layout_given or _is_usual_crop(picture, lattice)):
        sentences.append(
            f"The module reaches the edge of the picture, so it may be cut: {lattice.layout} cells are seen."
        )
    if not (layout_given or lattice.is_common or lattice.is_mini):
        sentences.append(f"{lattice.layout} cells is an unusual layout. Check the grid on the overlay.")
    if not layout_given and (larger := dark_cells.may_hide(picture, lattice)):
        sentences.append(
            f"{lattice.layout} cells are lit. If the module has more, a substring is dark, which is a "
            f"serious fault: give its --corners and --layout {larger}."
        )
    cell_px = round(float(lattice.cell_size.max()) * picture.reduction)
    if cell_px < FEW_PIXELS_A_CELL:
        sentences.append(f"A cell is only {cell_px} pixels wide, so fine cracks cannot be seen.")
    if picture.noise > NOISY_SHARE_OF_WHITE:
        sentences.append("The photo is dim and noisy, so faint defects may be missed.")
    return sentences
