"""Undoes the palette of a picture."""

import cv2
import numpy as np

from pvscope.pictures.grey import Samples
from pvscope.thermograms.levels import without_temperatures
from pvscope.thermograms.model import Thermogram


def from_picture(samples: Samples) -> Thermogram:
    channels = np.atleast_3d(samples)
    grey = cv2.cvtColor(channels[..., :3], cv2.COLOR_RGB2GRAY) if channels.shape[2] > 2 else channels[..., 0]
    return without_temperatures(grey, "The file is a plain picture, without radiometric data.")
