"""Which module of the plant a sighting is."""

from dataclasses import dataclass

from pvscope.plant import Plant, PlantModule
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.ir_pb2 import GroundPosition
from pvscope.v1.reporter_pb2 import Place

BY_POSITION = "position"
_SEVERAL = "The photo shows several modules, so its name cannot tell which is which. Take one photo of each."


@dataclass(frozen=True, slots=True)
class Tie:
    name: str = ""
    """The same for every sighting of the module. Empty where it is not known."""
    module: PlantModule | None = None
    how: str = ""
    why_not: str = ""

    def place(self) -> Place | None:
        if self.module is None:
            return None
        fields = ("id", "zone", "inverter", "string", "position", "serial")
        return Place(matched_by=self.how, **{name: getattr(self.module, name) for name in fields})


def tie_by_review(name: str, plant: Plant | None) -> Tie:
    module = plant and (plant.module_named(name) or plant.match_photo(name, module=name).module)
    return Tie(module.id, module, "review") if module else Tie(name)


def tie_to_module(
    capture: Capture, plant: Plant | None, *, is_alone: bool, position: GroundPosition | None = None
) -> Tie:
    """`is_alone` says that whatever names the picture can only mean this module."""
    named = capture.module if is_alone else ""
    if plant is None or not plant.modules:
        return Tie(named)
    match = plant.match_photo(capture.name, capture.path, capture.module)
    if match.module and is_alone:
        return Tie(match.module.id, match.module, match.how)
    if position and (near := plant.module_near(position.latitude, position.longitude, position.error_m)):
        return Tie(near.id, near, BY_POSITION)
    return Tie(named, why_not=match.why_not if is_alone else _SEVERAL)
