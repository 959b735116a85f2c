"""Simulated thermal frames of one table of modules, with faults painted cell by cell."""

import cv2
import numpy as np

from pvscope_ir.outline import Outline

MODULE_C = 40.0
_BORDER = 30


class Table:
    """Upright modules of 10×6 cells, numbered along the rows."""

    def __init__(self, rows=3, columns=10, cell_px=4, ground_c=30.0):
        self.cell_px, self.columns = cell_px, columns
        self._pitch = (6 * cell_px + 2, 10 * cell_px + 2)
        self.count = rows * columns
        shape = (rows * self._pitch[1] + 2 * _BORDER, columns * self._pitch[0] + 2 * _BORDER)
        self.scene = np.full(shape, ground_c, np.float32)
        self.scene[_BORDER - 2 : -_BORDER, _BORDER - 2 : -_BORDER] = MODULE_C - 4
        for module in range(self.count):
            self.cells(module)[:] = MODULE_C

    def origin(self, module):
        return _BORDER + np.array([module % self.columns, module // self.columns]) * self._pitch

    def cells(self, module, rows=(0, 10), columns=(0, 6)):
        (x, y), px = self.origin(module), self.cell_px
        return self.scene[y + rows[0] * px : y + rows[1] * px, x + columns[0] * px : x + columns[1] * px]

    def heat(self, module, kelvin, rows=(0, 10), columns=(0, 6)):
        self.cells(module, rows, columns)[:] += kelvin
        return self

    def heat_cell(self, module, kelvin, row=3, column=1):
        return self.heat(module, kelvin, (row, row + 1), (column, column + 1))

    def cell_centre(self, module, row=3, column=1):
        return self.origin(module) + (np.array([column, row]) + 0.5) * self.cell_px - 0.5

    def glow(self, centre, kelvin, sigma_px):
        y, x = np.indices(self.scene.shape)
        self.scene += kelvin * np.exp(-((x - centre[0]) ** 2 + (y - centre[1]) ** 2) / (2 * sigma_px**2))
        return self

    def values(self, blur_px=0.6):
        noise = np.random.default_rng(0).normal(0, 0.1, self.scene.shape).astype(np.float32)
        return cv2.GaussianBlur(self.scene, (0, 0), blur_px) + noise

    def picture(self):
        return np.clip((self.values() - 28) / 30, 0, 1)

    def outlines(self):
        box = np.array([[0, 0], [6, 0], [6, 10], [0, 10]]) * self.cell_px - 0.5
        return [Outline(self.origin(module) + box, True, 1.0) for module in range(self.count)]
