"""Renders the parts of a simulated thermal view: the modules, the ground, glint and the camera's artefacts.

Values have no unit, and the seam between two modules has a contrast of about 1. The random ranges are wide,
so that real cameras and plants fall inside them.
"""

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_ir.arrays import Image
from pvscope_ir.outline_tracing import normalise_frame
from pvscope_ir.training.outlines.layout import POOL_SIZE, Axis, Layout, line, pixel_length, ramp, view
from pvscope_ir.training.outlines.sampler import Sampler

_CROP_MARGIN_PX = 1.5  # the real crops often hold a strip of the module's frame, or of a neighbour
_CELLS_VISIBLE_PX = 16  # the module width from which the lines between cells may show
_FRAME_WIDTH = (0.01, 0.055)  # the range for a module's metal frame, in module widths


def module_surface(rng: Sampler, layout: Layout, module_px: float, crops: NDArray[np.uint8]) -> Image:
    """Render glass, cells, faults, frames and clamps around a mean of 0, as if tables filled the view."""
    short, long = layout.short, layout.long
    frame = rng.uniform(*_FRAME_WIDTH)
    levels = rng.normal(POOL_SIZE) * rng.log_uniform(0.01, 0.25)
    levels += (rng.normal(POOL_SIZE) > 2) * np.float32(rng.uniform(0, 1.5))
    glass = levels[layout.slot]
    if rng.happens(0.7):
        glass += _real_faces(rng, layout, crops) * rng.log_uniform(0.002, 0.025)
    if rng.happens(0.9 if module_px > 40 else 0.55):
        glass += _cells(rng, layout, module_px, frame)
    if rng.happens(0.45):
        glass += _junction_boxes(rng, layout)
    if rng.happens(0.6):  # modules lose heat at their rim
        depth = np.maximum(np.minimum(short.depth, long.depth), 0)
        glass -= np.exp(depth / -rng.log_uniform(0.03, 0.2)) * rng.log_uniform(0.05, 0.6)
    if rng.happens(0.4):
        glass += short.offset * rng.plus_minus(0.25) + long.offset * rng.plus_minus(0.25)

    polarity = rng.sign(0.17)
    first, second = (1.0, rng.log_uniform(0.3, 1.5))[:: rng.one_of(1, -1)]
    seams = np.maximum(short.seam(frame) * first, long.seam(frame) * second)
    seams *= np.clip(1 + rng.noise(len(seams), rng.log_uniform(8, 80)) * rng.uniform(0, 0.35), 0.2, 2)
    if rng.happens(0.55):
        glass += _clamps(rng, layout) * rng.sign(0.1) * rng.log_uniform(0.6, 4)
        seams *= rng.uniform(0.4, 1)
    if rng.happens(0.2):  # the rails underneath show through
        to_rail = np.abs(np.abs(long.offset) - long.size * rng.uniform(0.15, 0.35))
        glass += np.exp(-((to_rail / rng.uniform(0.04, 0.12)) ** 2)) * rng.plus_minus(0.25)
    return glass + seams * polarity


def background(rng: Sampler, side: int, scenes: Sequence[Image], real_share: float) -> Image:
    """Render a background of about unit contrast. `scenes` are real frames without modules."""
    if rng.happens(real_share):
        scene = scenes[rng.index(len(scenes))]
        zoom = rng.log_uniform(0.8, 3.5) * side / max(scene.shape)
        return 2 * normalise_frame(_random_rotation(rng, scene, side, zoom)) * rng.sign(0.75)
    picture = _ribbed_roof(rng, side) if rng.happens(0.12) else _soil(rng, side)
    for _ in range(rng.one_of(0, 0, 0, 1, 2, 4)):
        _add_box(rng, picture)
    if rng.happens(0.5):
        add_strokes(rng, picture, 1 + rng.index(14), 1.5)
    return picture


def tiled_floor(rng: Sampler, side: int) -> Image:
    """Render square tiles or staggered bricks, which resemble modules but have no aisles."""
    along, across = view(rng, side, rng.log_uniform(6, 40))
    along_pixel, across_pixel = pixel_length(along), pixel_length(across)
    if rng.happens(0.4):
        along = np.asarray(along / 2 + np.rint(across) / 2, np.float32)
        along_pixel = np.asarray(along_pixel / 2, np.float32)
    half_width = rng.uniform(0.015, 0.07)
    joints = np.maximum(
        line(np.abs(along - np.rint(along)), half_width, along_pixel),
        line(np.abs(across - np.rint(across)), half_width, across_pixel),
    )
    return joints * rng.plus_minus(1.5) + _soil(rng, side) * rng.log_uniform(0.1, 0.8)


def add_strokes(rng: Sampler, picture: Image, count: int, strength: float) -> None:
    """Draw random lines in place, which stand for cables, rails, kerbs and stones."""
    marks = np.full(picture.shape, 128, np.uint8)
    for _ in range(count):
        start = rng.generator.random(2) * len(picture)
        end = start + rng.normal(2) * rng.log_uniform(2, 200)
        ends = np.rint([start, end]).astype(int).tolist()
        cv2.line(marks, ends[0], ends[1], rng.index(256), rng.one_of(1, 1, 2, 3, 5), cv2.LINE_AA)
    picture += (marks.astype(np.float32) - 128) * (strength / 128)


def glint(rng: Sampler, side: int) -> Image:
    """Render the sun's reflection: a bright patch, smooth or in streaks."""
    steps = np.arange(side, dtype=np.float32)
    radius = rng.log_uniform(5, 45)
    x, y = (np.exp(-(((steps - rng.index(side)) / radius / rng.log_uniform(0.6, 1.6)) ** 2)) for _ in "xy")
    streaks = 1 + rng.noise(side, rng.uniform(2, 5), rng.log_uniform(1, 10)) * rng.uniform(0, 0.5)
    patch = np.minimum(np.outer(y, x) * rng.log_uniform(1, 4), 1) * (
        streaks.T if rng.happens(0.5) else streaks
    )
    return np.asarray(patch * rng.log_uniform(0.5, 9), np.float32)


def photograph(rng: Sampler, scene: Image, blur_px: float, noise: float) -> Image:
    """Apply a camera's blur, noise, sharpening and compression, and return the normalised frame."""
    side = len(scene)
    picture = _blurred(scene, blur_px)
    if rng.happens(0.15):
        picture = np.asarray(cv2.blur(picture, (1, 3)[:: rng.one_of(1, -1)]), np.float32)
    picture += rng.noise(side, rng.one_of(1, 2, 2, 3)) * noise
    picture += rng.normal(1, side) * noise * rng.uniform(0, 0.6)
    if rng.happens(0.4):
        picture += (picture - _blurred(picture, rng.uniform(1, 3))) * rng.log_uniform(0.3, 2.5)
    if rng.happens(0.5):
        picture = _to_8_bit_jpeg(rng, picture)
    # The rest of a real frame shifts and widens the scale, and some pictures are black-hot.
    shifted = normalise_frame(picture) * rng.log_uniform(0.55, 1.2) + rng.plus_minus(0.2)
    return np.asarray(shifted * rng.sign(0.93), np.float32)


def _real_faces(rng: Sampler, layout: Layout, crops: NDArray[np.uint8]) -> Image:
    """Put a real crop on each module, in grey levels about the crop's mean."""
    chosen = crops[rng.generator.integers(len(crops), size=96)].astype(np.float32)
    chosen -= chosen.mean(axis=(1, 2), keepdims=True)
    count, height, width = chosen.shape
    x = layout.short.offset * ((width - 2 * _CROP_MARGIN_PX) / layout.short.size) + (width - 1) / 2
    y = layout.long.offset * ((height - 2 * _CROP_MARGIN_PX) / layout.long.size) + (height - 1) / 2
    first_row = (rng.generator.integers(count, size=POOL_SIZE) * height).astype(np.float32)
    y = np.clip(y, 0, height - 1) + first_row[layout.slot]
    faces = cv2.remap(chosen.reshape(-1, width), x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return np.asarray(faces, np.float32)


def _cells(rng: Sampler, layout: Layout, module_px: float, margin: float) -> Image:
    short, long, slot = layout.short, layout.long, layout.slot
    columns = rng.one_of(4, 6, 6, 6)
    column, to_column = _cells_along(short, columns, margin)
    row, to_row = _cells_along(long, round(columns * long.size) * rng.one_of(1, 1, 1, 2), margin)
    cell = (slot * 131 + column * 29 + row * 7) & (4 * POOL_SIZE - 1)
    heat = (rng.generator.random(4 * POOL_SIZE) < rng.log_uniform(0.001, 0.03)) * rng.log_uniform(0.5, 4)
    surface = (heat.astype(np.float32) + rng.normal(4 * POOL_SIZE) * rng.log_uniform(0.005, 0.1))[cell]
    # A short-circuited module shows a patchwork, and a bypassed substring is evenly warm.
    surface += (rng.normal(POOL_SIZE) > 1.9)[slot] * rng.normal(4 * POOL_SIZE)[cell] * rng.uniform(0, 0.6)
    bypassed = rng.generator.integers(rng.one_of(20, 60, 200), size=POOL_SIZE)[slot] == column // 2
    surface += bypassed * np.float32(rng.log_uniform(0.2, 1.5))
    if module_px > _CELLS_VISIBLE_PX and rng.happens(0.8 if module_px > 40 else 0.4):
        half_width, strength = rng.uniform(0.003, 0.012), rng.sign(0.15) * rng.log_uniform(0.1, 0.9)
        lines = np.maximum(line(to_column, half_width, short.pixel), line(to_row, half_width, long.pixel))
        diamonds = ramp(np.asarray((rng.uniform(0.015, 0.04) - to_column - to_row) / short.pixel, np.float32))
        surface += strength * (lines * rng.uniform(0, 0.8) + diamonds * rng.one_of(0, 1, 1))
    return surface


def _cells_along(axis: Axis, count: int, margin: float) -> tuple[NDArray[np.int32], Image]:
    """Return each pixel's cell, and its distance to the nearest line between cells."""
    pitch = (axis.size - 2 * margin) / count
    position = axis.offset / pitch + count / 2
    return np.clip(position, 0, count - 1).astype(np.int32), np.abs(position - np.rint(position)) * pitch


def _junction_boxes(rng: Sampler, layout: Layout) -> Image:
    short, long = layout.short, layout.long
    if rng.happens(0.4):  # half-cut cells: a faint line across the middle, with three boxes on it
        boxes = np.exp(-((long.offset / 0.05) ** 2)) * np.cos(short.offset * 3 * np.pi) ** 4
        middle = line(np.abs(long.offset), 0.012, long.pixel)
        return boxes * rng.uniform(0, 0.6) + middle * rng.uniform(-0.45, 0.2)
    distance = short.offset**2 + (long.offset - long.size * rng.uniform(0.36, 0.45)) ** 2
    return np.exp(distance / -(rng.uniform(0.05, 0.11) ** 2)) * rng.uniform(0.1, 0.9)


def _clamps(rng: Sampler, layout: Layout) -> Image:
    """Render two clamps on each long side, or one rail at its middle as on a tracker."""
    place = layout.long.size * (rng.uniform(0.2, 0.35) if rng.happens(0.65) else 0)
    half_length = rng.uniform(0.02, 0.08) if place else rng.log_uniform(0.04, 0.5)
    along = line(np.abs(np.abs(layout.long.offset) - place), half_length, layout.long.pixel)
    return along * layout.short.seam(rng.uniform(0.01, 0.04))


def _soil(rng: Sampler, side: int) -> Image:
    """Render grass, gravel or ruts as noise at several scales, rougher in some places than in others."""
    stretch = rng.log_uniform(2, 20) if rng.happens(0.35) else 1.0
    rough = rng.noise(side, rng.uniform(1.5, 3.5)) * rng.log_uniform(0.03, 0.7)
    rough += rng.noise(side, rng.uniform(3, 10), stretch) * rng.log_uniform(0.05, 0.6)
    patches = np.tanh(rng.noise(side, rng.log_uniform(20, 120), stretch) * rng.log_uniform(0.5, 5))
    ground = rough * (1 + patches * rng.plus_minus(0.9)) + patches * rng.plus_minus(0.6)
    ground += rng.noise(side, rng.uniform(10, 40)) * rng.log_uniform(0.05, 0.4)
    return _random_rotation(rng, ground, side, 1.0) if stretch > 1 else ground


def _ribbed_roof(rng: Sampler, side: int) -> Image:
    along, _ = view(rng, side, rng.log_uniform(3, 40))
    ribs = line(np.abs(along - np.rint(along)), rng.uniform(0.03, 0.3), pixel_length(along))
    return ribs * rng.plus_minus(1.2) + _soil(rng, side) * rng.log_uniform(0.1, 0.6)


def _add_box(rng: Sampler, picture: Image) -> None:
    """Draw a rectangle that is no module, such as a shed or a car, or a row of them like windows."""
    side = len(picture)
    size = np.array([1, rng.log_uniform(0.3, 3)]) * rng.log_uniform(5, 60)
    centre, turn = rng.generator.random(2) * side, rng.plus_minus(90 if rng.happens(0.5) else 4)
    step = np.array([np.cos(np.radians(turn)), np.sin(np.radians(turn))]) * size[0] * rng.uniform(1.5, 3)
    mask = np.zeros(picture.shape, np.uint8)
    for place in range(rng.one_of(1, 1, 1, 2, 5)):
        corners = cv2.boxPoints((tuple(centre + place * step), tuple(size), turn))
        cv2.fillConvexPoly(mask, np.rint(corners).astype(np.int32), 255, cv2.LINE_AA)
    surface = rng.plus_minus(1.5) + picture * rng.uniform(0, 1)
    picture += (surface - picture) * (mask * np.float32(1 / 255))


def _random_rotation(rng: Sampler, picture: Image, side: int, zoom: float) -> Image:
    height, width = picture.shape
    centre = (width * rng.uniform(0.25, 0.75), height * rng.uniform(0.25, 0.75))
    matrix = cv2.getRotationMatrix2D(centre, rng.plus_minus(180 if rng.happens(0.5) else 4), zoom)
    matrix[:, 2] += side / 2 - np.array(centre)
    return np.asarray(cv2.warpAffine(picture, matrix, (side, side), borderMode=cv2.BORDER_REFLECT_101))


def _blurred(picture: Image, sigma: float) -> Image:
    return np.asarray(cv2.GaussianBlur(picture, (0, 0), sigma), np.float32)


def _to_8_bit_jpeg(rng: Sampler, picture: Image) -> Image:
    """Clip the picture, apply automatic gain, sometimes print a reading on it, and compress it as JPEG."""
    low, high = np.percentile(picture[::4, ::4], (rng.log_uniform(0.1, 8), 100 - rng.log_uniform(0.1, 4)))
    unit = np.clip((picture - float(low)) / float(high - low + 1e-6), 0, 1) ** rng.log_uniform(0.6, 1.7)
    grey = (255 * unit).astype(np.uint8)
    if rng.happens(0.4):
        share = rng.uniform(0.2, 0.9)
        grey = cv2.addWeighted(cv2.equalizeHist(grey), share, grey, 1 - share, 0)
    if rng.happens(0.1):
        corner = (rng.index(len(grey)), rng.index(len(grey)))
        cv2.putText(grey, f"{rng.uniform(0, 80):.1f} C", corner, 0, rng.uniform(0.4, 0.9), 255, 2)
    _, file = cv2.imencode(".jpg", grey, (cv2.IMWRITE_JPEG_QUALITY, 45 + rng.index(55)))
    return np.asarray(cv2.imdecode(file, cv2.IMREAD_GRAYSCALE), np.float32)
