"""Ties a photo to its module. Where two readings are possible, it is tied to neither."""

from pvscope.plant.model import Match
from pvscope.plant.names import INVERTER, STRING, ZONE
from pvscope.plant.photos.finder import Finder, Found
from pvscope.plant.photos.paths import PhotoPath
from pvscope.plant.photos.table import PhotoTable
from pvscope.plant.photos.told import Told, read_place
from pvscope.plant.where import quoted


def match_photo(path: PhotoPath, module: str, finder: Finder, table: PhotoTable) -> Match:
    told = read_place(path, finder.places)
    found, how = _find(path, module.strip(), told, finder, table)
    if isinstance(found, str):
        return _unmatched(found, told, finder)
    group = found.group
    return Match(group.module(found.listed), how, "", group.inverter, group.string, group.zone)


def _find(
    path: PhotoPath, module: str, told: Told, finder: Finder, table: PhotoTable
) -> tuple[Found | str, str]:
    if not finder.layout.groups:
        return "The plant file lists no modules. Add its strings, to have photos tied to them.", ""
    if module:
        unknown = f"The plant file has no module {quoted(module)}. Give a serial, or an id like INV1/S2/07."
        return finder.by_text(module) or unknown, "module"
    if listing := table.find(path):
        if listing.found is None:
            return "The plant file says to skip this photo.", ""
        # Cameras start counting again, so a bare file name may come round in another string's folder.
        if not listing.names_folder and not told.doubt and not finder.lies_in(listing.found, told.names):
            return (
                f"The photos table says {_id(listing.found)}, but the path says "
                f"{finder.places.describe(told.names)}. Put the folder before the name in the table."
            ), ""
        return listing.found, "table"
    by_place = finder.by_place(told)
    for part in (path.stem, *path.folders[::-1]):
        if by_serial := _by_serial(part, part is path.stem, told, by_place, finder):
            return by_serial, "name" if part is path.stem else "folder"
    return by_place, "folder" if told.by_folders else "name"


def _by_serial(part: str, is_file: bool, told: Told, by_place: Found | str, finder: Finder) -> Found | str:
    sightings = finder.sightings(part)
    found = [each.found for each in sightings if each.distinctive]
    if not found:
        # A short serial counts only where the path agrees, and in a folder only as its whole name.
        whole = [each for each in sightings if is_file or (each.start, each.end) == (0, len(part))]
        found = [each.found for each in whole if finder.lies_in(each.found, told.names)]
        if found and not is_file and part.isdecimal() and len(part) <= 4:
            return ""
    if (
        found
        and not isinstance(by_place, str)
        and not (is_file and any(each.distinctive for each in sightings))
    ):
        found.append(by_place)
    for other in found[1:]:
        if not other.is_same(found[0]):
            return f"The path fits both {_id(found[0])} and {_id(other)}. Rename it, so that it names one."
    return found[0] if found else ""


def _unmatched(reason: str, told: Told, finder: Finder) -> Match:
    places = finder.places
    names = places.in_own_terms(told.names)
    spelt = [
        places.spelling(level, names[level]) if level in names else "" for level in (ZONE, INVERTER, STRING)
    ]
    if names and len(groups := places.find(names)) == 1:
        spelt = [groups[0].zone, groups[0].inverter, groups[0].string]
    return Match(None, "", reason, spelt[INVERTER], spelt[STRING], spelt[ZONE])


def _id(found: Found) -> str:
    return found.group.module(found.listed).id
