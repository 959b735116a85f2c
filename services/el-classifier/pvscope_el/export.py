"""Writes a module's pictures to a folder, for other tools and for reports of one's own."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from pvscope_el import views
from pvscope_el.analysis import JudgedModule
from pvscope_el.rectify import cut_cells, rectify_module
from pvscope_el.regions import KINDS


def export_module(grey: NDArray[Any], module: JudgedModule, folder: Path) -> None:
    """The rectified module and its cells keep the photo's own grey levels and depth."""
    (folder / "cells").mkdir(parents=True, exist_ok=True)
    for of_an_earlier_grid in (folder / "cells").glob("R[0-9][0-9]C[0-9][0-9].*"):
        of_an_earlier_grid.unlink()
    rectified = rectify_module(grey, module.grid)
    _save_levels(rectified, grey.dtype, folder / "rectified")
    views.enhance(rectified).save(folder / "enhanced.png")
    views.heat_map(rectified).save(folder / "heatmap.png")
    views.overlay(grey, module).save(folder / "overlay.png")
    (folder / "masks").mkdir(exist_ok=True)
    for label in KINDS:
        Image.fromarray(views.region_mask(module, label, rectified.shape)).save(folder / f"masks/{label}.png")
    for cell, picture in zip(module.cells, cut_cells(grey, module.grid), strict=True):
        _save_levels(picture, grey.dtype, folder / "cells" / f"R{cell.row + 1:02d}C{cell.col + 1:02d}")


def _save_levels(picture: NDArray[np.float32], depth: np.dtype[Any], stem: Path) -> None:
    if depth.kind == "f":
        Image.fromarray(picture).save(stem.with_suffix(".tif"))
    else:
        Image.fromarray(np.rint(picture).astype(depth)).save(stem.with_suffix(".png"))
