"""Recognisable points of a frame, by which the reporter lines up overlapping frames without their pixels."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Landmarks:
    points: NDArray[np.float32]  # N×2, [x, y] in pixels
    descriptors: NDArray[np.uint8]  # N×K, compared bit by bit


def find_landmarks(values: NDArray[np.float32]) -> Landmarks:
    grey = cv2.normalize(values, np.empty(0), 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
    found, descriptors = cv2.ORB.create(450, nlevels=1, fastThreshold=5).detectAndCompute(grey, None)
    if not found:
        return Landmarks(np.empty((0, 2), np.float32), np.empty((0, 32), np.uint8))
    return Landmarks(np.array([point.pt for point in found], np.float32), descriptors)
