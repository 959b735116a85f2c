"""The measurement equation that every thermal camera inverts.

    seen = τ·ε·S(object) + τ·(1 − ε)·S(reflected) + (1 − τ)·S(air)

S is the camera's signal from a black body, ε the emissivity, and τ the air's transmission.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pvscope.pictures.thermograms.levels import with_temperatures
from pvscope.pictures.thermograms.model import SURROUNDINGS_RANGE_C, Overrides, Thermogram, UnusableDataError

ZERO_CELSIUS_K = 273.15
HOTTEST_C = 3000.0
_IMPOSSIBLE = "its calibration and the measurement parameters give impossible temperatures"

Signal = NDArray[np.float64]


@dataclass(frozen=True)
class Scene:
    """What lies between a surface's temperature and the radiation that reaches the lens."""

    emissivity: float
    reflected_c: float
    distance_m: float
    air_c: float
    humidity: float  # Relative, from 0 to 1.

    def overridden(self, overrides: Overrides) -> "Scene":
        scene = replace(self, **overrides.given())
        low, high = SURROUNDINGS_RANGE_C
        if not (
            0 < scene.emissivity <= 1
            and -ZERO_CELSIUS_K < scene.reflected_c <= HOTTEST_C
            and 0 <= scene.distance_m < np.inf
            and low <= scene.air_c <= high
            and 0 <= scene.humidity <= 1
        ):
            raise UnusableDataError("its measurement parameters are impossible")
        return scene


@dataclass(frozen=True)
class Planck:
    """A camera's response to a black body: S = r / (exp(b / T) − f), with T in kelvin."""

    r: float
    b: float
    f: float = 1.0

    def signal(self, celsius: float | Signal) -> Signal:
        return np.asarray(self.r / (np.exp(self.b / (np.float64(ZERO_CELSIUS_K) + celsius)) - self.f))

    def celsius(self, signal: Signal) -> Signal:
        """NaN where no temperature gives that signal."""
        kelvin = self.b / np.log(self.r / signal + self.f)
        return np.where((signal > 0) & (kelvin > 0), kelvin - ZERO_CELSIUS_K, np.nan)


class StefanBoltzmann:
    """The response over all wavelengths: S = T⁴."""

    def signal(self, celsius: float | Signal) -> Signal:
        return np.asarray((celsius + ZERO_CELSIUS_K) ** 4)

    def celsius(self, signal: Signal) -> Signal:
        return np.asarray(signal**0.25 - ZERO_CELSIUS_K)


def surface_celsius(
    seen: Signal, response: Planck | StefanBoltzmann, scene: Scene, transmission: float | Signal
) -> Signal:
    from_air = (1 - transmission) * response.signal(scene.air_c)
    reflected = transmission * (1 - scene.emissivity) * response.signal(scene.reflected_c)
    return response.celsius((seen - from_air - reflected) / (transmission * scene.emissivity))


def count_range(counts: NDArray[np.uint16]) -> Signal:
    """Every count from the frame's least to its greatest: far fewer to convert than there are pixels."""
    return np.arange(int(counts.min()), int(counts.max()) + 1, dtype=np.float64)


def calibrated(counts: NDArray[np.uint16], celsius_of_range: Signal, scene: Scene) -> Thermogram:
    """Look each pixel up in the temperatures of `count_range(counts)`."""
    solved = np.isfinite(celsius_of_range)
    if not solved.any() or celsius_of_range[solved].max() > HOTTEST_C:
        raise UnusableDataError(_IMPOSSIBLE)
    steps = counts - counts.min()
    warnings: tuple[str, ...] = ()
    if not solved.all():  # A clear sky can send less than the reflection that is taken off.
        unsolved = np.count_nonzero(~solved[steps])
        if unsolved > counts.size / 2:
            raise UnusableDataError(_IMPOSSIBLE)
        celsius_of_range = np.where(solved, celsius_of_range, celsius_of_range[solved].min())
        warnings = (f"{unsolved} pixels are too cold to measure, and were given the lowest temperature.",)
    return replace(
        with_temperatures(celsius_of_range.astype(np.float32).take(steps), warnings),
        emissivity=scene.emissivity,
        reflected_c=scene.reflected_c,
        distance_m=scene.distance_m,
        air_c=scene.air_c,
    )
