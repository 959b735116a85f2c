"""What the rest of pvscope gets to know of a plant."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pvscope.plant.module_types import ModuleType

DEFAULT_REPAIR = "default"


@dataclass(frozen=True)
class PlantModule:
    id: str
    """Unique in the plant: the user's own, else its place such as INV1/S2/07, else its serial."""
    zone: str = ""
    inverter: str = ""
    string: str = ""
    position: int | None = None
    serial: str = ""
    type: ModuleType = field(default_factory=ModuleType)
    string_length: int | None = None
    latitude: float | None = None
    longitude: float | None = None
    x: float | None = None
    """On the user's plan, in its own unit."""
    y: float | None = None


@dataclass(frozen=True)
class Economics:
    yearly_yield_kwh_per_kwp: float | None = None
    tariff_per_kwh: float | None = None
    currency: str = ""
    """A code such as EUR, or a sign that several share, such as $. Empty where the file names none."""
    repair_costs: Mapping[str, float] = field(default_factory=dict)
    """For one module, by the label of the finding, and under "default" for all others."""

    def repair_cost(self, label: str) -> float | None:
        return self.repair_costs.get(label, self.repair_costs.get(DEFAULT_REPAIR))


@dataclass(frozen=True)
class Match:
    """The module that a photo shows. Without one, the place is given as far as the folders tell it."""

    module: PlantModule | None = None
    how: str = ""
    """One of "module", "table", "name" and "folder". Empty without a module."""
    why_not: str = ""
    inverter: str = ""
    string: str = ""
    zone: str = ""
