"""Draws pictures of a module for people to look at, and exports them. No verdict depends on them."""

from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from pvscope.contracts.labels import DEFECTS, PATTERN_COLOUR, PATTERNS, REGIONS, most_severe_first
from pvscope.pictures.drawing import INK, PAPER, false_colour, font
from pvscope_el.analysis import JudgedCell, JudgedModule
from pvscope_el.grid import ModuleGrid, cut_cells, rectify_module
from pvscope_el.patterns import Pattern
from pvscope_el.regions import BROKEN_FINGER, CRACK, REGION_LABELS, Region

_OVERLAY_PX = 1200
_MAX_OVERLAY_CELL_PX = 300
_RULER_PX = 30  # the margin that holds the row and column numbers
_LOCATOR_PX, _LOCATOR_OVERSAMPLING = 360, 4
_BLACK_PERCENTILE, _WHITE_PERCENTILE = 0.2, 99.7
_LIT_CELL_LEVEL = 0.62  # the brightness, from 0 to 1, to which `enhance` lifts a dim but working cell
_OUTLINE_COLOUR = "#f0e442"


def enhance(grey: NDArray[Any]) -> Image.Image:
    """Stretch the contrast and lift dim mid-tones, with one global curve so that a dark cell stays dark."""
    levels = _stretch(grey)
    lit = float(np.clip(np.percentile(levels[::4, ::4], 70), 0.05, 0.95))
    gamma = float(np.clip(np.log(_LIT_CELL_LEVEL) / np.log(lit), 0.5, 1.0))
    return Image.fromarray(cv2.convertScaleAbs(cv2.pow(levels, gamma), alpha=255))


def overlay(grey: NDArray[Any], module: JudgedModule) -> Image.Image:
    """Draw the rectified module with row and column numbers, and mark its defects, regions and patterns."""
    grid = module.grid
    long_side_in_cells = max(grid.cols * min(grid.cell_aspect, 1), grid.rows / max(grid.cell_aspect, 1))
    cell_px = min(2 * round(_OVERLAY_PX / long_side_in_cells / 2), _MAX_OVERLAY_CELL_PX)
    picture = enhance(rectify_module(grey, grid, cell_px))
    width, height = picture.width // grid.cols, picture.height // grid.rows

    page = Image.new("RGB", (picture.width + _RULER_PX, picture.height + _RULER_PX), PAPER)
    page.paste(_with_regions(picture, module), (_RULER_PX, _RULER_PX))
    draw = ImageDraw.Draw(page)
    for col in range(grid.cols):
        draw.text((_RULER_PX + (col + 0.5) * width, _RULER_PX / 2), str(col + 1), INK, font(19), anchor="mm")
    for row in range(grid.rows):
        draw.text((_RULER_PX / 2, _RULER_PX + (row + 0.5) * height), str(row + 1), INK, font(19), anchor="mm")
    for cell in module.cells:
        left, top = _RULER_PX + cell.col * width, _RULER_PX + cell.row * height
        _mark_cell(draw, cell, (left + 1, top + 1, left + width - 2, top + height - 2))
    for pattern in module.patterns:
        _mark_pattern(draw, pattern, width, height)
    return page


def locator(grey: NDArray[Any], grid: ModuleGrid) -> Image.Image:
    """Draw a thumbnail of the whole photo, with the module outlined."""
    scale = _LOCATOR_PX / max(grey.shape)
    size = (max(round(grey.shape[1] * scale), 1), max(round(grey.shape[0] * scale), 1))
    # Area averaging is fast only by a whole factor, so first resample to a multiple of the size.
    finer = cv2.resize(grey, (_LOCATOR_OVERSAMPLING * size[0], _LOCATOR_OVERSAMPLING * size[1]))
    page = enhance(cv2.resize(finer, size, interpolation=cv2.INTER_AREA)).convert("RGB")
    crossings = grid.crossings * scale
    rim = np.concatenate([crossings[0], crossings[:, -1], crossings[-1, ::-1], crossings[::-1, 0]])
    ImageDraw.Draw(page).line([(x, y) for x, y in rim.tolist()], _OUTLINE_COLOUR, width=2)
    return page


def export_module(grey: NDArray[Any], module: JudgedModule, folder: Path) -> None:
    """Save a module's pictures. The rectified module and its cells keep the photo's levels and depth."""
    (folder / "cells").mkdir(parents=True, exist_ok=True)
    for stale_file in (folder / "cells").glob("R[0-9][0-9]C[0-9][0-9].*"):
        stale_file.unlink()
    rectified = rectify_module(grey, module.grid)
    _save_levels(rectified, grey.dtype, folder / "rectified")
    enhance(rectified).save(folder / "enhanced.png")
    _heat_map(rectified).save(folder / "heatmap.png")
    overlay(grey, module).save(folder / "overlay.png")
    (folder / "masks").mkdir(exist_ok=True)
    for label in REGION_LABELS:
        Image.fromarray(_region_mask(module, label, rectified.shape)).save(folder / f"masks/{label}.png")
    for cell, picture in zip(module.cells, cut_cells(grey, module.grid), strict=True):
        _save_levels(picture, grey.dtype, folder / "cells" / f"R{cell.row + 1:02d}C{cell.col + 1:02d}")


def _heat_map(grey: NDArray[Any]) -> Image.Image:
    """Show brightness in false colour: dark purple for no light, yellow for the most."""
    return false_colour(_stretch(grey))


def _region_mask(module: JudgedModule, label: str, shape: tuple[int, ...]) -> NDArray[np.uint8]:
    """Return a mask of the rectified module, of `shape`: 255 in the regions with this label, else 0."""
    height, width = shape[0] // module.grid.rows, shape[1] // module.grid.cols
    mask = np.zeros((module.grid.rows, height, module.grid.cols, width), np.uint8)
    for cell in module.cells:
        for region in cell.verdict.regions:
            if region.label == label:
                mask[cell.row, :, cell.col] |= _enlarged_mask(region, width, height)
    return mask.reshape(shape)


def _enlarged_mask(region: Region, width: int, height: int) -> NDArray[np.uint8]:
    smooth = cv2.resize(region.mask * np.uint8(255), (width, height), interpolation=cv2.INTER_LINEAR)
    return np.asarray((smooth > 110) * np.uint8(255))


def _with_regions(picture: Image.Image, module: JudgedModule) -> Image.Image:
    """Outline each region just outside its mask, so that the fault itself stays visible."""
    page = picture.convert("RGB")
    shown = {region.label for cell in module.cells for region in cell.verdict.regions}
    for label in (label for label in reversed(REGIONS) if label in shown):
        mask = _region_mask(module, label, (picture.height, picture.width))
        if label in (CRACK, BROKEN_FINGER):
            mask = np.asarray(cv2.dilate(mask, np.ones((3, 3), np.uint8)), np.uint8)
        pen = 3 if label in (CRACK, BROKEN_FINGER) else 5
        outline = cv2.dilate(mask, cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (pen, pen))) - mask
        page.paste(REGIONS[label].colour, mask=Image.fromarray(outline > 0))
    return page


def _mark_pattern(draw: ImageDraw.ImageDraw, pattern: Pattern, width: int, height: int) -> None:
    """Draw a bold line round the pattern's cells, and its title in the first cell of its last row."""
    for row, col in pattern.cells:
        left, top = _RULER_PX + col * width, _RULER_PX + row * height
        right, bottom = left + width - 1, top + height - 1
        sides = {
            (row - 1, col): (left, top, right, top + 3),
            (row + 1, col): (left, bottom - 3, right, bottom),
            (row, col - 1): (left, top, left + 3, bottom),
            (row, col + 1): (right - 3, top, right, bottom),
        }
        for neighbour, side in sides.items():
            if neighbour not in pattern.cells:
                draw.rectangle(side, fill=PATTERN_COLOUR)
    row, col = max(pattern.cells, key=lambda place: (place[0], -place[1]))
    title, _ = PATTERNS[pattern.name]
    length = draw.textlength(title, font(15)) + 10
    left, bottom = min(_RULER_PX + col * width, draw.im.size[0] - length), _RULER_PX + (row + 1) * height - 1
    draw.rectangle((left, bottom - 19, left + length, bottom), fill=PATTERN_COLOUR)
    draw.text((left + 5, bottom - 9), title, "black", font(15), anchor="lm")


def _mark_cell(draw: ImageDraw.ImageDraw, cell: JudgedCell, box: tuple[int, int, int, int]) -> None:
    """Frame a defective cell in the colour of its worst label, and tag it with a letter for each label."""
    labels = most_severe_first(cell.verdict.labels)
    if not labels:
        return
    draw.rectangle(box, outline=DEFECTS[labels[0]].colour, width=2)
    tag_px = 17
    for index, label in enumerate(labels):
        left, top = box[0] + index * tag_px, box[1]
        draw.rectangle((left, top, left + tag_px, top + tag_px), fill=DEFECTS[label].colour)
        draw.text(
            (left + tag_px / 2 + 1, top + tag_px / 2 + 1),
            DEFECTS[label].letter,
            "black",
            font(15),
            anchor="mm",
        )


def _stretch(grey: NDArray[Any]) -> NDArray[np.float32]:
    black, white = np.percentile(grey[::2, ::2], [_BLACK_PERCENTILE, _WHITE_PERCENTILE]).tolist()
    levels = grey.astype(np.float32)
    levels -= black
    levels /= (white - black) or 1.0
    return levels.clip(0, 1, out=levels)


def _save_levels(picture: NDArray[np.float32], depth: np.dtype[Any], stem: Path) -> None:
    if depth.kind == "f":
        Image.fromarray(picture).save(stem.with_suffix(".tif"))
    else:
        Image.fromarray(np.rint(picture).astype(depth)).save(stem.with_suffix(".png"))
