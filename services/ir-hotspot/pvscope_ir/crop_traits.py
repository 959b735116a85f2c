"""A few figures that tell one camera's crops from another's, as the network gets them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvscope_ir.crop_input import Picture, network_input

TRAITS = 4


def crop_traits(crop: NDArray[Any]) -> list[float]:
    """The grain at two scales, and the step at the short and at the long edges.

    The level is left out, since a frame's crops are all brought to one. A change here needs new references,
    and a new format for them.
    """
    grey = network_input(crop).round()  # References are made from crops of 8 bits.
    face = grey[3:-3, 3:-3]
    grain = [np.abs(_bend(_bend(face, step).T, step)).mean() for step in (1, 2)]
    edges = [np.median([lines[1] - lines[0], lines[-2] - lines[-1]]) for lines in (grey, grey.T)]
    return [*np.log(np.array(grain) + 0.1).tolist(), *np.arcsinh(np.array(edges) / 2).tolist()]


def _bend(lines: Picture, step: int) -> Picture:
    return lines[2 * step :] - 2 * lines[step:-step] + lines[: -2 * step]
