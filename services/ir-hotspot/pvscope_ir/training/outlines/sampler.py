"""The random draws that the simulated scenes are made of."""

import math

import cv2
import numpy as np

from pvscope_ir.outline_tracing import Plane


class Sampler:
    """Draws plain floats, which leave float32 pictures in float32."""

    def __init__(self, seed: int) -> None:
        self.generator = np.random.default_rng(seed)

    def happens(self, probability: float) -> bool:
        return self.generator.random() < probability

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * self.generator.random()

    def around(self, reach: float) -> float:
        return self.between(-reach, reach)

    def scale(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return math.exp(self.between(math.log(low), math.log(high)))

    def sign(self, positive: float = 0.5) -> float:
        return 1.0 if self.happens(positive) else -1.0

    def below(self, count: int) -> int:
        return int(self.generator.integers(count))

    def one_of(self, *options: int) -> int:
        return options[self.below(len(options))]

    def normal(self, *shape: int) -> Plane:
        return self.generator.standard_normal(shape, np.float32)

    def clouds(self, side: int, grain: float, stretch: float = 1.0) -> Plane:
        """Smooth noise of about unit strength, with blobs `grain` pixels high."""
        coarse = self.normal(int(side / grain) + 2, int(side / grain / stretch) + 2)
        return np.asarray(cv2.resize(coarse, (side, side), interpolation=cv2.INTER_CUBIC), np.float32)
