"""What the judge is told and what it answers. Positions are [x, y] in pixels of the frame."""

from dataclasses import dataclass

from pvscope_ir.outline import Outline


@dataclass(frozen=True)
class Conditions:
    irradiance_w_m2: float | None = None
    wind_m_s: float | None = None
    view_angle_deg: float | None = None  # from the module's normal


@dataclass(frozen=True)
class HotSpot:
    centre: tuple[float, float]
    box: tuple[float, float, float, float]  # x0, y0, x1, y1
    area_px: float
    area_share: float  # of the whole module
    delta_t_k: float | None  # of its hottest pixel, over healthy neighbours
    delta_t_1000_k: float | None


@dataclass(frozen=True)
class ModuleVerdict:
    """`label`, `anomaly_probability` and `severity` are None where the module was not judged.

    The temperatures are those of the fault, or of the whole module if it has none.
    """

    outline: Outline
    label: str | None
    not_judged_because: str
    anomaly_probability: float | None
    confidence: float
    delta_t_k: float | None
    delta_t_1000_k: float | None
    temperature_c: float | None
    severity: int | None  # 1 no action, 2 repair in time, 3 safety matter
    rule: str
    action: str
    hot_spots: tuple[HotSpot, ...]  # the hottest first
    pixels_per_cell: float
    glint: bool  # a reflection lies on it


@dataclass(frozen=True)
class FrameVerdict:
    """`anomaly_probability` is the verdict of Manno et al.: hot spot from one half up, else operative."""

    anomaly_probability: float
    modules: tuple[ModuleVerdict, ...]  # one for each outline, in their order
    warnings: tuple[str, ...]
