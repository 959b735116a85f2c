"""The random numbers and noise textures from which scenes are simulated."""

import math

import cv2
import numpy as np

from pvscope_ir.arrays import Image


class Sampler:
    """A seeded random generator. Its scalars are Python floats, which keep float32 images in float32."""

    def __init__(self, seed: int) -> None:
        self.generator = np.random.default_rng(seed)

    def happens(self, probability: float) -> bool:
        return self.generator.random() < probability

    def uniform(self, low: float, high: float) -> float:
        return low + (high - low) * self.generator.random()

    def plus_minus(self, limit: float) -> float:
        return self.uniform(-limit, limit)

    def log_uniform(self, low: float, high: float) -> float:
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def sign(self, positive: float = 0.5) -> float:
        """Return 1 with the probability `positive`, else -1."""
        return 1.0 if self.happens(positive) else -1.0

    def index(self, count: int) -> int:
        return int(self.generator.integers(count))

    def one_of(self, *options: int) -> int:
        return options[self.index(len(options))]

    def normal(self, *shape: int) -> Image:
        return self.generator.standard_normal(shape, np.float32)

    def noise(self, side: int, grain: float, stretch: float = 1.0) -> Image:
        """Return a square of smooth noise of about unit strength, with blobs `grain` pixels high."""
        coarse = self.normal(int(side / grain) + 2, int(side / grain / stretch) + 2)
        return np.asarray(cv2.resize(coarse, (side, side), interpolation=cv2.INTER_CUBIC), np.float32)
