"""From a thermal frame to its modules, each judged and placed on the ground."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pvscope.errors import CannotJudgeError
from pvscope.pictures.thermograms import Thermogram
from pvscope_ir.crops import CropClassifier, CropVerdict
from pvscope_ir.faults.hotspots import SpotParameters
from pvscope_ir.faults.judge import Conditions, FrameVerdict, Judge
from pvscope_ir.geometry import GroundPoint, ViewLimits, project_to_ground, valid_pixels, view_angle_deg
from pvscope_ir.outline import ModuleFinder

# Thermal sensors are 4:3 or 5:4 and have 80 pixels a side or more. A module is at least 3:2.
_LEAST_FRAME_SIDE, _LEAST_MODULE_ASPECT = 60, 1.4


@dataclass(frozen=True)
class JudgedFrame:
    thermogram: Thermogram
    conditions: Conditions
    verdict: FrameVerdict
    positions: list[GroundPoint | None]
    """One for each module."""
    valid: NDArray[np.bool_] | None
    """The pixels that were seen well enough, where the pose tells."""


def analyse_crop(thermogram: Thermogram, classifier: CropClassifier) -> CropVerdict:
    short, long = sorted(thermogram.values.shape)
    if short >= 2 * _LEAST_FRAME_SIDE and long < _LEAST_MODULE_ASPECT * short:
        raise CannotJudgeError(
            "The picture has the size and shape of a whole frame, not of one module. Use `pvscope ir frame` "
            "for it, or crop it to the module."
        )
    return classifier.classify([thermogram.values])[0]


def analyse_frame(
    thermogram: Thermogram,
    finder: ModuleFinder,
    judge: Judge,
    *,
    conditions: Conditions,
    spots: SpotParameters,
    view: ViewLimits,
) -> JudgedFrame:
    values, pose = thermogram.values, thermogram.pose
    size = (values.shape[1], values.shape[0])
    if min(size) < _LEAST_FRAME_SIDE:
        raise CannotJudgeError(
            f"{size[0]}×{size[1]} pixels are too few for a frame. For one module, use `pvscope ir classify`."
        )
    outlines = finder.find(values)
    valid = valid_pixels(size, pose, thermogram.focal_px, view)
    conditions = replace(conditions, view_angle_deg=view_angle_deg(pose))
    verdict = judge.judge(values, thermogram.radiometric, outlines, conditions, spots, valid)
    # Slivers at the edge are ordinary. Whole modules of which none can be judged must not pass as sound.
    whole = [module for module in verdict.modules if module.outline.whole]
    if whole and not any(module.label for module in verdict.modules):
        raise CannotJudgeError(f"No module in the frame can be judged. {whole[0].not_judged_because}")
    centres = np.array([module.outline.corners.mean(axis=0) for module in verdict.modules]).reshape(-1, 2)
    return JudgedFrame(
        thermogram, conditions, verdict, project_to_ground(centres, size, pose, thermogram.focal_px), valid
    )
