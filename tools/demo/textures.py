"""What makes a simulated picture uneven, as a real one is."""

import cv2
import numpy as np
from numpy.typing import NDArray


def mottle(random: np.random.Generator, height: int, width: int, *grains_px: int) -> NDArray[np.float32]:
    """Noise with blotches of these sizes, around 0 and with a deviation near 1."""
    coarse = (random.standard_normal((height // px + 1, width // px + 1), np.float32) for px in grains_px)
    layers = [cv2.resize(each, (width, height), interpolation=cv2.INTER_CUBIC) for each in coarse]
    return np.sum(layers, axis=0) / np.float32(len(layers) ** 0.5)
