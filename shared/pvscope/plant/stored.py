"""The form in which a plant is uploaded and stored: JSON, with its side files in it."""

import json
from collections import Counter
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pvscope.errors import InputError
from pvscope.plant.draft import MAX_MODULES, MAX_NAME_LENGTH, Draft
from pvscope.plant.layout import Group, Layout, Listed
from pvscope.plant.model import Economics
from pvscope.plant.module_types import MOUNTINGS, ModuleType
from pvscope.plant.photos.rows import PhotoRow
from pvscope.plant.values import money
from pvscope.plant.values.catalogue import check_figures
from pvscope.plant.values.facts import Facts
from pvscope.plant.values.keys import PHOTO_KEYS, PLACE_KEYS
from pvscope.plant.values.quantities import LATITUDE, LONGITUDE, ON_PLAN, PLANT_POWER, YIELD, Measure
from pvscope.plant.where import Where, quoted

if TYPE_CHECKING:
    from pvscope.plant.plant import Plant

FORMAT, VERSION = "pvscope-plant", 1
_REMEDY = "Send the plant file again with pvscope."
_Index = Annotated[int, Field(ge=0, le=MAX_MODULES)]
# A module is the fields of Listed, in their order, with the index of its type.
_Module = tuple[
    _Index | None, str, str, _Index | None, float | None, float | None, float | None, float | None
]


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


def to_json(plant: "Plant") -> bytes:
    types = sorted(plant.type_counts or [plant.default_type], key=repr)
    index = {kind: number for number, kind in enumerate(types)}
    photos = {json.dumps(tie.as_texts(), sort_keys=True) for tie in plant.photo_table.ties}
    stored = {
        "format": FORMAT,
        "version": VERSION,
        "name": plant.name,
        "mounting": plant.facts.mounting,
        "plant_power_w": plant.facts.plant_power_w,
        "economics": asdict(plant.economics),
        "types": [asdict(kind) for kind in types],
        "groups": [_stored_group(group, index) for group in plant.modules.groups],
        "photos": [{key: text for key, text in json.loads(row).items() if text} for row in sorted(photos)],
    }
    return json.dumps(stored, separators=(",", ":"), allow_nan=False).encode()


def from_json(content: bytes) -> tuple[Facts, Layout, ModuleType, list[PhotoRow]]:
    stored, where = _parsed(content), Where()
    for kind in stored.types:
        check_figures(kind, where)
    draft = Draft()
    try:
        for each in stored.groups:
            group = draft.new_group(each.zone, each.inverter, each.string, stored.types[each.type], where)
            if each.count:
                draft.set_count(group, each.count, where)
            for position, serial, name, own, *coordinates in each.modules:
                kind_of_module = None if own is None else stored.types[own]
                draft.add(group, Listed(position, serial, name, kind_of_module, *coordinates))  # type: ignore[arg-type]
    except IndexError:
        raise where.fault(f"A module's type is not among the types. {_REMEDY}") from None
    _check_values(stored)
    facts = Facts(stored.name, stored.mounting, stored.plant_power_w, stored.economics)
    return facts, draft.finish(), stored.types[0], [PhotoRow(texts, where) for texts in stored.photos]


def _stored_group(group: Group, index: dict[ModuleType, int]) -> dict[str, Any]:
    listed, size = group.listed(), len(group)
    whole = not group.loose and (group.positions[0], group.positions[-1]) == (1, size)
    count = size if whole and group.string_length == (size if group.string else None) else group.count
    usual = index.get(group.type, 0)
    kinds = [index[each.type] if each.type else usual for each in listed]
    if len(listed) == max(size, count or 0):
        usual = min(Counter(kinds).items(), key=lambda tally: (-tally[1], tally[0]))[0]
    modules = [
        (*each[:3], None if kind == usual else kind, *each[4:8])
        for each, kind in zip(listed, kinds, strict=True)
        if not (count and whole) or kind != usual or each[1:3] != ("", "") or each[4:8] != (None,) * 4
    ]
    place = {"zone": group.zone, "inverter": group.inverter, "string": group.string}
    return place | {"type": usual, "count": count, "modules": modules}


def _parsed(content: bytes) -> _Stored:
    try:
        stored = _Stored.model_validate_json(content)
        version = stored.version
    except ValidationError as error:
        fault = error.errors(include_input=False, include_url=False)[0]
        version = _version_of(content)
        if version == VERSION:
            place = quoted(".".join(map(str, fault["loc"])))
            raise InputError(f"This is no stored plant: {place}: {fault['msg']}. {_REMEDY}") from None
    if version != VERSION:
        raise InputError(
            f"The plant is stored in format {version}, and this pvscope reads format {VERSION}. "
            "Use the same version of pvscope on both sides."
        )
    return stored


def _version_of(content: bytes) -> int:
    class Versioned(BaseModel):
        version: int = VERSION

    try:
        return Versioned.model_validate_json(content).version
    except ValidationError:
        return VERSION


def _check_values(stored: _Stored) -> None:
    economics = stored.economics
    _check_range(PLANT_POWER, [stored.plant_power_w])
    _check_range(YIELD, [economics.yearly_yield_kwh_per_kwp])
    _check_range(money.tariff_measure(economics.currency), [economics.tariff_per_kwh or None])
    _check_range(money.REPAIR_COST, list(economics.repair_costs.values()))
    for column, measure in enumerate((LATITUDE, LONGITUDE, ON_PLAN, ON_PLAN), 4):
        _check_range(measure, [module[column] for group in stored.groups for module in group.modules])
    unknown = [
        *({stored.mounting} - {"", *MOUNTINGS}),
        *(economics.repair_costs.keys() - money.REPAIR_LABELS),
        *({key for row in stored.photos for key in row} - {*PHOTO_KEYS, *PLACE_KEYS, "position", "id"}),
    ]
    if economics.currency and money.currency_named(economics.currency, Where()) != economics.currency:
        unknown.append(economics.currency)
    if unknown:
        raise Where().fault(f"pvscope does not know {quoted(unknown[0])}. {_REMEDY}")


def _check_range(measure: Measure, values: list[Any]) -> None:
    for value in values:
        if value is not None and not measure.low <= value <= measure.high:
            raise Where().fault(f"{value:g} is no plausible {measure.what}. {measure.remedy}")
