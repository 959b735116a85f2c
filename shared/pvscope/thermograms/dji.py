"""DJI's R-JPEG: 16-bit raw data in APP3 segments, and the measurement parameters in APP4."""

import struct
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pvscope.pictures.stored import check_size
from pvscope.thermograms.model import Overrides, Thermogram, UnusableDataError
from pvscope.thermograms.radiometry import (
    ZERO_CELSIUS_K,
    Planck,
    Scene,
    calibrated,
    count_range,
    surface_celsius,
)
from pvscope.thermograms.segments import APP3, APP4, Segments

_SIZES = {2 * w * h: (w, h) for w, h in ((640, 512), (1280, 1024))}


@dataclass(frozen=True)
class DjiFile:
    counts: NDArray[np.uint16]
    parameters: bytes

    def temperatures(self, overrides: Overrides) -> Thermogram:
        if self.parameters[4:8] != b"iirp" or len(self.parameters) < 52:
            raise UnusableDataError("pvscope cannot calibrate this DJI camera")
        air, distance, emissivity, humidity, reflected = struct.unpack_from("<5f", self.parameters, 32)
        scene = Scene(emissivity, reflected, distance, air, humidity).overridden(overrides)
        response = Planck(1, 1439)
        with np.errstate(all="ignore"):
            seen = response.signal(count_range(self.counts) / 64 - ZERO_CELSIUS_K)
            transmission = float(np.exp(-0.09 * np.sqrt(min(scene.distance_m, 25))))
            return calibrated(self.counts, surface_celsius(seen, response, scene, transmission), scene)


def is_dji(segments: Segments) -> bool:
    return any(len(segments.joined(marker)) in _SIZES for marker in (APP3, APP4))


def parse(segments: Segments, max_megapixels: float) -> DjiFile:
    raw = max(segments.joined(APP3), segments.joined(APP4), key=len)
    width, height = _SIZES[len(raw)]
    check_size(width, height, max_megapixels)
    return DjiFile(np.frombuffer(raw, "<u2").reshape(height, width), segments.joined(APP4))
