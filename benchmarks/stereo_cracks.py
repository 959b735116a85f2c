"""Whether restoring invents or erases detail, with simulated cracks in one view only.

`python -m benchmarks.stereo_cracks`, on five held-out pairs, each cut to 640 × 480. Intervals are over pairs.
"""

import cv2
import numpy as np
import pandas as pd

from benchmarks.intervals import mean_with_interval
from benchmarks.stereo_pairs import as_file, read_pair
from pvscope.settings import Settings
from pvscope.v1.stereo_pb2 import StereoOptions
from pvscope_stereo.codec import Codec
from pvscope_stereo.colour import Pixels, Planes
from pvscope_stereo.methods import StereoMethod
from pvscope_stereo.restoring.matching import match_views, remap

PAIRS = ("adirondack", "flowerpots", "pendulum", "teddy", "tsukuba")
# Width in pixels, and how many grey levels darker.
CRACKS = ((1, 5), (1, 10), (1, 20), (1, 60), (3, 5), (3, 20))


def crack_pattern(shape: tuple[int, ...], width: int) -> Planes:
    """Draw one crooked crack, one straight, and one along a row, where the search for matches runs."""
    size, pattern = np.array(shape[1::-1]), np.zeros(shape[:2], np.uint8)
    crooked = np.linspace((0.35, 0.1), (0.8, 0.9), 14) + np.random.default_rng(1).normal(0, 0.015, (14, 2))
    paths = [crooked, np.array([(0.3, 0.2), (0.3, 0.8)]), np.array([(0.3, 0.62), (0.9, 0.62)])]
    cv2.polylines(pattern, [(path * size).astype(np.int32) for path in paths], False, 1, (width + 1) // 2)
    return pattern.astype(np.float32)


def cracked(view: Pixels, pattern: Planes, contrast: int) -> Pixels:
    return (view - contrast * pattern[..., None]).clip(0, 255).astype(np.uint8)


def crack_depth(without: Pixels, with_crack: Pixels, pattern: Planes) -> float:
    """Return by how many grey levels the crack darkens a view."""
    darkening = (without.astype(np.float32) - with_crack).mean(axis=2)
    return float((darkening * pattern).sum() / np.square(pattern).sum())


class CrackTrial:
    def __init__(self, codec: Codec, left: Pixels, right: Pixels) -> None:
        self._codec, self._left, self._right = codec, left, right
        self._uncracked = self._decoded(left, right)
        self._positions = match_views(left, right).positions_in(
            (slice(0, left.shape[0]), slice(0, left.shape[1]))
        )

    def invented(self, width: int, contrast: int) -> float:
        """Return the grey levels of a crack in the left view that show at the matching place of the right."""
        pattern = crack_pattern(self._left.shape, width)
        restored, _ = self._decoded(cracked(self._left, pattern, contrast), self._right)
        return crack_depth(self._uncracked[0], restored, remap(pattern, self._positions, cv2.INTER_LINEAR))

    def kept(self, width: int, contrast: int) -> tuple[float, float]:
        """Return the grey levels left of a crack in the right view: restored, and in a plain decode."""
        pattern = crack_pattern(self._right.shape, width)
        restored, plain = self._decoded(self._left, cracked(self._right, pattern, contrast))
        return crack_depth(self._uncracked[0], restored, pattern), crack_depth(
            self._uncracked[1], plain, pattern
        )

    def _decoded(self, left: Pixels, right: Pixels) -> tuple[Pixels, Pixels]:
        encoded = self._codec.encode(as_file(left), as_file(right), StereoOptions())
        return encoded.views.right, self._codec.decode(encoded.mpo, StereoMethod.PLAIN).right


def main() -> None:
    codec, table = Codec(Settings()), {}
    trials = [CrackTrial(codec, *(view[:480, :640] for view in read_pair(name))) for name in PAIRS]
    for width, contrast in CRACKS:
        invented = [trial.invented(width, contrast) for trial in trials]
        ours, plain = np.transpose([trial.kept(width, contrast) for trial in trials])
        table[f"{width} px wide, {contrast} darker"] = {
            "left only: shows in the right": mean_with_interval(invented, ".1f"),
            "worst": f"{max(invented):.1f}",
            "right only: kept by ours": mean_with_interval(ours, ".1f"),
            "by plain": mean_with_interval(plain, ".1f"),
        }
    print(f"Simulated cracks, in grey levels\n{pd.DataFrame(table).T.to_string()}")


if __name__ == "__main__":
    main()
