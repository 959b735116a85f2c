"""The plant and the evidence about it: sites, modules, inspections, captures and sightings."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import NamedTuple, Self

from pvscope.contracts.labels import DEFECTS
from pvscope.contracts.names import short_hash
from pvscope.plant import Plant, PlantModule
from pvscope.plant.module_types import ModuleType

BY_POSITION, BY_REVIEW = "position", "review"
"""Two values of `ModuleMatch.matched_by`. The plant file's own matching gives the others."""

_SEVERAL = "The photo shows several modules, so its name cannot tell which is which. Take one photo of each."
_MODULE_ID_DIGITS = 20


@dataclass(frozen=True, slots=True)
class Module:
    """A physical module. It stays the same from one inspection to the next."""

    site: str
    name: str
    """Its id in the plant file, or else the name or serial that a user gave it."""
    listed: PlantModule | None = None
    """Its entry in the plant file, with its string, serial and type, if it has one."""
    outline: tuple[tuple[float, float], ...] | None = None
    """Its corners on the ground, as longitude and latitude in degrees, where they are known."""
    table: str | None = None
    row: int | None = None
    """Across its table, from 1."""
    position: int | None = None
    """Along its table, from 1."""

    @property
    def id(self) -> str:
        """An id that is the same in every inspection, runtime and database, and safe in a URL."""
        return short_hash(json.dumps([self.site, self.name]))[:_MODULE_ID_DIGITS]

    @property
    def string(self) -> tuple[str, str, str] | None:
        """The zone, inverter and name of its string, if the plant file says how long that string is."""
        listed = self.listed
        return (listed.zone, listed.inverter, listed.string) if listed and listed.string_length else None


@dataclass(frozen=True, slots=True)
class Inspection:
    """One visit to a site."""

    site: str
    name: str
    began_at_us: int
    """When its first file was received. Sending that file again later does not change this."""
    taken_on: date | None = None
    """The earliest day on which one of its pictures was taken. Only thermal frames state theirs."""

    @property
    def date(self) -> date:
        """The day of its pictures, or else the day (in UTC) on which its first file was received."""
        return self.taken_on or datetime.fromtimestamp(self.began_at_us // 10**6, UTC).date()

    @property
    def order(self) -> tuple[int, str]:
        """The sort key of a site's inspections, the oldest first."""
        return self.began_at_us, self.name


@dataclass(frozen=True, slots=True)
class Capture:
    """One uploaded picture. The fields are those of the `Capture` message in capture.proto."""

    id: str
    kind: str
    site: str
    inspection: str
    name: str
    path: str = ""
    module: str = ""
    """The module's name or serial, if the uploader gave one."""
    note: str = ""
    plant_key: str = ""


class SightingKey(NamedTuple):
    capture_id: str
    module_index: int
    """Which of the picture's modules, from 0, in reading order."""

    @property
    def id(self) -> str:
        return f"{self.capture_id}-{self.module_index}"

    @classmethod
    def parse(cls, sighting_id: str) -> Self:
        capture_id, _, index = sighting_id.partition("-")
        return cls(capture_id, int(index))


@dataclass(frozen=True, slots=True)
class ElDiagnosis:
    """What an EL photo shows of a module, summed over its cells."""

    cells: int
    defective_cells: int
    cells_by_label: Mapping[str, int]
    damage_score: float
    """The sum of `cell_damage` over the cells. It ranks modules, and is not a loss of power."""
    severity: int
    """From 1 to 3, or 0 without a fault. A pattern such as PID sets it even with no defective cell."""
    shot_quality: float
    """How clear the photo is. Of several photos of one module, the highest wins."""

    @classmethod
    def of_cells(cls, cells: Iterable[tuple[Sequence[str], float]], severity: int, quality: float) -> Self:
        """Sum up a module from each cell's labels and defect probability."""
        cells = list(cells)
        by_label = Counter(label for labels, _ in cells for label in labels)
        damage_score = round(sum(cell_damage(*cell) for cell in cells), 2)
        defective = sum(bool(labels) for labels, _ in cells)
        return cls(len(cells), defective, by_label, damage_score, severity, quality)

    @property
    def is_faulty(self) -> bool:
        return bool(self.defective_cells or self.severity)


def cell_damage(labels: Sequence[str], defect_probability: float) -> float:
    """Return a cell's defect probability, weighted by the most severe of its labels."""
    return max((DEFECTS[label].weight for label in labels), default=0) * defect_probability


@dataclass(frozen=True, slots=True)
class ThermalDiagnosis:
    """What thermal frames show of a module. The label is empty if they show no fault."""

    label: str = ""
    severity: int = 0
    confidence: float = 0.0
    delta_t_k: float = 0.0
    """How much warmer the fault is than healthy neighbours, or 0 for a frame without temperatures."""
    is_glint: bool = False
    """The warm spot moves from frame to frame, so it is a reflection of the sun and no fault."""

    @property
    def is_faulty(self) -> bool:
        return bool(self.label) and not self.is_glint


Diagnosis = ElDiagnosis | ThermalDiagnosis


class GroundPosition(NamedTuple):
    latitude: float
    longitude: float
    error_m: float
    """The radius within which the true position should lie."""


@dataclass(frozen=True, slots=True)
class Sighting:
    """One module in one capture, with the model's diagnosis."""

    capture: Capture
    module_index: int
    model_version: str
    diagnosis: Diagnosis
    is_alone: bool
    """The picture's name can only mean this module: an EL photo's only one, or a frame's only faulty one."""
    position: GroundPosition | None = None
    modules_in_photo: int = 1
    """For EL only."""

    @property
    def key(self) -> SightingKey:
        return SightingKey(self.capture.id, self.module_index)


@dataclass(frozen=True, slots=True)
class ModuleMatch:
    """Which module of the site a sighting shows."""

    module: Module | None = None
    matched_by: str = ""
    """What led to the module's entry in the plant file. The values are those of `Place` in reporter.proto."""
    why_not: str = ""
    """Why the picture matches no module of the plant file, in words for the user."""


@dataclass(frozen=True, slots=True)
class Site:
    """A plant, as one plant file describes it. Each capture names the plant file that it was sent with."""

    name: str
    plant: Plant | None = None

    def match_sighting(self, sighting: Sighting) -> ModuleMatch:
        """Identify a sighting's module by the picture's name, or else by its position on the ground."""
        capture, plant = sighting.capture, self.plant
        named = Module(self.name, capture.module) if capture.module and sighting.is_alone else None
        if plant is None or not plant.modules:
            return ModuleMatch(named)
        match = plant.match_photo(capture.name, capture.path, capture.module)
        if match.module and sighting.is_alone:
            return self._listed(match.module, match.how)
        if sighting.position and (nearest := plant.module_near(*sighting.position)):
            return self._listed(nearest, BY_POSITION)
        return ModuleMatch(named, why_not=match.why_not if sighting.is_alone else _SEVERAL)

    def match_name(self, name: str) -> ModuleMatch:
        """Identify the module that a reviewer names by its id, serial or place."""
        plant = self.plant
        listed = plant and (plant.module_named(name) or plant.match_photo(name, module=name).module)
        return self._listed(listed, BY_REVIEW) if listed else ModuleMatch(Module(self.name, name))

    def type_of(self, module: Module | None) -> ModuleType | None:
        """Return a module's type. One that the plant file does not list is taken to be of the commonest."""
        if self.plant is None:
            return None
        return module.listed.type if module and module.listed else self.plant.default_type

    def _listed(self, listed: PlantModule, matched_by: str) -> ModuleMatch:
        return ModuleMatch(Module(self.name, listed.id, listed), matched_by)
