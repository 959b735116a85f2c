"""A plant: its modules, its money, and which photo shows which module."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from pvscope.plant.collecting import without_collecting
from pvscope.plant.layout import Layout
from pvscope.plant.model import Match, PlantModule
from pvscope.plant.module_types import ModuleType
from pvscope.plant.photos.finder import Finder
from pvscope.plant.photos.matching import match_photo
from pvscope.plant.photos.paths import photo_path
from pvscope.plant.photos.rows import PhotoRow
from pvscope.plant.photos.table import PhotoTable
from pvscope.plant.values.facts import Facts

if TYPE_CHECKING:
    from pvscope.plant.nearby import Nearby

DEFAULT_MOUNTING = "open_rack"
# An inverter's rating given as the plant's is less than the modules', but not this much less.
_MOST_OVERSIZING = 3


class Plant:
    def __init__(
        self,
        facts: Facts,
        layout: Layout,
        only_type: ModuleType,
        photos: Iterable[PhotoRow] = (),
        remarks: Sequence[str] = (),
    ) -> None:
        """`only_type` is the type of a plant that lists no modules."""
        self.facts, self.modules = facts, layout
        self.name, self.economics = facts.name, facts.economics
        self.mounting = facts.mounting or DEFAULT_MOUNTING
        self.remarks = tuple(remarks)
        """What the reader passed over in the file. They are not stored."""
        self.type_counts = layout.type_counts()
        self.default_type = min(
            self.type_counts, key=lambda kind: (-self.type_counts[kind], repr(kind)), default=only_type
        )
        """For a photo that matches no module: the commonest type."""
        powers = [(kind.rated_power_w or 0) * count for kind, count in self.type_counts.items()]
        self.summed_power_w = round(sum(sorted(powers)), 3) if powers and all(powers) else None
        self.rated_power_w = facts.plant_power_w or self.summed_power_w
        if facts.plant_power_w and sum(powers) > _MOST_OVERSIZING * facts.plant_power_w:
            raise facts.where_power.fault(
                f"The plant is said to have {facts.plant_power_w / 1000:,g} kWp, but its modules add up to "
                f"{sum(powers) / 1000:,g} kWp. Check the unit, or leave plant_power out."
            )
        self._finder = Finder(layout)
        self.photo_table = PhotoTable(photos, self._finder)

    def match_photo(self, name: str, path: str = "", module: str = "") -> Match:
        """`name` is the path from the batch's folder, `path` as the user spelt it, `module` its --module."""
        return match_photo(photo_path(name, path), module, self._finder, self.photo_table)

    def module_named(self, text: str) -> PlantModule | None:
        """By its id or its serial."""
        found = self._finder.by_text(text)
        return found.group.module(found.listed) if found else None

    def module_near(self, latitude: float, longitude: float, within_m: float) -> PlantModule | None:
        return self._nearby.nearest(latitude, longitude, within_m)

    def to_json(self) -> bytes:
        """Self-contained, and the same bytes however the plant was written down."""
        from pvscope.plant.stored import to_json

        return to_json(self)

    @classmethod
    def from_json(cls, content: bytes) -> "Plant":
        """Checks all that `read_plant` does."""
        from pvscope.plant.stored import from_json

        with without_collecting():
            return cls(*from_json(content))

    @cached_property
    def _nearby(self) -> "Nearby":
        from pvscope.plant.nearby import Nearby

        return Nearby(self.modules)
