"""All that is known of a frame's modules, and the spots and temperatures that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pvscope.contracts.labels import HEALTHY
from pvscope_ir import hotspots
from pvscope_ir.hotspots import Frame, Healthy, SpotParameters
from pvscope_ir.patches import FACE, Patches
from pvscope_ir.severity import WIDE_FAULTS, Heat, at_full_sun
from pvscope_ir.signs import Signs
from pvscope_ir.verdicts import HotSpot

# With the default threshold, a spot that is plain enough to flag its module is also located.
_DEVIATIONS_IN_LIMIT = 4.0


@dataclass(frozen=True)
class Case:
    frame: Frame
    patches: Patches
    signs: Signs

    def _healthy_level(self, index: int) -> float:
        """Where a module is cooler than its neighbours, its own sound cells are the nearer reference."""
        return float(self.patches.levels[index] - max(0, self.signs.lift[index]))

    def _healthy(self, index: int) -> Healthy:
        signs, level = self.signs, self._healthy_level(index)
        spot, area, whole = (sign.strength[index] for sign in (signs.spot, signs.area, signs.level))
        if area > max(spot, whole):
            floor = level + max(0.0, float(signs.area.size[index] / 2 - signs.spot.limit[index]))
            face = np.full_like(signs.spotless[index], floor)
        else:
            # The cap keeps a hot patch that is too large for a spot from counting as background.
            face = (
                np.minimum(signs.spotless[index], float(signs.area.limit[index])) + self.patches.levels[index]
            )
        return Healthy(level, face, float(signs.spot.limit[index]) / _DEVIATIONS_IN_LIMIT)

    def spots(self, index: int, parameters: SpotParameters) -> tuple[HotSpot, ...]:
        return hotspots.locate(self.frame, self.patches, index, self._healthy(index), parameters)

    def _heat(self, temperature_c: float, healthy_c: float) -> Heat:
        delta = temperature_c - healthy_c
        return Heat(delta, at_full_sun(delta, self.frame.irradiance_w_m2), temperature_c)

    def heats(self, index: int, label: str, spots: Sequence[HotSpot]) -> dict[str, Heat]:
        """The heat of the named fault, then that of any other kind which the module plainly has too."""
        level = float(self.patches.levels[index])
        if label == HEALTHY:
            return {label: self._heat(level, level - float(self.signs.level.size[index]))}
        healthy = self._healthy_level(index)
        face = self.patches.pixels[index][FACE]
        hottest = self._heat(float(face.max()), healthy)
        if spots and spots[0].delta_t_k is not None:
            hottest = Heat(spots[0].delta_t_k, spots[0].delta_t_1000_k, healthy + spots[0].delta_t_k)
        wide = label in WIDE_FAULTS
        other = self.signs.spot if wide else self.signs.level
        kinds = [label, "cell" if wide else "offline_module"] if other.strength[index] >= 1 else [label]
        # Sixths, because a half-cut module's substring may be warm over one half only.
        sixths = [np.median(part) for half in np.split(face, 2) for part in np.array_split(half, 3, axis=1)]
        substring = self._heat(float(max(sixths)), healthy)
        module = self._heat(level, healthy)
        by_kind = {"diode": substring, "diode_multi": substring, "offline_module": module}
        return {kind: by_kind.get(kind, hottest) for kind in kinds}
