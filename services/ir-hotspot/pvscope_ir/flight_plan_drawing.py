"""Draws a flight plan: the frame with its valid pixels, and a side view of the camera over the rows."""

import math

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from pvscope.pictures.drawing import font
from pvscope_ir.flight_plan import PixelClass, Plan
from pvscope_ir.geometry import camera_axes

Colour = tuple[int, int, int]

# Okabe and Ito's colours, which the colour-blind can tell apart.
COLOURS: dict[PixelClass, Colour] = {
    PixelClass.VALID: (0, 158, 115),
    PixelClass.TOO_COARSE: (240, 228, 66),
    PixelClass.TOO_OBLIQUE: (213, 94, 0),
    PixelClass.TOO_SQUARE: (204, 121, 167),
    PixelClass.SKY: (200, 215, 230),
}
_INK, _FAINT, _BEAM, _MODULE = (25, 30, 40), (105, 112, 122), (222, 238, 250), (0, 80, 150)
_CANVAS, _MARGIN, _TOP = (1160, 800), 30, 125
_FRAME_BOX, _SIDE_BOX = (640, 512), (430, 512)
_ROW_PITCH = 2.5  # in module lengths; the rows are only a sketch
_ROWS_EACH_WAY, _MIN_MODULE_PX = 60, 12


def draw_plan(plan: Plan) -> Image.Image:
    picture = Image.new("RGB", _CANVAS, "white")
    draw, (width, height), modules = ImageDraw.Draw(picture), plan.camera.size, plan.modules
    title = f"{plan.camera.name}: {plan.height_m:.1f} m above the modules, gimbal at {plan.pitch_deg:g}°"
    _write(draw, (_MARGIN, 22), title, 24)
    setting = (
        f"{width} x {height} pixels, {plan.camera.field_of_view_deg:.0f}° across. Modules of "
        f"{modules.length_m:g} x {modules.width_m:g} m, tilted {modules.tilt_deg:g}°, "
        f"with cells of {modules.cell_m * 1000:g} mm."
    )
    _write(draw, (_MARGIN, 58), setting, 16, _FAINT)
    side_left = 2 * _MARGIN + _FRAME_BOX[0]
    _write(draw, (_MARGIN, _TOP - 26), f"The frame, {plan.frame_width_m:.1f} m wide at its centre", 16)
    _write(draw, (side_left, _TOP - 26), "From the side", 16)
    picture.paste(_frame_view(plan), (_MARGIN, _TOP))
    picture.paste(_side_view(plan), (side_left, _TOP))
    below = _TOP + _FRAME_BOX[1] + 20
    _draw_legend(draw, plan, below)
    for line, text in enumerate(_centre_summary(plan)):
        _write(draw, (side_left, below + 26 * line), text, 16)
    return picture


def _write(
    draw: ImageDraw.ImageDraw,
    at: tuple[float, float],
    text: str,
    size: int,
    ink: Colour = _INK,
    anchor: str = "la",
) -> None:
    draw.text(at, text, ink, font(size), anchor, stroke_width=2, stroke_fill="white")


def _centre_summary(plan: Plan) -> list[str]:
    return [
        f"At the centre: {plan.pixels_per_cell:.1f} pixels a cell,",
        f"seen {plan.view_angle_deg:.0f}° from the module's normal.",
        f"A cell there is resolved up to a height of {plan.max_height_m:.1f} m.",
    ]


def _draw_legend(draw: ImageDraw.ImageDraw, plan: Plan, top: int) -> None:
    demands = plan.demands
    meanings = {
        PixelClass.VALID: "valid",
        PixelClass.TOO_COARSE: f"too coarse: under {demands.pixels_per_cell:g} pixels a cell",
        PixelClass.TOO_OBLIQUE: f"too oblique: over {demands.max_view_angle_deg:g}° from the module's normal",
        PixelClass.TOO_SQUARE: f"mirrors the camera: under {demands.min_view_angle_deg:g}° from the normal",
        PixelClass.SKY: "sky",
    }
    shown = [kind for kind in PixelClass if kind <= PixelClass.TOO_OBLIQUE or plan.shares[kind]]
    for line, kind in enumerate(shown):
        y = top + 26 * line
        draw.rectangle((_MARGIN, y, _MARGIN + 18, y + 18), COLOURS[kind], _INK)
        _write(draw, (_MARGIN + 76, y), f"{100 * plan.shares[kind]:.0f} %", 16, anchor="ra")
        _write(draw, (_MARGIN + 88, y), meanings[kind], 16)


def _frame_view(plan: Plan) -> Image.Image:
    scale = min(box / side for box, side in zip(_FRAME_BOX, plan.camera.size, strict=True))
    width, height = (max(round(side * scale), 1) for side in plan.camera.size)
    palette = np.array([COLOURS[kind] for kind in PixelClass], np.uint8)
    frame = Image.fromarray(palette[plan.pixels]).resize((width, height), Image.Resampling.NEAREST)
    draw = ImageDraw.Draw(frame)
    rays = (_module_corners(plan) - (0, 0, plan.height_m)) @ camera_axes(0, plan.pitch_deg, 0).T
    rays = rays[(rays[..., 2] > 0.01).all(axis=1)]
    quads = rays[..., :2] / rays[..., 2:] * plan.camera.focal_px * scale + (width / 2, height / 2)
    in_view = ((quads.max(axis=1) > 0) & (quads.min(axis=1) < (width, height))).all(axis=1)
    for quad in quads[in_view & (quads[:, 1, 0] - quads[:, 0, 0] >= _MIN_MODULE_PX)]:
        draw.polygon(quad.ravel().tolist(), outline=_INK)
    draw.rectangle((0, 0, width - 1, height - 1), outline=_INK)
    return frame


def _module_corners(plan: Plan) -> NDArray[np.float64]:
    """Return (n, 4, 3) metres east, north and up of rows of portrait modules, one at the view's centre."""
    modules, tilt = plan.modules, math.radians(plan.modules.tilt_deg)
    steps = np.arange(-_ROWS_EACH_WAY, _ROWS_EACH_WAY + 1)
    column, row = (index.reshape(-1, 1) for index in np.meshgrid(steps, steps))
    up_slope = np.array([0.5, 0.5, -0.5, -0.5]) * modules.length_m
    east = (column + np.array([-0.5, 0.5, 0.5, -0.5])) * modules.width_m
    north = _ahead_m(plan) + row * _ROW_PITCH * modules.length_m + up_slope * math.cos(tilt)
    return np.stack(np.broadcast_arrays(east, north, up_slope * math.sin(tilt)), axis=-1)


def _ahead_m(plan: Plan) -> float:
    """Return the horizontal distance from the camera to the point that it looks at."""
    return plan.distance_m * math.cos(math.radians(plan.pitch_deg))


def _side_view(plan: Plan) -> Image.Image:
    view = Image.new("RGB", _SIDE_BOX, "white")
    draw, (width, height), ahead = ImageDraw.Draw(view), _SIDE_BOX, _ahead_m(plan)
    scale = min(0.75 * height / (plan.height_m + plan.modules.length_m), 0.55 * width / max(ahead, 1e-6))
    origin = np.array([(width - ahead * scale) / 2, 0.88 * height - plan.modules.length_m * scale / 2])

    def place(north: float, up: float) -> tuple[float, float]:
        return float(origin[0] + north * scale), float(origin[1] - up * scale)

    camera, target = place(0, plan.height_m), place(ahead, 0)
    half = math.degrees(math.atan(plan.camera.size[1] / 2 / plan.camera.focal_px))
    reach = 2 * (width + height)
    box = (camera[0] - reach, camera[1] - reach, camera[0] + reach, camera[1] + reach)
    draw.pieslice(box, -plan.pitch_deg - half, -plan.pitch_deg + half, _BEAM)
    draw.rectangle((0, origin[1], width, height), "white")
    draw.line((0, origin[1], width, origin[1]), _FAINT)
    for top, _, bottom, _ in _module_corners(plan)[:: 2 * _ROWS_EACH_WAY + 1]:
        draw.line((place(*top[1:]), place(*bottom[1:])), _MODULE, 4)
    draw.line((camera, place(0, 0)), _FAINT)
    draw.line((camera, target), _INK, 2)
    draw.circle(camera, 7, _INK)
    middle = (camera[1] + target[1]) / 2
    _write(draw, (camera[0], camera[1] - 14), f"gimbal {plan.pitch_deg:g}°", 15, anchor="ms")
    _write(draw, (camera[0] - 8, middle), f"{plan.height_m:.1f} m high", 15, anchor="rm")
    beside_sight_line = ((camera[0] + target[0]) / 2 + 14, middle - 8)
    _write(draw, beside_sight_line, f"{plan.distance_m:.1f} m away", 15, anchor="lm")
    _write(draw, (width / 2, height - 16), f"modules tilted {plan.modules.tilt_deg:g}°", 15, _MODULE, "ms")
    draw.rectangle((0, 0, width - 1, height - 1), outline=_FAINT)
    return view
