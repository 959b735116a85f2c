"""From a thermal frame to its modules, each judged and placed on the ground."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pvscope.thermograms import Thermogram
from pvscope_ir.ground import GroundPoint, project
from pvscope_ir.hotspots import SpotParameters
from pvscope_ir.judge import Conditions, FrameVerdict, Judge
from pvscope_ir.outline import ModuleFinder
from pvscope_ir.viewing import ViewLimits, valid_pixels, view_angle_deg


@dataclass(frozen=True)
class JudgedFrame:
    thermogram: Thermogram
    conditions: Conditions
    verdict: FrameVerdict
    positions: list[GroundPoint | None]
    """One for each module."""
    valid: NDArray[np.bool_] | None
    """The pixels that were seen well enough, where the pose tells."""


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
    outlines = finder.find(values)
    valid = valid_pixels(size, pose, thermogram.focal_px, view)
    conditions = replace(conditions, view_angle_deg=view_angle_deg(pose))
    verdict = judge.judge(values, thermogram.radiometric, outlines, conditions, spots, valid)
    centres = np.array([module.outline.corners.mean(axis=0) for module in verdict.modules]).reshape(-1, 2)
    return JudgedFrame(
        thermogram, conditions, verdict, project(centres, size, pose, thermogram.focal_px), valid
    )
