"""Simulated EL scenes with known grids, and the changes of view that tests and benchmarks apply to photos."""

from dataclasses import dataclass, replace

import cv2
import numpy as np


@dataclass(frozen=True)
class Scene:
    """A float picture, with the true crossings of each whole module in it."""

    grey: np.ndarray
    grids: tuple[np.ndarray, ...]


def drawn_cell(rng, size=80, busbars=3, cut_corners=True):
    """A grainy cell with level busbars."""
    grain = cv2.GaussianBlur(rng.normal(0, 0.15, (size, size)), (0, 0), 2)
    cell = (rng.uniform(0.65, 0.85) + grain).astype(np.float32)
    for index in range(busbars):
        cell[int((index + 0.5) / busbars * size)] *= 0.5
    if cut_corners:
        from_edge = np.minimum(np.arange(size), np.arange(size)[::-1])
        cell[from_edge[:, None] + from_edge[None, :] < size // 12] = 0.05
    return cell


def module_of(cells, rows, cols, gap=2, middle_gap=0):
    """Cells of one size, row by row, on a dark sheet that ends half a gap beyond them."""
    height, width = cells[0].shape
    tops = np.arange(rows + 1) * (height + gap)
    lefts = np.arange(cols + 1) * (width + gap) + middle_gap * (np.arange(cols + 1) >= cols / 2)
    grey = np.full((tops[-1], lefts[-1]), 0.05, np.float32)
    for cell, (row, col) in zip(cells, np.ndindex(rows, cols), strict=True):
        top, left = tops[row] + gap // 2, lefts[col] + gap // 2
        grey[top : top + height, left : left + width] = cell
    xs = lefts - middle_gap / 2 * (np.arange(cols + 1) == cols / 2)
    return Scene(grey, (np.dstack(np.meshgrid(xs, tops)) - 0.5,))


def drawn_module(
    rows=6, cols=10, *, seed=0, size=80, busbars=3, half_cut=False, gap=2, dark=(), dark_level=0.0
):
    """A simulated module. `dark` lists the (row, col) of cells that give only `dark_level` of their light."""
    rng = np.random.default_rng(seed)
    cells = []
    for row, col in np.ndindex(rows, cols):
        cell = drawn_cell(rng, size, busbars)[:, : size // 2 if half_cut else size]
        cells.append(0.05 + (cell - 0.05) * dark_level if (row, col) in dark else cell)
    return module_of(cells, rows, cols, gap, middle_gap=size // 8 if half_cut else 0)


def rows_of_cells(rows, cols):
    return {(row, col) for row in rows for col in range(cols)}


def staged(size, *placements, background=0.05):
    """Modules at their (scene, x, y) in a picture of (width, height). Those cut by its edge have no grid."""
    width, height = size
    grey = np.full((height, width), background, np.float32)
    grids = []
    for scene, x, y in placements:
        shift = np.array([[1, 0, x], [0, 1, y]], np.float32)
        cv2.warpAffine(scene.grey, shift, size, grey, cv2.INTER_NEAREST, cv2.BORDER_TRANSPARENT)
        moved = [grid + np.array([x, y]) for grid in scene.grids]
        grids += [grid for grid in moved if (grid >= -1).all() and (grid <= size).all()]
    return Scene(grey, tuple(grids))


def framed(scene, margin=60):
    height, width = scene.grey.shape
    return staged((width + 2 * margin, height + 2 * margin), (scene, margin, margin))


def viewed(scene, degrees=0.0, slant=0.0, seed=0, scale=1.0):
    """Turned and in perspective, with each corner moved by up to `slant` of the picture's shorter side."""
    height, width = scene.grey.shape
    corners = np.array([[0, 0], [width, 0], [width, height], [0, height]], np.float32)
    moved = corners + np.random.default_rng(seed).uniform(-slant, slant, (4, 2)) * min(width, height)
    moved = moved @ cv2.getRotationMatrix2D((0, 0), degrees, scale)[:, :2].T
    border = 0.03 * scale * max(width, height)
    moved += border - moved.min(axis=0)
    homography = cv2.getPerspectiveTransform(corners, moved.astype(np.float32))
    size = tuple(int(side) for side in moved.max(axis=0) + border)
    source = cv2.GaussianBlur(scene.grey, (0, 0), 0.4 / scale) if scale < 1 else scene.grey
    grey = cv2.warpPerspective(source, homography, size, borderValue=float(np.percentile(scene.grey, 1)))
    return Scene(grey, tuple(cv2.perspectiveTransform(grid, homography) for grid in scene.grids))


def through_lens(scene, barrel):
    """Radial distortion that draws the picture's corners in by about the share `barrel`."""
    height, width = scene.grey.shape
    centre = np.array([width - 1, height - 1]) / 2

    def stretch(points):
        return 1 + barrel * np.sum((points - centre) ** 2, axis=-1, keepdims=True) / np.sum(centre**2)

    def distort(points):
        seen = points
        for _ in range(30):
            seen = centre + (points - centre) / stretch(seen)
        return seen

    pixels = np.dstack(np.meshgrid(np.arange(width), np.arange(height)))
    source = (centre + (pixels - centre) * stretch(pixels)).astype(np.float32)
    dark = float(np.percentile(scene.grey, 1))
    grey = cv2.remap(scene.grey, source, None, cv2.INTER_LINEAR, borderValue=dark)
    return Scene(grey, tuple(distort(grid) for grid in scene.grids))


def at_night(scene, noise=0.1, glow=0.25, vignetting=0.4, seed=0):
    """Glow, vignetting, noise and hot pixels, as a dim 8-bit photo."""
    rng = np.random.default_rng(seed)
    height, width = scene.grey.shape
    light = scene.grey / np.percentile(scene.grey, 99)
    halo = cv2.GaussianBlur(cv2.resize(light, (64, 64), interpolation=cv2.INTER_AREA), (0, 0), 3)
    light = light + glow * cv2.resize(halo, (width, height), interpolation=cv2.INTER_CUBIC)
    x, y = np.meshgrid(np.linspace(-1, 1, width), np.linspace(-1, 1, height))
    light = light * (1 - vignetting * (x * x + y * y) / 2) + rng.normal(0, noise, light.shape)
    grey = np.clip(np.rint(6 + 16 * light), 0, 255).astype(np.uint8)
    grey[rng.random(grey.shape) < 5e-4] = 255
    return replace(scene, grey=grey)


def misses(found, truth):
    """The distance from each true crossing to the nearest one found."""
    gaps = truth.reshape(-1, 1, 2) - found.reshape(1, -1, 2)
    return np.linalg.norm(gaps, axis=2).min(axis=1)
