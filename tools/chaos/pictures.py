"""Simulated pictures that are as cheap to analyse as the real models allow. Each seed gives another."""

import io
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

EL_ROWS, EL_COLS = 2, 3
_CELL_PX = 80
_MARGIN_PX = 24
_RIGHT, _BOTTOM = (_MARGIN_PX + cells * (_CELL_PX + 2) for cells in (EL_COLS, EL_ROWS))
EL_CORNERS = [(_MARGIN_PX, _MARGIN_PX), (_RIGHT, _MARGIN_PX), (_RIGHT, _BOTTOM), (_MARGIN_PX, _BOTTOM)]
_MODULE_ROWS, _MODULE_COLS = 2, 4


def el_photo(seed: int) -> bytes:
    """A module of six cells, of which every other seed has one half dark."""
    random = np.random.default_rng(seed)
    cells = [_el_cell(random) for _ in range(EL_ROWS * EL_COLS)]
    if seed % 2:
        cells[random.integers(len(cells))][:, : random.integers(25, 55)] *= 0.1
    module = np.block([cells[row * EL_COLS : (row + 1) * EL_COLS] for row in range(EL_ROWS)])
    return _encoded(".jpg", 10 + 220 * np.pad(module, _MARGIN_PX))


def thermal_frame(seed: int) -> bytes:
    """The temperatures of a table of eight modules, of which every other seed has one with a hot cell."""
    random = np.random.default_rng(seed)
    modules = [np.full((40, 24), random.normal(40, 0.2)) for _ in range(_MODULE_ROWS * _MODULE_COLS)]
    if seed % 2:
        top, left = 4 * random.integers(1, 9), 4 * random.integers(1, 5)
        modules[random.integers(len(modules))][top : top + 4, left : left + 4] += random.uniform(15, 30)
    framed = [np.pad(module, 1, constant_values=35) for module in modules]
    table = np.block([framed[row * _MODULE_COLS : (row + 1) * _MODULE_COLS] for row in range(_MODULE_ROWS)])
    scene = cv2.GaussianBlur(np.pad(table, 24, constant_values=28), (0, 0), 0.6)
    file = io.BytesIO()
    np.save(file, (scene + random.normal(0, 0.1, scene.shape)).astype(np.float32))
    return file.getvalue()


def stereo_views(seed: int) -> tuple[bytes, bytes]:
    scene = 128 + 300 * cv2.GaussianBlur(np.random.default_rng(seed).normal(size=(64, 100, 3)), (0, 0), 2)
    return _encoded(".png", scene[:, :-4]), _encoded(".png", scene[:, 4:])


def _el_cell(random: np.random.Generator) -> NDArray[Any]:
    cell = random.uniform(0.7, 0.8) + cv2.GaussianBlur(random.normal(0, 0.05, (_CELL_PX,) * 2), (0, 0), 1)
    cell[_CELL_PX // 6 :: _CELL_PX // 3] *= 0.5
    return np.pad(cell, 1)


def _encoded(ending: str, levels: NDArray[Any]) -> bytes:
    return cv2.imencode(ending, np.clip(levels, 0, 255).astype(np.uint8))[1].tobytes()
