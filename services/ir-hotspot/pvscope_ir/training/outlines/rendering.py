"""How simulated modules look: glass, cells, faults, frames and clamps. A seam's contrast is about 1.

What lies under and around simulated modules: soil, roofs, floors, clutter and real scenes.

What the sun, a lens, a sensor and a camera's software do to a scene.
"""

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_ir.outline_tracing import Plane, normalise_frame
from pvscope_ir.training.outlines.layout import LOTS, Axis, Layout, line, pixel_length, ramp, view
from pvscope_ir.training.outlines.sampler import Sampler

_CROP_MARGIN_PX = 1.5  # the real crops often hold a strip of the frame or of a neighbour
_CELLS_VISIBLE_PX = 16
_FRAME_WIDTH = (0.01, 0.055)


def _real_faces(chance: Sampler, layout: Layout, crops: NDArray[np.uint8]) -> Plane:
    """A real crop on each module, less its mean, in grey levels."""
    chosen = crops[chance.generator.integers(len(crops), size=96)].astype(np.float32)
    chosen -= chosen.mean(axis=(1, 2), keepdims=True)
    count, height, width = chosen.shape
    x = layout.short.offset * ((width - 2 * _CROP_MARGIN_PX) / layout.short.size) + (width - 1) / 2
    y = layout.long.offset * ((height - 2 * _CROP_MARGIN_PX) / layout.long.size) + (height - 1) / 2
    first_row = (chance.generator.integers(count, size=LOTS) * height).astype(np.float32)
    y = np.clip(y, 0, height - 1) + first_row[layout.lot]
    faces = cv2.remap(chosen.reshape(-1, width), x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return np.asarray(faces, np.float32)


def _cells_along(axis: Axis, count: int, margin: float) -> tuple[NDArray[np.int32], Plane]:
    """Each pixel's cell, and its distance to the nearest line between cells."""
    pitch = (axis.size - 2 * margin) / count
    position = axis.offset / pitch + count / 2
    return np.clip(position, 0, count - 1).astype(np.int32), np.abs(position - np.rint(position)) * pitch


def _cells(chance: Sampler, layout: Layout, module_px: float, margin: float) -> Plane:
    short, long, lot = layout.short, layout.long, layout.lot
    columns = chance.one_of(4, 6, 6, 6)
    column, to_column = _cells_along(short, columns, margin)
    row, to_row = _cells_along(long, round(columns * long.size) * chance.one_of(1, 1, 1, 2), margin)
    cell = (lot * 131 + column * 29 + row * 7) & (4 * LOTS - 1)
    heat = (chance.generator.random(4 * LOTS) < chance.scale(0.001, 0.03)) * chance.scale(0.5, 4)
    surface = (heat.astype(np.float32) + chance.normal(4 * LOTS) * chance.scale(0.005, 0.1))[cell]
    # A string that is shorted shows a patchwork; a bypassed substring is evenly warm.
    surface += (chance.normal(LOTS) > 1.9)[lot] * chance.normal(4 * LOTS)[cell] * chance.between(0, 0.6)
    bypassed = chance.generator.integers(chance.one_of(20, 60, 200), size=LOTS)[lot] == column // 2
    surface += bypassed * np.float32(chance.scale(0.2, 1.5))
    if module_px > _CELLS_VISIBLE_PX and chance.happens(0.8 if module_px > 40 else 0.4):
        half_width, strength = chance.between(0.003, 0.012), chance.sign(0.15) * chance.scale(0.1, 0.9)
        lines = np.maximum(line(to_column, half_width, short.pixel), line(to_row, half_width, long.pixel))
        diamonds = ramp(
            np.asarray((chance.between(0.015, 0.04) - to_column - to_row) / short.pixel, np.float32)
        )
        surface += strength * (lines * chance.between(0, 0.8) + diamonds * chance.one_of(0, 1, 1))
    return surface


def _junction_boxes(chance: Sampler, layout: Layout) -> Plane:
    short, long = layout.short, layout.long
    if chance.happens(0.4):  # half-cut cells: a faint line across the middle, with three boxes on it
        boxes = np.exp(-((long.offset / 0.05) ** 2)) * np.cos(short.offset * 3 * np.pi) ** 4
        middle = line(np.abs(long.offset), 0.012, long.pixel)
        return boxes * chance.between(0, 0.6) + middle * chance.between(-0.45, 0.2)
    distance = short.offset**2 + (long.offset - long.size * chance.between(0.36, 0.45)) ** 2
    return np.exp(distance / -(chance.between(0.05, 0.11) ** 2)) * chance.between(0.1, 0.9)


def _clamps(chance: Sampler, layout: Layout) -> Plane:
    """Two to a long side, or one rail in its middle as on a tracker."""
    place = layout.long.size * (chance.between(0.2, 0.35) if chance.happens(0.65) else 0)
    half_length = chance.between(0.02, 0.08) if place else chance.scale(0.04, 0.5)
    along = line(np.abs(np.abs(layout.long.offset) - place), half_length, layout.long.pixel)
    return along * layout.short.seam(chance.between(0.01, 0.04))


def surface(chance: Sampler, layout: Layout, module_px: float, crops: NDArray[np.uint8]) -> Plane:
    """The modules' level about their mean, at every pixel as though a table stood there."""
    short, long = layout.short, layout.long
    frame = chance.between(*_FRAME_WIDTH)
    levels = chance.normal(LOTS) * chance.scale(0.01, 0.25)
    levels += (chance.normal(LOTS) > 2) * np.float32(chance.between(0, 1.5))
    glass = levels[layout.lot]
    if chance.happens(0.7):
        glass += _real_faces(chance, layout, crops) * chance.scale(0.002, 0.025)
    if chance.happens(0.9 if module_px > 40 else 0.55):
        glass += _cells(chance, layout, module_px, frame)
    if chance.happens(0.45):
        glass += _junction_boxes(chance, layout)
    if chance.happens(0.6):  # modules lose heat at their rim
        depth = np.maximum(np.minimum(short.depth, long.depth), 0)
        glass -= np.exp(depth / -chance.scale(0.03, 0.2)) * chance.scale(0.05, 0.6)
    if chance.happens(0.4):
        glass += short.offset * chance.around(0.25) + long.offset * chance.around(0.25)

    polarity = chance.sign(0.17)
    first, second = (1.0, chance.scale(0.3, 1.5))[:: chance.one_of(1, -1)]
    seams = np.maximum(short.seam(frame) * first, long.seam(frame) * second)
    seams *= np.clip(1 + chance.clouds(len(seams), chance.scale(8, 80)) * chance.between(0, 0.35), 0.2, 2)
    if chance.happens(0.55):
        glass += _clamps(chance, layout) * chance.sign(0.1) * chance.scale(0.6, 4)
        seams *= chance.between(0.4, 1)
    if chance.happens(0.2):  # the rails underneath show through
        to_rail = np.abs(np.abs(long.offset) - long.size * chance.between(0.15, 0.35))
        glass += np.exp(-((to_rail / chance.between(0.04, 0.12)) ** 2)) * chance.around(0.25)
    return glass + seams * polarity


def _turned(chance: Sampler, picture: Plane, side: int, zoom: float) -> Plane:
    height, width = picture.shape
    centre = (width * chance.between(0.25, 0.75), height * chance.between(0.25, 0.75))
    matrix = cv2.getRotationMatrix2D(centre, chance.around(180 if chance.happens(0.5) else 4), zoom)
    matrix[:, 2] += side / 2 - np.array(centre)
    return np.asarray(cv2.warpAffine(picture, matrix, (side, side), borderMode=cv2.BORDER_REFLECT_101))


def soil(chance: Sampler, side: int) -> Plane:
    """Grass, gravel or ruts: noise at several grains, rougher in some patches than in others."""
    stretch = chance.scale(2, 20) if chance.happens(0.35) else 1.0
    rough = chance.clouds(side, chance.between(1.5, 3.5)) * chance.scale(0.03, 0.7)
    rough += chance.clouds(side, chance.between(3, 10), stretch) * chance.scale(0.05, 0.6)
    patches = np.tanh(chance.clouds(side, chance.scale(20, 120), stretch) * chance.scale(0.5, 5))
    ground = rough * (1 + patches * chance.around(0.9)) + patches * chance.around(0.6)
    ground += chance.clouds(side, chance.between(10, 40)) * chance.scale(0.05, 0.4)
    return _turned(chance, ground, side, 1.0) if stretch > 1 else ground


def _ribbed_roof(chance: Sampler, side: int) -> Plane:
    along, _ = view(chance, side, chance.scale(3, 40))
    ribs = line(np.abs(along - np.rint(along)), chance.between(0.03, 0.3), pixel_length(along))
    return ribs * chance.around(1.2) + soil(chance, side) * chance.scale(0.1, 0.6)


def tiled_floor(chance: Sampler, side: int) -> Plane:
    """Square tiles or staggered bricks, with no aisle anywhere."""
    along, across = view(chance, side, chance.scale(6, 40))
    along_pixel, across_pixel = pixel_length(along), pixel_length(across)
    if chance.happens(0.4):
        along = np.asarray(along / 2 + np.rint(across) / 2, np.float32)
        along_pixel = np.asarray(along_pixel / 2, np.float32)
    half_width = chance.between(0.015, 0.07)
    joints = np.maximum(
        line(np.abs(along - np.rint(along)), half_width, along_pixel),
        line(np.abs(across - np.rint(across)), half_width, across_pixel),
    )
    return joints * chance.around(1.5) + soil(chance, side) * chance.scale(0.1, 0.8)


def _add_box(chance: Sampler, picture: Plane) -> None:
    """A shed, a car or a skylight, or a row of them like windows: four corners, but no module."""
    side = len(picture)
    size = np.array([1, chance.scale(0.3, 3)]) * chance.scale(5, 60)
    centre, turn = chance.generator.random(2) * side, chance.around(90 if chance.happens(0.5) else 4)
    step = np.array([np.cos(np.radians(turn)), np.sin(np.radians(turn))]) * size[0] * chance.between(1.5, 3)
    mask = np.zeros(picture.shape, np.uint8)
    for place in range(chance.one_of(1, 1, 1, 2, 5)):
        corners = cv2.boxPoints((tuple(centre + place * step), tuple(size), turn))
        cv2.fillConvexPoly(mask, np.rint(corners).astype(np.int32), 255, cv2.LINE_AA)
    surface = chance.around(1.5) + picture * chance.between(0, 1)
    picture += (surface - picture) * (mask * np.float32(1 / 255))


def add_strokes(chance: Sampler, picture: Plane, count: int, strength: float) -> None:
    """Cables, rails, kerbs and stones."""
    marks = np.full(picture.shape, 128, np.uint8)
    for _ in range(count):
        start = chance.generator.random(2) * len(picture)
        end = start + chance.normal(2) * chance.scale(2, 200)
        ends = np.rint([start, end]).astype(int).tolist()
        cv2.line(marks, ends[0], ends[1], chance.below(256), chance.one_of(1, 1, 2, 3, 5), cv2.LINE_AA)
    picture += (marks.astype(np.float32) - 128) * (strength / 128)


def ground(chance: Sampler, side: int, scenes: Sequence[Plane], real_share: float) -> Plane:
    """A background of about unit contrast. `scenes` are real frames without modules."""
    if chance.happens(real_share):
        scene = scenes[chance.below(len(scenes))]
        zoom = chance.scale(0.8, 3.5) * side / max(scene.shape)
        return 2 * normalise_frame(_turned(chance, scene, side, zoom)) * chance.sign(0.75)
    picture = _ribbed_roof(chance, side) if chance.happens(0.12) else soil(chance, side)
    for _ in range(chance.one_of(0, 0, 0, 1, 2, 4)):
        _add_box(chance, picture)
    if chance.happens(0.5):
        add_strokes(chance, picture, 1 + chance.below(14), 1.5)
    return picture


def glint(chance: Sampler, side: int) -> Plane:
    """The sun's mirror image: a bright patch, smooth or in streaks."""
    steps = np.arange(side, dtype=np.float32)
    radius = chance.scale(5, 45)
    x, y = (np.exp(-(((steps - chance.below(side)) / radius / chance.scale(0.6, 1.6)) ** 2)) for _ in "xy")
    streaks = 1 + chance.clouds(side, chance.between(2, 5), chance.scale(1, 10)) * chance.between(0, 0.5)
    patch = np.minimum(np.outer(y, x) * chance.scale(1, 4), 1) * (
        streaks.T if chance.happens(0.5) else streaks
    )
    return np.asarray(patch * chance.scale(0.5, 9), np.float32)


def _blurred(picture: Plane, sigma: float) -> Plane:
    return np.asarray(cv2.GaussianBlur(picture, (0, 0), sigma), np.float32)


def _as_eight_bits(chance: Sampler, picture: Plane) -> Plane:
    """Clipped, bent by automatic gain, and compressed."""
    low, high = np.percentile(picture[::4, ::4], (chance.scale(0.1, 8), 100 - chance.scale(0.1, 4)))
    unit = np.clip((picture - float(low)) / float(high - low + 1e-6), 0, 1) ** chance.scale(0.6, 1.7)
    grey = (255 * unit).astype(np.uint8)
    if chance.happens(0.4):
        share = chance.between(0.2, 0.9)
        grey = cv2.addWeighted(cv2.equalizeHist(grey), share, grey, 1 - share, 0)
    if chance.happens(0.1):
        corner = (chance.below(len(grey)), chance.below(len(grey)))
        cv2.putText(grey, f"{chance.between(0, 80):.1f} C", corner, 0, chance.between(0.4, 0.9), 255, 2)
    _, file = cv2.imencode(".jpg", grey, (cv2.IMWRITE_JPEG_QUALITY, 45 + chance.below(55)))
    return np.asarray(cv2.imdecode(file, cv2.IMREAD_GRAYSCALE), np.float32)


def photograph(chance: Sampler, scene: Plane, blur_px: float, noise: float) -> Plane:
    """The scene as a camera gives it, levelled."""
    side = len(scene)
    picture = _blurred(scene, blur_px)
    if chance.happens(0.15):
        picture = np.asarray(cv2.blur(picture, (1, 3)[:: chance.one_of(1, -1)]), np.float32)
    picture += chance.clouds(side, chance.one_of(1, 2, 2, 3)) * noise
    picture += chance.normal(1, side) * noise * chance.between(0, 0.6)
    if chance.happens(0.4):
        picture += (picture - _blurred(picture, chance.between(1, 3))) * chance.scale(0.3, 2.5)
    if chance.happens(0.5):
        picture = _as_eight_bits(chance, picture)
    # The rest of a real frame shifts and widens the scale, and some pictures are black-hot.
    shifted = normalise_frame(picture) * chance.scale(0.55, 1.2) + chance.around(0.2)
    return np.asarray(shifted * chance.sign(0.93), np.float32)
