"""The plain values in which a `Plant` answers the rest of pvscope: modules, economics and photo matches."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pvscope.plant.module_types import ModuleType
from pvscope.plant.where import Where

DEFAULT_REPAIR = "default"


@dataclass(frozen=True)
class PlantModule:
    """One physical module. `x` and `y` are its coordinates on the user's site plan, in that plan's unit."""

    id: str
    """Unique in the plant: the user's own id, else the place (such as INV1/S2/07), else the serial."""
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
    y: float | None = None


@dataclass(frozen=True)
class Economics:
    yearly_yield_kwh_per_kwp: float | None = None
    tariff_per_kwh: float | None = None
    currency: str = ""
    """A code such as EUR, or a sign that several currencies share, such as $. Empty if none is given."""
    repair_costs: Mapping[str, float] = field(default_factory=dict)
    """The cost of repairing one module, by the label of the finding. "default" covers all other labels."""

    def repair_cost(self, label: str) -> float | None:
        return self.repair_costs.get(label, self.repair_costs.get(DEFAULT_REPAIR))


@dataclass(frozen=True)
class PlantFacts:
    """What the file states about the plant as a whole. No defaults are filled in for what it leaves out."""

    name: str = ""
    mounting: str = ""
    plant_power_w: float | None = None
    economics: Economics = field(default_factory=Economics)
    where_power: Where = field(default=Where(), compare=False)


@dataclass(frozen=True)
class Match:
    """The module that a photo shows, or else the reason why not and as much of the place as is known."""

    module: PlantModule | None = None
    how: str = ""
    """What identified the module: "module" (the option), "table", "name" or "folder". Empty without one."""
    why_not: str = ""
    inverter: str = ""
    string: str = ""
    zone: str = ""
