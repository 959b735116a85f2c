"""The canonical JSON in which a plant is uploaded and stored. It includes the plant file's side tables."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pvscope.errors import InputError
from pvscope.plant import quantities
from pvscope.plant.builder import MAX_MODULES, MAX_NAME_LENGTH, LayoutBuilder
from pvscope.plant.layout import Group, Layout, ListedModule
from pvscope.plant.model import Economics, PlantFacts
from pvscope.plant.module_types import MOUNTINGS, ModuleType
from pvscope.plant.names import PLACE_KEYS
from pvscope.plant.photos.table import PHOTO_KEYS, PhotoRow, PhotoTable
from pvscope.plant.quantities import COORDINATES, QUANTITIES, Quantity
from pvscope.plant.where import Where, quoted

_VERSION = 1
_REMEDY = "Send the plant file again with pvscope."
_Index = Annotated[int, Field(ge=0, le=MAX_MODULES)]
_Coordinate = float | None
# The fields of `ListedModule` in their order, without `where`, and with the type as an index into `types`.
_Module = tuple[_Index | None, str, str, _Index | None, _Coordinate, _Coordinate, _Coordinate, _Coordinate]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class _Group(_Strict):
    zone: str
    inverter: str
    string: str
    type: _Index
    count: Annotated[int, Field(ge=1, le=MAX_MODULES)] | None
    modules: list[_Module]


class _Stored(_Strict):
    format: Literal["pvscope-plant"]
    version: int
    name: str = Field(max_length=MAX_NAME_LENGTH)
    mounting: str
    plant_power_w: float | None
    economics: Economics
    types: list[ModuleType] = Field(min_length=1)
    groups: list[_Group]
    photos: list[dict[str, Annotated[str, Field(min_length=1)]]]


class _Versioned(BaseModel):
    version: int = _VERSION


def to_json(facts: PlantFacts, layout: Layout, types: Iterable[ModuleType], photos: PhotoTable) -> bytes:
    type_index = {kind: number for number, kind in enumerate(sorted(types, key=repr))}
    photo_rows = {json.dumps(each.as_row(), sort_keys=True) for each in photos.assignments}
    stored = {
        "format": "pvscope-plant",
        "version": _VERSION,
        "name": facts.name,
        "mounting": facts.mounting,
        "plant_power_w": facts.plant_power_w,
        "economics": asdict(facts.economics),
        "types": [asdict(kind) for kind in type_index],
        "groups": [_stored_group(group, type_index) for group in layout.groups],
        "photos": [json.loads(row) for row in sorted(photo_rows)],
    }
    return json.dumps(stored, separators=(",", ":"), allow_nan=False).encode()


def from_json(content: bytes) -> tuple[PlantFacts, Layout, ModuleType, list[PhotoRow]]:
    """Parse and validate a stored plant, and return the arguments for `Plant`."""
    stored, where = _parse(content), Where()
    for kind in stored.types:
        quantities.check_datasheet(kind, where)
    builder = LayoutBuilder()
    try:
        for each in stored.groups:
            group = builder.new_group(each.zone, each.inverter, each.string, stored.types[each.type], where)
            if each.count:
                builder.set_count(group, each.count, where)
            for position, serial, name, type_index, *coordinates in each.modules:
                own_type = None if type_index is None else stored.types[type_index]
                builder.add(group, ListedModule(position, serial, name, own_type, *coordinates))  # type: ignore[arg-type]
    except IndexError:
        raise where.fault(f"A module's type is not among the types. {_REMEDY}") from None
    _check_values(stored)
    facts = PlantFacts(stored.name, stored.mounting, stored.plant_power_w, stored.economics)
    return facts, builder.finish(), stored.types[0], [PhotoRow(texts, where) for texts in stored.photos]


def _stored_group(group: Group, type_index: dict[ModuleType, int]) -> dict[str, Any]:
    """Write a group in its shortest form: a count and a usual type, and only the modules that add to that."""
    listed, size = group.listed(), len(group)
    gapless = not group.loose and (group.positions[0], group.positions[-1]) == (1, size)
    count = size if gapless and group.string_length == (size if group.string else None) else group.count
    usual = type_index.get(group.type, 0)
    kinds = [type_index[each.type] if each.type else usual for each in listed]
    if len(listed) == max(size, count or 0):
        usual = min(Counter(kinds).items(), key=lambda tally: (-tally[1], tally[0]))[0]
    modules = [
        (*each[:3], None if kind == usual else kind, *each[4:8])
        for each, kind in zip(listed, kinds, strict=True)
        if not (count and gapless) or kind != usual or each.serial or each.id or each[4:8] != (None,) * 4
    ]
    place = {"zone": group.zone, "inverter": group.inverter, "string": group.string}
    return place | {"type": usual, "count": count, "modules": modules}


def _parse(content: bytes) -> _Stored:
    try:
        stored = _Stored.model_validate_json(content)
        version = stored.version
    except ValidationError as error:
        fault = error.errors(include_input=False, include_url=False)[0]
        version = _version_of(content)  # Another version explains the mismatch better than the first fault.
        if version == _VERSION:
            place = quoted(".".join(map(str, fault["loc"])))
            raise InputError(f"This is no stored plant: {place}: {fault['msg']}. {_REMEDY}") from None
    if version != _VERSION:
        raise InputError(
            f"The plant is stored in format {version}, and this pvscope reads format {_VERSION}. "
            "Use the same version of pvscope on both sides."
        )
    return stored


def _version_of(content: bytes) -> int:
    try:
        return _Versioned.model_validate_json(content).version
    except ValidationError:
        return _VERSION


def _check_values(stored: _Stored) -> None:
    economics = stored.economics
    _check_range(QUANTITIES["plant_power"], [stored.plant_power_w])
    _check_range(QUANTITIES["yield"], [economics.yearly_yield_kwh_per_kwp])
    _check_range(quantities.tariff_quantity(economics.currency), [economics.tariff_per_kwh or None])
    _check_range(quantities.REPAIR_COST, economics.repair_costs.values())
    for column, key in enumerate(COORDINATES, 4):
        _check_range(QUANTITIES[key], [module[column] for group in stored.groups for module in group.modules])
    unknown = [
        *({stored.mounting} - {"", *MOUNTINGS}),
        *(economics.repair_costs.keys() - quantities.REPAIR_LABELS),
        *({key for row in stored.photos for key in row} - {*PHOTO_KEYS, *PLACE_KEYS, "position", "id"}),
    ]
    if economics.currency and quantities.parse_currency(economics.currency, Where()) != economics.currency:
        unknown.append(economics.currency)
    if unknown:
        raise Where().fault(f"pvscope does not know {quoted(unknown[0])}. {_REMEDY}")


def _check_range(quantity: Quantity, values: Iterable[Any]) -> None:
    for value in values:
        if value is not None and not quantity.low <= value <= quantity.high:
            raise Where().fault(f"{value:g} is no plausible {quantity.what}. {quantity.remedy}")
