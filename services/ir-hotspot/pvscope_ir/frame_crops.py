"""A frame's modules as the crop model gets them: to tell their shift, and to train on."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pvscope.image_models.drift import DriftMonitor
from pvscope.pictures.thermograms import Thermogram
from pvscope_ir import quadrilaterals
from pvscope_ir.case import Case
from pvscope_ir.crop_traits import crop_traits
from pvscope_ir.crops import CropClassifier
from pvscope_ir.diagnosis import network_crop
from pvscope_ir.outline import Outline
from pvscope_ir.patches import cut
from pvscope_ir.signs import measure

_WATCHED_A_FRAME = 2


def watch_frame(watch: DriftMonitor, case: Case, classifier: CropClassifier) -> None:
    """The verdicts ask the network only about suspects, which are no fair sample. So it is asked apart."""
    whole = np.flatnonzero(case.patches.whole)
    chosen = whole[watch.chosen(len(whole), _WATCHED_A_FRAME / max(len(whole), 1))]
    crops = [network_crop(case.patches, case.signs, index) for index in chosen]
    for crop, verdict in zip(crops, classifier.classify(crops), strict=True):
        watch.add(crop_traits(crop), verdict.anomaly_probability)


def crops_to_keep(
    thermogram: Thermogram, outlines: Sequence[Outline], judged: Sequence[bool]
) -> dict[int, NDArray[np.uint8]]:
    """By their index, the modules that were judged. `outlines` are in the picture's pixels, as in results."""
    values = np.ascontiguousarray(thermogram.values)
    scale = np.divide(values.shape[::-1], thermogram.picture_size)
    corners = (np.array([outline.corners for outline in outlines]).reshape(-1, 4, 2) + 0.5) * scale - 0.5
    fit = np.flatnonzero(np.array(judged, bool) & quadrilaterals.convex(corners)).tolist()
    if not fit:
        return {}
    patches = cut(values, [Outline(corners[index], outlines[index].whole, 1) for index in fit], None)
    signs = measure(patches, values, thermogram.radiometric)
    return {
        index: np.rint(255 * network_crop(patches, signs, at)).astype(np.uint8)
        for at, index in enumerate(fit)
    }
