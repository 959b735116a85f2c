"""Draws the overlay of a judged frame, and close-ups of its modules. No verdict depends on these."""

from collections.abc import Sequence
from itertools import pairwise

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from pvscope.contracts.labels import SEVERITIES, is_fault
from pvscope.pictures.drawing import INK, PAPER, false_colour, font, to_bytes
from pvscope_ir.faults.judge import ModuleVerdict
from pvscope_ir.pipeline import JudgedFrame

_OVERLAY_PX = 900
_CLOSE_UP_PX = 300
_SCALE_PX, _BAR_PX = 84, 14  # the widths of the scale with its labels, and of its colour bar
_HEALTHY, _NOT_JUDGED, _GLINT = "#00c896", "#8fb8ff", "#e040e0"
_HATCH_PERIOD_PX = 12
_DASHES_PER_SIDE = 7


def overlay(frame: JudgedFrame) -> Image.Image:
    """Draw the frame in grey with its outlines. Faulty modules get their severity's colour and a number."""
    values = frame.thermogram.values
    zoom = _OVERLAY_PX / max(values.shape)
    low, high = _display_range(values, frame.verdict.modules)
    grey = to_bytes((_resized(values, zoom) - low) / (high - low))
    if frame.valid is not None and not frame.valid.all():
        _hatch(grey, _resized(frame.valid.astype(np.float32), zoom) < 0.5)
    picture = Image.fromarray(grey).convert("RGB")
    draw = ImageDraw.Draw(picture)
    outlines = [(module.outline.corners + 0.5) * zoom for module in frame.verdict.modules]
    for module, corners in zip(frame.verdict.modules, outlines, strict=True):
        if module.label is None or module.glint:
            _draw_dashed(draw, corners, _GLINT if module.glint else _NOT_JUDGED)
        elif not is_fault(module.label):
            draw.line(_closed_path(corners), _HEALTHY)
    faulty = [index for index, module in enumerate(frame.verdict.modules) if is_fault(module.label)]
    for index in faulty:
        draw.line(
            _closed_path(outlines[index]),
            _severity_colour(frame.verdict.modules[index]),
            width=3,
            joint="curve",
        )
    for index in faulty:
        _draw_number(
            draw, index + 1, outlines[index], _severity_colour(frame.verdict.modules[index]), picture.size
        )
    bar = Image.fromarray(to_bytes(_gradient()))
    return _with_colour_bar(picture, bar, low, high, frame.thermogram.radiometric)


def close_up(frame: JudgedFrame, index: int) -> Image.Image:
    """Draw one module and its surroundings in false colour, with a box around each hot spot."""
    values, module = frame.thermogram.values, frame.verdict.modules[index]
    corners = module.outline.corners
    centre, radius = corners.mean(axis=0), 0.85 * np.ptp(corners, axis=0).max() + 2
    left, top = np.clip(centre - radius, 0, np.array(values.shape[::-1]) - 2).astype(int).tolist()
    right, bottom = np.maximum(centre + radius + 1, (left + 2, top + 2)).astype(int).tolist()
    part = values[top:bottom, left:right]
    zoom = _CLOSE_UP_PX / max(part.shape)
    low, high = float(np.percentile(part, 15)), float(part.max()) + 1e-6
    picture = false_colour((_resized(part, zoom) - low) / (high - low))
    draw, origin = ImageDraw.Draw(picture), np.array([left, top]) - 0.5
    draw.line(_closed_path((corners - origin) * zoom), "white", width=2)
    for spot in module.hot_spots:
        draw.rectangle(((np.reshape(spot.box, (2, 2)) - origin) * zoom).ravel().tolist(), outline=_HEALTHY)
    return _with_colour_bar(picture, false_colour(_gradient()), low, high, frame.thermogram.radiometric)


def _display_range(values: NDArray[np.float32], modules: Sequence[ModuleVerdict]) -> tuple[float, float]:
    """Return the values for black and white, with headroom for faults too small to move a percentile."""
    low, high = np.percentile(values[::2, ::2], [1, 99.9]).tolist()
    hottest = max(
        (module.temperature_c or high for module in modules if is_fault(module.label)), default=high
    )
    return low, max(high, min(hottest, 2 * high - low), low + 1e-6)


def _resized(values: NDArray[np.float32], zoom: float) -> NDArray[np.float32]:
    size = (max(round(values.shape[1] * zoom), 1), max(round(values.shape[0] * zoom), 1))
    return np.asarray(
        cv2.resize(values, size, interpolation=cv2.INTER_LINEAR if zoom > 1 else cv2.INTER_AREA), np.float32
    )


def _hatch(grey: NDArray[np.uint8], left_out: NDArray[np.bool_]) -> None:
    diagonal = np.add.outer(np.arange(grey.shape[0]), np.arange(grey.shape[1])) % _HATCH_PERIOD_PX
    grey[left_out & (diagonal == 0)] = 255
    grey[left_out & (diagonal == 1)] = 0


def _closed_path(corners: NDArray[np.float64]) -> list[float]:
    """Return a flat list of coordinates that repeats the first side, so that every corner is joined."""
    return np.vstack([corners, corners[:2]]).ravel().tolist()


def _draw_dashed(draw: ImageDraw.ImageDraw, corners: NDArray[np.float64], colour: str) -> None:
    for start, end in pairwise([*corners, corners[0]]):
        for dash in np.linspace(start, end, _DASHES_PER_SIDE + 1).reshape(-1, 4).tolist():
            draw.line(dash, colour, width=2)


def _severity_colour(module: ModuleVerdict) -> str:
    return SEVERITIES[module.severity or min(SEVERITIES)].colour


def _draw_number(
    draw: ImageDraw.ImageDraw, number: int, corners: NDArray[np.float64], colour: str, size: tuple[int, int]
) -> None:
    """Draw the number on the module's upper side, where it clearly belongs to it and hides little."""
    width, height = 9 * len(str(number)) + 4, 15
    sides = (corners + np.roll(corners, 1, axis=0)) / 2
    corner = sides[sides[:, 1].argmin()] - (width / 2, height / 2)
    left, top = np.clip(corner, 0, np.subtract(size, (width, height))).tolist()
    draw.rectangle((left, top, left + width, top + height), fill=colour)
    draw.text((left + width / 2, top + height / 2 + 1), str(number), "black", font(15), anchor="mm")


def _gradient() -> NDArray[np.float32]:
    return np.linspace(1, 0, 256, dtype=np.float32)[:, None]


def _with_colour_bar(
    picture: Image.Image, bar: Image.Image, low: float, high: float, radiometric: bool
) -> Image.Image:
    height = max(picture.height, 100)
    page = Image.new("RGB", (picture.width + _SCALE_PX, height), PAPER)
    page.paste(picture)
    left, top, bottom = picture.width + 6, 9, height - 9
    page.paste(bar.resize((_BAR_PX, bottom - top)), (left, top))
    draw = ImageDraw.Draw(page)
    draw.rectangle((left, top, left + _BAR_PX, bottom), outline=INK)
    digits = 0 if high - low >= 10 else 1
    ticks = np.linspace(high, low, 5 if height > _CLOSE_UP_PX else 3)
    labels = [f"{tick:.{digits}f} °C" for tick in ticks] if radiometric else ["warmer", "cooler"]
    for y, label in zip(np.linspace(top, bottom, len(labels)).tolist(), labels, strict=True):
        draw.text((left + _BAR_PX + 5, y), label, INK, font(16), anchor="lm")
    return page
