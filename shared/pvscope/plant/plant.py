"""A plant: its modules, its economics, and which photo shows which module."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

from pvscope.plant.builder import gc_paused
from pvscope.plant.layout import Group, Layout, ListedModule
from pvscope.plant.model import Match, PlantFacts, PlantModule
from pvscope.plant.module_types import ModuleType
from pvscope.plant.photos.matching import ModuleIndex, match_photo
from pvscope.plant.photos.paths import photo_path
from pvscope.plant.photos.table import PhotoRow, PhotoTable

_DEFAULT_MOUNTING = "open_rack"
# Users may give the inverters' rating as the plant's power, but the modules never exceed it by this factor.
_MAX_DC_AC_RATIO = 3


class Plant:
    """One plant, as its file describes it. Get one from `read_plant`, `parse_plant` or `from_json`."""

    def __init__(
        self,
        facts: PlantFacts,
        layout: Layout,
        only_type: ModuleType,
        photos: Iterable[PhotoRow] = (),
        remarks: Sequence[str] = (),
    ) -> None:
        self.facts, self.modules = facts, layout
        self.name, self.economics = facts.name, facts.economics
        self.mounting = facts.mounting or _DEFAULT_MOUNTING
        self.remarks = tuple(remarks)
        """Notes for the user on the parts of the file that were ignored. `to_json` leaves them out."""
        self.type_counts = layout.type_counts()
        self.default_type = min(
            self.type_counts, key=lambda kind: (-self.type_counts[kind], repr(kind)), default=only_type
        )
        """The type assumed for an unmatched photo: the commonest, or `only_type` if there are no modules."""
        powers = [(kind.rated_power_w or 0) * count for kind, count in self.type_counts.items()]
        self.summed_power_w = round(sum(sorted(powers)), 3) if powers and all(powers) else None
        self.rated_power_w = facts.plant_power_w or self.summed_power_w
        if facts.plant_power_w and sum(powers) > _MAX_DC_AC_RATIO * facts.plant_power_w:
            raise facts.where_power.fault(
                f"The plant is said to have {facts.plant_power_w / 1000:,g} kWp, but its modules add up to "
                f"{sum(powers) / 1000:,g} kWp. Check the unit, or leave plant_power out."
            )
        self._index = ModuleIndex(layout)
        self.photo_table = PhotoTable(photos, self._index)

    def match_photo(self, name: str, path: str = "", module: str = "") -> Match:
        """Find the module that a photo shows.

        `name` is the photo's path within the folder that was submitted, and `path` its whole path as the
        user spelt it. `module` is the serial or id that the user gave with --module, which overrides both.
        """
        photo = photo_path(name, path)
        return match_photo(photo, module.strip(), self.photo_table.find(photo), self._index)

    def module_named(self, text: str) -> PlantModule | None:
        """Return the module with this id or serial."""
        found = self._index.by_text(text)
        return found.module() if found else None

    def module_near(self, latitude: float, longitude: float, within_m: float) -> PlantModule | None:
        """Return the module nearest to a point (WGS 84 degrees), if it is at most `within_m` metres away."""
        import numpy as np

        from pvscope.geodesy import earth_centred

        (located, tree), point = self._kd_tree, earth_centred([latitude, longitude])
        if not located or np.isnan(point).any():
            return None
        distance, index = tree.query(point)
        group, listed = located[index]
        return group.module(listed) if distance <= within_m else None

    def to_json(self) -> bytes:
        """Serialise the plant with its side tables. The bytes are the same however the file was written."""
        from pvscope.plant.stored import to_json

        return to_json(self.facts, self.modules, self.type_counts or [self.default_type], self.photo_table)

    @classmethod
    def from_json(cls, content: bytes) -> "Plant":
        """Load the output of `to_json`, validating it as strictly as `read_plant` validates a file."""
        from pvscope.plant.stored import from_json

        with gc_paused():
            return cls(*from_json(content))

    @cached_property
    def _kd_tree(self) -> tuple[list[tuple[Group, ListedModule]], Any]:
        """The modules that have a latitude and longitude, and a k-d tree of them in Earth-centred metres."""
        import numpy as np
        from scipy.spatial import KDTree

        from pvscope.geodesy import earth_centred

        groups = self.modules.groups
        located = [(group, each) for group in groups for each in group.listed() if each.latitude is not None]
        degrees = np.array([(each.latitude, each.longitude) for _, each in located], float).reshape(-1, 2)
        return located, KDTree(earth_centred(degrees), balanced_tree=False)
