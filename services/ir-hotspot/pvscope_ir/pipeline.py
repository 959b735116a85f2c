"""Takes a thermal frame from pixels to verdicts: outline the modules, judge them, and locate them."""

from dataclasses import dataclass, replace

import numpy as np

from pvscope.errors import CannotJudgeError
from pvscope.pictures.thermograms import Thermogram
from pvscope_ir.arrays import Mask
from pvscope_ir.crops import CropClassifier, CropVerdict
from pvscope_ir.faults.hotspots import SpotParameters
from pvscope_ir.faults.judge import Conditions, FrameVerdict, Judge
from pvscope_ir.geometry import GroundPoint, ViewLimits, project_to_ground, valid_pixels, view_angle_deg
from pvscope_ir.outline import ModuleFinder

# These tell a frame from a crop. Sensors are 4:3 or 5:4 and 80×60 pixels or more; a module is at least 3:2.
_MIN_FRAME_SIDE, _MIN_MODULE_ASPECT = 60, 1.4


@dataclass(frozen=True)
class JudgedFrame:
    thermogram: Thermogram
    conditions: Conditions
    verdict: FrameVerdict
    positions: list[GroundPoint | None]  # one for each module
    valid: Mask | None  # the pixels that were seen well enough; None if the pitch or the lens is unknown


def analyse_crop(thermogram: Thermogram, classifier: CropClassifier) -> CropVerdict:
    """Classify a picture of one module. Raises CannotJudgeError if it looks like a whole frame."""
    short, long = sorted(thermogram.values.shape)
    if short >= 2 * _MIN_FRAME_SIDE and long < _MIN_MODULE_ASPECT * short:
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
    """Analyse a frame. Raises CannotJudgeError if it is too small, or its modules cannot be judged."""
    values, pose = thermogram.values, thermogram.pose
    size = (values.shape[1], values.shape[0])
    if min(size) < _MIN_FRAME_SIDE:
        raise CannotJudgeError(
            f"{size[0]}×{size[1]} pixels are too few for a frame. For one module, use `pvscope ir classify`."
        )
    outlines = finder.find(values)
    valid = valid_pixels(size, pose, thermogram.focal_px, view)
    conditions = replace(conditions, view_angle_deg=view_angle_deg(pose))
    verdict = judge.judge(values, thermogram.radiometric, outlines, conditions, spots, valid)
    # Cut modules often get no verdict. But a frame with whole modules and no verdict must not look healthy.
    whole = [module for module in verdict.modules if module.outline.whole]
    if whole and not any(module.label for module in verdict.modules):
        raise CannotJudgeError(f"No module in the frame can be judged. {whole[0].not_judged_because}")
    centres = np.array([module.outline.corners.mean(axis=0) for module in verdict.modules]).reshape(-1, 2)
    positions = project_to_ground(centres, size, pose, thermogram.focal_px)
    return JudgedFrame(thermogram, conditions, verdict, positions, valid)
