"""Converts el-classifier's message about a module into the picture that the estimator reads."""

import numpy as np

from pvscope.errors import InputError
from pvscope.pictures import decode_grey
from pvscope.v1.el_pb2 import ElModule
from pvscope_power.datasheet import MAX_CELLS
from pvscope_power.evidence import CELL_LABELS, ModulePicture

_MAX_MEGAPIXELS = 50
_REMEDY = "Send the module and its light map as el-classifier gave them."


def picture_from_message(module: ElModule, light_map: bytes) -> ModulePicture:
    """Validate the message, and decode `light_map`, the PNG of the rectified module."""
    rows, cols = module.rows, module.cols
    if not 0 < rows * cols <= MAX_CELLS:
        raise InputError(f"No module has {rows}x{cols} cells. {_REMEDY}")
    if sorted((cell.row, cell.col) for cell in module.cells) != list(np.ndindex(rows, cols)):
        raise InputError(f"The module does not list each of its {rows}x{cols} cells once. {_REMEDY}")
    if not light_map:
        raise InputError(f"The module comes without a light map. {_REMEDY}")
    probabilities = np.zeros((rows, cols, len(CELL_LABELS)))
    for cell in module.cells:
        kinds = (cell.verdict.probabilities.get(name, 0.0) for name in CELL_LABELS[1:])
        probabilities[cell.row, cell.col] = (cell.verdict.defect_probability, *kinds)
    try:
        light = decode_grey(light_map, _MAX_MEGAPIXELS).astype(np.float32)
    except InputError:
        raise InputError(f"The light map is damaged, or is no small PNG. {_REMEDY}") from None
    return ModulePicture(rows, cols, light, probabilities)
